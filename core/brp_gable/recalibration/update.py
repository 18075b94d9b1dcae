"""A recalibrated model: its validation, what it takes from its parent and what it says anew."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from hashlib import sha256

from brp_gable.arrays import Flags
from brp_gable.dataset import Dataset
from brp_gable.errors import DataError
from brp_gable.fitting.effective_size import kish_size
from brp_gable.model import Model
from brp_gable.outcomes import Outcome
from brp_gable.outcomes.entry import thin_risk_sets
from brp_gable.recalibration.line import LEAST_SLOPE, refitted
from brp_gable.scoring.inputs import Inputs
from brp_gable.scoring.shift import Shift
from brp_gable.text.model import ModelText
from brp_gable.text.values import listed
from brp_gable.validation.assessment import AssessOptions, Source, assess, check_design
from brp_gable.validation.comparison import Comparator
from brp_gable.validation.hazards import hazard_tests
from brp_gable.validation.internal import make_folds, subgroup_columns
from brp_gable.validation.rows import (
    changed_missingness,
    input_warnings,
    on_own_scale,
    rows_of,
    scored,
    usable_rows,
)
from brp_gable.validation.shift import table_shifts
from brp_gable.version import __version__
from brp_gable_schemas.base import Notice
from brp_gable_schemas.document import ModelDocument, OutcomeSpec, Parent, Recalibration
from brp_gable_schemas.rules import value_text
from brp_gable_schemas.validation import RecalibrateOptions, Validation

LEAST_FOR_A_LEVEL, LEAST_FOR_A_SLOPE = 10, 20
# These judged the parent's predictions, and the update's own validation takes their place.
_SUPERSEDED = {
    "entry_not_given",
    "few_at_risk",
    "few_events",
    "horizon_past_follow_up",
    "miscalibrated",
    "no_better_than_chance",
    "no_stated_risk",
    "non_proportional_hazards",
    "period_left_out",
    "not_validated",
    "repeated_patients",
    "repeated_rows",
    "sites_differ",
    "small_subgroups",
    "subgroup_miscalibrated",
    "thin_risk_sets",
    "threshold_left_out",
}
_INHERITED = "At the original fit: "
_IN_THE_TABLE = "The model may be wrong, as it was recalibrated on a table with this warning: "
_MARK = ", recalibrated"
_LONGEST_NAME = 200
FOLDS = 5
_SEED = 0  # The same rows always give the same model.


@dataclass(frozen=True)
class Plan:
    with_slopes: list[bool]  # For the event, and for any competing events.
    horizons: list[float]
    warnings: list[Notice]


def plan_update(parent: Model, outcome: Outcome, options: RecalibrateOptions) -> Plan:
    if (size := kish_size(outcome)) < LEAST_FOR_A_LEVEL:
        message = f"A recalibration needs at least {LEAST_FOR_A_LEVEL} {outcome.wording.counted}"
        raise DataError("too_few_events", f"{message}, and there are {_counted(outcome, size)}.")
    if parent.document.risk_table is not None:
        _check_slope(outcome, size, options.level_only)
    causes = [(outcome.wording.counted, outcome, parent.terms)]
    if (competing := outcome.competing_outcome) and parent.document.competing:
        if not competing.events:
            message = "No row has a competing event, so their hazard cannot be recalibrated."
            raise DataError("too_few_events", f"{message} Check `competing`.")
        causes.append(("competing events", competing, parent.document.competing.terms))
    with_slopes, warnings = [], []
    for counted, cause, terms in causes:
        size, wanted = kish_size(cause), bool(terms) and not options.level_only
        with_slopes.append(wanted and size >= LEAST_FOR_A_SLOPE)
        if wanted and not with_slopes[-1]:
            message = (
                f"A slope needs {LEAST_FOR_A_SLOPE} {counted}, and there are "
                f"{_counted(cause, size)}, so only the level was updated"
                f"{' for them' * (len(causes) > 1)}."
            )
            warnings.append(Notice(code="level_only", message=message))
    horizons, lost = _horizons(parent, outcome, options.horizons)
    if lost:
        message = (
            f"Nobody here was followed until {listed([value_text(time) for time in lost])}, so the "
            "new model gives no risk by then."
        )
        warnings.append(Notice(code="horizon_past_follow_up", message=message))
    if parent.document.stability:
        message = (
            "The parent's ranges came from refits on its own patients, and do not allow for this "
            "update. The new model gives none."
        )
        warnings.append(Notice(code="ranges_dropped", message=message))
    return Plan(
        with_slopes, horizons, [*warnings, *_early(outcome, horizons), *thin_risk_sets(outcome)]
    )


def _check_slope(outcome: Outcome, size: int, level_only: bool) -> None:
    why = "A published score's points have no scale until a slope is fitted"
    if level_only:
        raise DataError("invalid_option", f"{why}, so it does not take `level_only`.")
    if size < LEAST_FOR_A_SLOPE:
        needed = f"{LEAST_FOR_A_SLOPE} {outcome.wording.counted}"
        message = f"{why}. That needs {needed}, and there are {_counted(outcome, size)}."
        raise DataError("too_few_events", message)


def _counted(outcome: Outcome, size: int) -> str:
    return f"{'in effect ' * (size != outcome.effective_size)}{size}"


def _horizons(
    parent: Model, outcome: Outcome, asked: list[float] | None
) -> tuple[list[float], list[float]]:
    """The new model's, and those of the parent that lie past the follow-up."""
    outcome.check_horizons(asked)
    if asked or outcome.follow_up is None:
        return sorted(set(asked or ())), []
    own, longest = sorted(set(parent.document.horizons or ())), float(outcome.follow_up.max())
    if own and own[0] > longest:
        message = (
            f"Nobody here was followed until the model's first horizon, {value_text(own[0])}. "
            "Check the unit of time, or give shorter `horizons`."
        )
        raise DataError("invalid_horizon", message)
    followed = [time for time in own if time <= longest]
    return followed or outcome.default_horizons() or [], own[len(followed) :]


