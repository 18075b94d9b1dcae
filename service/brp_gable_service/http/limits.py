"""Checks of a request against the limits. Each refusal names its setting."""

from starlette.requests import Request

from brp_gable.tables.limits import check_json_depth, check_limit
from brp_gable_schemas.options import FitOptions
from brp_gable_service.settings import TableSettings


async def read_json_body(request: Request) -> bytes:
    body = await request.body()
    check_json_depth(body, request.app.state.settings)
    return body


def check_patients(count: int, settings: TableSettings) -> None:
    check_limit("The number of patients in one call", count, "max_patients", settings)


def check_horizons(count: int, settings: TableSettings) -> None:
    check_limit("The number of horizons", count, "max_horizons", settings)


def check_fit_options(options: FitOptions, settings: TableSettings) -> None:
    rules = options.candidate_rules or []
    longest_rule = max(map(len, rules), default=0)
    for what, amount, setting in (
        ("`n_bootstraps`", options.n_bootstraps, "max_bootstraps"),
        ("`max_rules`", options.max_rules, "max_search_rules"),
        ("`max_degree`", options.max_degree, "max_rule_degree"),
        ("1 / `cutoff_spacing`", 1 / options.cutoff_spacing, "max_cutoffs"),
        ("The number of `candidate_rules`", len(rules), "max_candidate_rules"),
        ("The number of conditions in one of `candidate_rules`", longest_rule, "max_rule_degree"),
        ("`cv`", options.cv, "max_folds"),
        ("`validation_folds`", options.validation_folds, "max_folds"),
    ):
        check_limit(what, amount, setting, settings)
    check_horizons(len(options.horizons or ()), settings)
