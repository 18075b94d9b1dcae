"""Checks of a request against the limits. Each refusal names its setting."""

import numpy as np

from brp_gable.tables.limits import check_json_depth, check_limit
from brp_gable_schemas.options import FitOptions
from brp_gable_service.settings import TableSettings

_PIECE = 2**20
_STARTS_A_VALUE = bytes(byte in b"[{,:" for byte in range(256))


def check_json(body: bytes, settings: TableSettings) -> None:
    """Before parsing, which takes up to a hundred bytes for a value of two."""
    if len(body) > settings.max_json_values:
        what = "The number of keys and values in the JSON"
        check_limit(what, _count_values(body), "max_json_values", settings)
    check_json_depth(body, settings)


def _count_values(json: bytes) -> int:
    """By the marks before them, outside strings. An empty list or object counts twice."""
    json = json.replace(b"\\\\", b"__").replace(b'\\"', b"__")
    count, quoted = 0, False
    for start in range(0, len(json), _PIECE):
        piece = json[start : start + _PIECE]
        inside = np.logical_xor.accumulate(np.frombuffer(piece, np.uint8) == ord('"')) ^ quoted
        marks = np.frombuffer(piece.translate(_STARTS_A_VALUE), bool)
        count, quoted = count + int(np.count_nonzero(marks & ~inside)), bool(inside[-1])
    return count


def check_patients(count: int, settings: TableSettings) -> None:
    check_limit("The number of patients in one call", count, "max_patients", settings)


def check_horizons(count: int, settings: TableSettings) -> None:
    check_limit("The number of horizons", count, "max_horizons", settings)


def check_risks(patients: int, horizons: int, settings: TableSettings) -> None:
    check_limit("The number of patients times horizons", patients * horizons, "max_risks", settings)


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
