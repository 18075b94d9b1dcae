"""What `against` may be: another model, or a column that holds an existing score."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from brp_gable.arguments import model_of
from brp_gable.arrays import Flags, Floats
from brp_gable.errors import DataError, checked_options
from brp_gable.features.missing_codes import looks_like_a_code, shared_codes
from brp_gable.features.values import NumberReader, Unreadable, unit_spellings
from brp_gable.frames import cells_of, columns_of
from brp_gable.metrics import ranking
from brp_gable.metrics.performance import Predictions, measure
from brp_gable.model import Model
from brp_gable.scoring.inputs import FillMissing, Inputs
from brp_gable.scoring.shift import shifts
from brp_gable.text.model import outcome_name
from brp_gable.validation.comparison import Comparator
from brp_gable.validation.rows import (
    equal_steps,
    input_warnings,
    inputs_for,
    on_own_scale,
    rows_of,
    scored,
    usable_rows,
)
from brp_gable_schemas.base import Notice
from brp_gable_schemas.rules import value_text
from brp_gable_schemas.validation import AgainstType, EvaluateOptions


@dataclass(frozen=True, eq=False)
class OtherModel:
    name: str
    model: Model
    inputs: Inputs
    horizons = ()  # It gives risks at any.

    def shared(self, usable: Flags) -> Flags:
        return _some(usable & usable_rows(self.inputs))

    def warnings(self, usable: Flags) -> Iterator[Notice]:
        shifted = (shift.notice for shift in shifts(self.model.scorer, self.inputs))
        for notice in (*shifted, *input_warnings(self.inputs, self.inputs.usable)):
            message = f"For \u201c{self.name}\u201d: {notice.message}"
            yield notice.model_copy(update={"message": message})

    def comparator(self, model: Model, ours: Predictions, rows: Flags) -> Comparator:
        if mismatch := next(_mismatches(model, self.model), None):
            raise DataError("not_comparable", f"The model in `against` {mismatch}.")
        try:
            self.model.scorer.link.horizons(ours.horizons)
        except DataError as error:
            message = f"The model in `against` gives no risk at one of the `horizons`. {error}"
            raise DataError(error.code, message) from None
        eta, risks = scored(self.model, rows_of(self.inputs, rows), ours.horizons)
        description = "Both models were scored on the same rows."
        own, other = (outcome_name(each.document.outcome) for each in (model, self.model))
        if own != other:
            description += (
                f" The other was made to predict \u201c{other}\u201d, and is judged here on "
                f"\u201c{own}\u201d."
            )
        theirs = on_own_scale(self.model, replace(ours, eta=eta, risks=risks))
        return Comparator(self.name, "model", description, theirs)


def _mismatches(model: Model, other: Model) -> Iterator[str]:
    own, theirs = (each.document.outcome.model_dump() for each in (model, other))
    if own["type"] != theirs["type"]:
        yield f"has a {theirs['type']} outcome, and this one a {own['type']} outcome"
    same_column = all(own.get(key) == theirs.get(key) for key in ("target", "event"))
    events = own.get("positive"), theirs.get("positive")
    opposite = events[1] == own.get("negative") or events[1] in own.get("competing", ())
    if same_column and None not in events and opposite:
        yield f"takes {value_text(theirs['positive'])} for the event, and this one does not"
    units = {"time": (own.get("time_unit"), theirs.get("time_unit"))}
    units["the outcome"] = own.get("unit"), theirs.get("unit")
    known = {feature.name: feature.unit for feature in model.features}
    units |= {f"'{each.name}'": (known.get(each.name), each.unit) for each in other.features}
    for name, (ours, others) in units.items():
        if ours and others and unit_spellings(ours) != unit_spellings(others):
            yield f"has {name} in {others}, and this one in {ours}"


@dataclass(frozen=True, eq=False)
class ScoreColumn:
    name: str
    values: Floats  # NaN is missing.
    kind: AgainstType | None
    horizon: float | None

    @property
    def horizons(self) -> list[float]:
        return [] if self.horizon is None else [self.horizon]

    def shared(self, usable: Flags) -> Flags:
        return _some(usable & ~np.isnan(self.values))

    def warnings(self, usable: Flags) -> Iterator[Notice]:
        if count := int((usable & np.isnan(self.values)).sum()):
            message = f"{count:,} rows lack '{self.name}', and were left out for the model too."
            yield Notice(code="rows_left_out", message=message)
        if codes := shared_codes(self.values):
            yield Notice.about(self.name, "missing_code", looks_like_a_code(self.values, codes))

    def comparator(self, model: Model, ours: Predictions, rows: Flags) -> Comparator:
        values, link, ours = self.values[rows], ours.outcome.link, ours.as_plain()
        if self.kind == "prediction" or self.horizon is not None:
            return self._as_prediction(ours, values)
        steps = equal_steps(values)
        backwards = _ranks_backwards(ours.of_risks(steps))
        fractions = values.min() >= 0 and values.max() <= 1 and bool((values % 1).any())
        may_predict = self.kind is None and not backwards and (fractions or not link.is_risk)
        if may_predict and link.is_risk and not link.has_horizons:
            return self._as_prediction(ours, values)
        description = f"'{self.name}' was taken as a score, so only its ranking is compared."
        if backwards:
            description += " Its lower values go with higher outcomes here, so it was turned round."
        if may_predict and link.has_horizons:
            description += " If it holds risks, give their time as `against_horizon`."
        elif may_predict:
            description += " If it predicts the outcome, set `against_type` to prediction."
        theirs = ours.of_risks(1 - steps if backwards else steps)
        return Comparator(self.name, "score", description, theirs)

    def _as_prediction(self, ours: Predictions, values: Floats) -> Comparator:
        link = ours.outcome.link
        if not link.is_risk:
            description = f"'{self.name}' was taken as a prediction of the outcome, in its unit."
            return Comparator(self.name, "prediction", description, replace(ours, eta=values))
        if values.min() < 0 or values.max() > 1:
            message = f"'{self.name}' has values outside 0 to 1, so it does not hold risks."
            raise DataError("invalid_option", f"{message} Divide percentages by 100.")
        if link.has_horizons and self.horizon is None:
            message = f"Give `against_horizon`: the time by which '{self.name}' gives its risks."
            raise DataError("invalid_horizon", message)
        description = f"'{self.name}' was taken as each patient's risk"
        if self.horizon is None:
            description += ". If it only ranks them, set `against_type` to score."
        else:
            description += f" by {value_text(self.horizon)}. At other times it only ranks them."
        theirs = ours.of_risks(values)
        return Comparator(self.name, "prediction", description, theirs, self.horizon)


def _ranks_backwards(theirs: Predictions) -> bool:
    """On some scales, such as Karnofsky's, the low values are the bad ones."""
    outcome = theirs.outcome
    if outcome.link.is_risk:
        concordance = measure(theirs, "none")[1]
    else:
        concordance = ranking.value_concordance(theirs.eta, outcome.y, theirs.design)
    return concordance is not None and concordance.value < 0.5


