"""The clinician's say: predictors that must be in the model, or must act in one direction."""

from collections.abc import Mapping, Sequence

from brp_gable.errors import DataError
from brp_gable.fitting.lasso.columns import Column, Linear
from brp_gable.fitting.measurements import parts_of
from brp_gable.fitting.rules import IndexedCondition, not_a_predictor, positions_in
from brp_gable.fitting.training import TrainingData
from brp_gable_schemas.options import Options
from brp_gable_schemas.rules import LEVEL_OPERATORS, MISSING_OPERATORS


class Constraints:
    def __init__(self, data: TrainingData, options: Options) -> None:
        self._data = data
        positions = {predictor.name: j for j, predictor in enumerate(data.predictors)}
        given = {predictor.name for predictor in data.source.predictors}
        for option, names in (("required", options.required), ("monotone", options.monotone)):
            for name in set(names or ()) - given:
                raise DataError("unknown_column", f"In `{option}`, {not_a_predictor(data, name)}")
        for name in set(options.required or ()) - positions.keys():
            raise unmet(name)
        self.required = [positions[name] for name in dict.fromkeys(options.required or ())]
        self._directions = {
            positions[name]: 1 if direction == "increasing" else -1
            for name, direction in (options.monotone or {}).items()
            if name in positions
        }
        for predictor in (data.predictors[j] for j in self._directions):
            levels = predictor.levels or ()
            are_numbers = len(levels) <= 2 and not any(isinstance(each, str) for each in levels)
            if not (predictor.ordered or are_numbers):
                message = f"`monotone` names '{predictor.name}', whose levels have no order."
                raise DataError("invalid_option", f"{message} Give one in `ordered`.")

    def are_in_direction(self, terms: Mapping[Column, float]) -> bool:
        """Term by term, so that their sum is for every patient. Linear terms must not overlap."""
        return not self._directions or all(
            self._slope(part) * coefficient * self._directions[part.predictor] > 0
            for term, coefficient in terms.items()
            for part in _measured_parts(term)
            if part.predictor in self._directions
        )

    def _slope(self, condition: Linear | IndexedCondition) -> int:
        """1 if it rises with its predictor, -1 if it falls, 0 if both."""
        if isinstance(condition, Linear):
            return 1
        if condition.op not in LEVEL_OPERATORS:
            return 1 if condition.op == ">" else -1
        chosen = positions_in(condition)
        order = list(range(len(self._data.predictors[condition.predictor].levels or ())))
        return (chosen == order[-len(chosen) :]) - (chosen == order[: len(chosen)])


def _measured_parts(term: Column) -> Sequence[Linear | IndexedCondition]:
    return [c for c in parts_of(term) if isinstance(c, Linear) or c.op not in MISSING_OPERATORS]


def measured_in(term: Column) -> set[int]:
    """The predictors whose values, not only whose missingness, the term uses."""
    return {part.predictor for part in _measured_parts(term)}


def unmet(name: str) -> DataError:
    return DataError(
        "unmet_requirement",
        f"`required` lists '{name}', which can have no term: it is constant, repeats another "
        "required predictor, or goes against `monotone` in these rows.",
    )