def _early(outcome: Outcome, horizons: list[float]) -> Iterator[Notice]:
    """The baseline at a time rests on the events before it alone."""
    if (time := outcome.follow_up) is None:
        return
    counts = {horizon: int(outcome.y[time <= horizon].sum()) for horizon in horizons}
    if thin := [horizon for horizon, count in counts.items() if count < LEAST_FOR_A_LEVEL]:
        message = (
            f"The recalibration had fewer than {LEAST_FOR_A_LEVEL} events by horizon "
            f"{value_text(thin[-1])}, so the risks up to then may be far off."
        )
        yield Notice(code="few_events", message=message)


def update_model(
    parent: Model,
    inputs: Inputs,
    outcome: Outcome,
    options: RecalibrateOptions,
    parent_id: str | None = None,
    with_reading: Callable[[list[Notice]], list[Notice]] = list,
) -> tuple[Model, Validation, Flags]:
    """With its validation, and the rows that were used. `with_reading` adds a table's warnings."""
    asked = AssessOptions.checked(outcome, options.thresholds, options.prevalence)
    usable = usable_rows(inputs)
    rows = usable if outcome.weights is None else usable & (outcome.weights > 0)
    own, used = rows_of(inputs, rows), outcome.take(rows)
    plan = plan_update(parent, used, options)
    used.check()
    check_design(used)
    shifted = _allowed(table_shifts(parent, inputs, rows, used), options.force)
    model, slopes = refitted(parent, own, used, plan.with_slopes, asked.prevalence)
    if slopes[0] <= LEAST_SLOPE:
        raise DataError(
            "no_positive_slope",
            "In these rows, higher predictions do not go with higher outcomes, and a recalibration "
            "cannot mend that. Check `positive` and the units, or fit a new model.",
        )
    validation = _cross_validate(parent, model, own, used, plan, asked)
    of_rows = [
        *input_warnings(inputs, usable),
        *changed_missingness(parent, inputs, asked.weighted(outcome)),
    ]
    warnings = [*shifted, *plan.warnings, *validation.warnings, *with_reading(of_rows)]
    digest = sha256(parent.to_json().encode()).hexdigest()
    changes: dict[str, object] = {
        "outcome": _with_entry(model.document.outcome, used),
        "name": options.name or _marked(ModelText(parent.document).title),
        "horizons": plan.horizons or None,
        "warnings": [*warnings, *_inherited(parent.document)],
        "validation": validation.headline,
        "recalibration": Recalibration(
            parent=Parent(id=parent_id, name=parent.document.name, sha256=digest),
            rows=own.rows,
            events=used.events,
            update="level_and_slope" if any(plan.with_slopes) else "level",
            slope=slopes[0],
            competing_slope=slopes[1] if slopes[1:] else None,
            prevalence=asked.prevalence,
            software_version=__version__,
        ),
    }
    if seen := parent.document.outcome_range:
        changes["outcome_range"] = (
            float(min(seen[0], used.y.min())),
            float(max(seen[1], used.y.max())),
        )
    return Model(model.document.revised(**changes)), validation, rows