def _some(rows: Flags) -> Flags:
    if not rows.any():
        raise DataError("no_rows", "No row has both the model's features and what `against` needs.")
    return rows


Against = OtherModel | ScoreColumn


def check_against(
    is_given: bool, is_model: bool, kind: AgainstType | None, horizon: float | None
) -> None:
    checked_options(EvaluateOptions, {"against_type": kind, "against_horizon": horizon})
    conflicts = {
        "`against_type` and `against_horizon` need `against`.": not is_given
        and (kind or horizon is not None),
        "`against_type` does not agree with `against`.": kind and is_model != (kind == "model"),
        "`against_horizon` is for a column of risks.": horizon is not None
        and (is_model or kind == "score"),
    }
    for message, holds in conflicts.items():
        if holds:
            raise DataError("invalid_options", message)


def against_from(
    given: Any,
    X: Any,
    rows: int,
    fill_missing: FillMissing,
    kind: AgainstType | None,
    horizon: float | None,
) -> Against | None:
    """From the library's argument."""
    is_model = isinstance(given, Model) or hasattr(given, "fit")
    check_against(given is not None, is_model, kind, horizon)
    if given is None:
        return None
    if is_model:
        other = model_of(given)
        name = other.document.name or "Other model"
        return OtherModel(name, other, inputs_for(given, X, fill_missing))
    if isinstance(given, str):
        name, cells = given, columns_of(X, [given])[0].get(given)
        if cells is None:
            raise DataError("unknown_column", f"`against` names '{name}', which is no column.")
    elif np.shape(given) == (rows,):
        name, cells = str(getattr(given, "name", None) or "Existing score"), cells_of(given)
    else:
        message = f"`against` must be a model, a column's name, or a value for each of {rows} rows."
        raise DataError("invalid_option", message)
    try:
        values = np.array(list(map(NumberReader(name, ()).read, cells.tolist())), dtype=np.float64)
    except Unreadable as error:
        raise DataError(error.code, error.message) from None
    return ScoreColumn(name, values, kind, horizon)
