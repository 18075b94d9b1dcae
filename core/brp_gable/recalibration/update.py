"""A recalibrated model's document: what it takes from its parent, and what it says anew."""

from collections.abc import Callable, Iterator
from hashlib import sha256

from brp_gable.arrays import Flags
from brp_gable.errors import DataError
from brp_gable.metrics.design import Design
from brp_gable.model import Model
from brp_gable.outcomes import Outcome
from brp_gable.recalibration.checking import cross_validate_update
from brp_gable.recalibration.coefficients import refitted
from brp_gable.recalibration.line import LEAST_SLOPE
from brp_gable.recalibration.plan import plan_update
from brp_gable.scoring.inputs import Inputs
from brp_gable.text.model import ModelText
from brp_gable.validation.rows import changed_gaps, input_notices, rows_of, usable_rows
from brp_gable.validation.study import Study, check_design
from brp_gable.version import __version__
from brp_gable_schemas.base import Notice
from brp_gable_schemas.document import HeadlineValidation, ModelDocument, Parent, Recalibration
from brp_gable_schemas.validation import RecalibrateOptions, Validation

# These judged the parent's predictions, and the update's own validation takes their place.
_SUPERSEDED = {
    "few_at_risk",
    "few_events",
    "horizon_past_follow_up",
    "miscalibrated",
    "no_better_than_chance",
    "non_proportional_hazards",
    "not_validated",
    "repeated_patients",
    "repeated_rows",
    "sites_differ",
    "small_subgroups",
    "subgroup_miscalibrated",
    "threshold_left_out",
}
_INHERITED = "At the original fit: "
_MARK = ", recalibrated"
_LONGEST_NAME = 200


def update_model(
    parent: Model,
    inputs: Inputs,
    outcome: Outcome,
    options: RecalibrateOptions,
    parent_id: str | None = None,
    with_reading: Callable[[list[Notice]], list[Notice]] = list,
) -> tuple[Model, Validation, Flags]:
    """With its validation, and the rows that were used. `with_reading` adds a table's warnings."""
    study = Study.checked(outcome, options.thresholds, options.prevalence)
    usable = usable_rows(inputs)
    rows = usable if outcome.weights is None else usable & (outcome.weights > 0)
    own, used = rows_of(inputs, rows), outcome.take(rows)
    plan = plan_update(parent, used, options)
    used.check()
    check_design(used)
    model, slopes = refitted(parent, own, used, plan.with_slopes, study.prevalence)
    if slopes[0] <= LEAST_SLOPE:
        raise DataError(
            "no_positive_slope",
            "In these rows, higher predictions do not go with higher outcomes, and a recalibration "
            "cannot mend that. Check `positive` and the units, or fit a new model.",
        )
    validation = cross_validate_update(parent, model, own, used, plan, study)
    of_rows = [
        *input_notices(inputs, usable),
        *changed_gaps(parent, inputs, Design.of(study.weighted(outcome))),
    ]
    warnings = [*plan.notices, *validation.warnings, *with_reading(of_rows)]
    digest = sha256(parent.to_json().encode()).hexdigest()
    changes = {
        "format_version": 2,
        "name": options.name or _marked(ModelText(parent.document).title),
        "horizons": plan.horizons or None,
        "warnings": [*warnings, *_inherited(parent.document)],
        "validation": HeadlineValidation(
            **validation.model_dump(include={"method", "folds", "metrics"})
        ),
        "recalibration": Recalibration(
            parent=Parent(id=parent_id, name=parent.document.name, sha256=digest),
            rows=own.rows,
            events=used.events,
            update="level_and_slope" if any(plan.with_slopes) else "level",
            slope=slopes[0],
            competing_slope=slopes[1] if slopes[1:] else None,
            prevalence=study.prevalence,
            software_version=__version__,
        ),
    }
    return Model(ModelDocument(**dict(model.document) | changes)), validation, rows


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