def _allowed(shifts: list[Shift], force: bool) -> list[Notice]:
    """As the new model will carry them."""
    if not force and (gross := [shift.notice for shift in shifts if shift.gross]):
        raise DataError(
            gross[0].code,
            f"{' '.join(notice.message for notice in gross)} A model recalibrated on a table that "
            "is coded otherwise is wrong on correct data. If the table is right, set `force`.",
        )
    return [
        notice.model_copy(update={"message": _IN_THE_TABLE + notice.message})
        for notice, *_ in shifts
    ]


def _with_entry(spec: OutcomeSpec, outcome: Outcome) -> OutcomeSpec:
    """So that the next table is asked for it too."""
    name = getattr(spec, "entry", None) or getattr(outcome.spec, "entry", None)
    return spec.model_copy(update={"entry": name}) if name else spec


def _marked(name: str) -> str:
    return name.removesuffix(_MARK)[: _LONGEST_NAME - len(_MARK)] + _MARK


def _inherited(parent: ModelDocument) -> Iterator[Notice]:
    """What was said of the terms and of their table. An earlier update leaves nothing."""
    for notice in parent.warnings:
        if parent.recalibration:
            if notice.message.startswith(_INHERITED):
                yield notice
        elif notice.code not in _SUPERSEDED:
            yield notice.model_copy(update={"message": _INHERITED + notice.message})


def _cross_validate(
    parent: Model,
    updated: Model,
    inputs: Inputs,
    outcome: Outcome,
    plan: Plan,
    asked: AssessOptions,
) -> Validation:
    """Beside the model as it was."""
    folds, times, scores = make_folds(outcome, FOLDS, _SEED), plan.horizons, []
    for training, tested in map(folds.split, range(folds.scored)):
        known = outcome.take(training)
        known.check()
        model, _ = refitted(
            parent, rows_of(inputs, training), known, plan.with_slopes, asked.prevalence
        )
        scores.append(scored(model, rows_of(inputs, tested), times))
    ours, before = folds.joined(scores, times), None
    with suppress(DataError):  # The parent may give no risk at the new horizons.
        parent.scorer.link.horizons(times)
        eta, risks = scored(parent, rows_of(inputs, folds.held_out), times)
        description = "The other is the parent, on the same rows."
        theirs = on_own_scale(parent, replace(ours, eta=eta, risks=risks))
        before = Comparator("Before recalibration", "model", description, theirs)
    hazards = hazard_tests(updated, inputs.values, outcome)
    data = Dataset(parent.scorer.predictors(inputs), outcome)
    remedy = "More patients would help, or a new fit on these."
    if not plan.with_slopes[0]:
        remedy = "Only the level was updated, which cannot mend that."
    source = Source(
        updated,
        _description(outcome, folds.scored),
        remedy,
        folds=folds.scored,
        comparator=before,
        subgroups=subgroup_columns(updated, data, hazards, folds.held_out),
        hazards=hazards,
    )
    return assess(ours, source, asked)


def _description(outcome: Outcome, folds: int) -> str:
    how = f"in each of {folds} folds" if folds > 1 else "without one fifth of the rows"
    if outcome.sites is not None:
        how = "without each site in turn"
    return (
        f"The recalibration was repeated {how}, and scored on the rows that it had not seen. The "
        "terms were not chosen again: if these patients were in their fit, the metrics are too "
        "good."
    )
