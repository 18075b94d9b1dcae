"""Typed columns and their outcome: what a fit, a validation and an interpretation start from."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from brp_gable.arrays import Flags, Floats, Ints
from brp_gable.errors import DataError
from brp_gable.features.definitions import in_words, is_generated, value_unit
from brp_gable.features.formulas import WHY_FAILED, Formula
from brp_gable.features.formulas.checking import Kind
from brp_gable.features.formulas.syntax import DEEPEST, Syntax
from brp_gable.features.numbers import limits_among
from brp_gable.outcomes import Outcome
from brp_gable_schemas.base import Level
from brp_gable_schemas.history import Definition, HistoryLayout


@dataclass(frozen=True, eq=False)
class Predictor:
    """One column. `values` are finite numbers, or positions in `levels`; NaN is missing."""

    name: str
    values: Floats
    levels: tuple[Level, ...] | None = None
    unit: str | None = None
    label: str | None = None
    na_values: tuple[Level, ...] = ()
    value_labels: Mapping[str, str] | None = None
    ordered: bool = False  # Whether `levels` run from low to high.
    # By the value that stands for a bound such as ">60": its limit, which cutoffs use instead.
    limits: Mapping[float, float] = field(default_factory=dict)
    definition: Definition | None = None
    formula: str | None = None
    # All that the formula rests on, each after what it rests on itself.
    inputs: tuple["Predictor", ...] = ()
    is_input: bool = False

    def defined_as(self, definition: Definition) -> "Predictor":
        label = in_words(definition) if is_generated(self.name, definition) else None
        limits = limits_among(self.values)  # The newest, lowest or highest may be a bound.
        unit = value_unit(definition)
        return replace(self, unit=unit, label=label, limits=limits, definition=definition)

    @property
    def is_an_amount(self) -> bool:
        """Whether a history or a formula has it as any number, though these rows have only two."""
        if self.formula or self.is_input:
            return self.levels is None
        return self.definition is not None and self.definition.summary != "any"

    @property
    def kind(self) -> Kind:
        """What it is to a formula."""
        if self.levels is None:
            return "number"
        return "test" if self.formula else self.levels

    def check_repeated_by(self, column: Floats) -> None:
        """A table may already hold a derived predictor, but nothing else under its name."""
        if not np.allclose(column, self.values, rtol=1e-6, atol=0, equal_nan=True):
            message = f"The table has a column '{self.name}', with other values than its formula's."
            raise DataError("duplicate_column", f"{message} Rename one of the two.")

    def take(self, rows: Ints | Flags) -> "Predictor":
        inputs = tuple(each.take(rows) for each in self.inputs)
        return replace(self, values=self.values[rows], inputs=inputs)


@dataclass(frozen=True, eq=False)
class Dataset:
    predictors: tuple[Predictor, ...]
    outcome: Outcome
    layout: HistoryLayout | None = None  # How its history was joined.

    def __len__(self) -> int:
        return len(self.outcome.y)

    def take(self, rows: Ints | Flags) -> "Dataset":
        predictors = tuple(predictor.take(rows) for predictor in self.predictors)
        return Dataset(predictors, self.outcome.take(rows), self.layout)

    def weighed(self) -> "Dataset":
        """Without the rows of weight 0."""
        weights = self.outcome.weights
        return self if weights is None or weights.all() else self.take(weights > 0)


class Derivation:
    """Predictors from formulas. `read` gives another of the `names`, or None if there is none."""

    def __init__(
        self,
        formulas: Mapping[str, str],
        read: Callable[[str], Predictor | None],
        names: Iterable[str],
        rows: int,
    ) -> None:
        self._formulas, self._read, self._rows = formulas, read, rows
        self._names: dict[str, Kind] = dict.fromkeys([*names, *formulas], "number")  # For hints.
        self.found: dict[str, Predictor] = {}

    def predictor(self, name: str, place: Callable[[Flags], str]) -> Predictor:
        predictor = self.operand(name)
        assert predictor
        if (failed := np.isinf(predictor.values)).any():
            raise DataError(
                "not_computable",
                f"'{name}' cannot be computed in {place(failed)}: {WHY_FAILED} Correct the values, "
                "declare them missing, leave the rows out, or give the formula an `if`.",
            )
        return predictor

    def operand(self, name: str, above: tuple[str, ...] = ()) -> Predictor | None:
        if name in self._formulas and name not in self.found:
            self.found[name] = self._derived(name, (*above, name))
        elif name not in self.found and (read := self._read(name)):
            self.found[name] = _as_input(read)
        return self.found.get(name)

    def _derived(self, name: str, path: tuple[str, ...]) -> Predictor:
        text, owner = self._formulas[name], f"The formula of '{name}'"
        syntax, operands = Syntax(text, owner), list[Predictor]()
        for used, at in syntax.places.items():
            if used in path or len(path) > DEEPEST:
                raise syntax.error(at, "rests on itself, or on too long a chain of formulas.")
            operands += filter(None, [self.operand(used, path)])
        unknown = {n: kind for n, kind in self._names.items() if n not in syntax.places}
        formula = Formula(text, unknown | {each.name: each.kind for each in operands}, owner)
        values = formula.of_columns({each.name: each.values for each in operands}, self._rows)
        inputs = {one.name: one for each in operands for one in (*each.inputs, each)}
        flat = tuple(replace(each, inputs=()) for each in inputs.values())
        levels = (0, 1) if formula.is_test else None
        return Predictor(name, values, levels, formula=formula.text, inputs=flat)


def with_derived(data: Dataset, formulas: Mapping[str, str]) -> Dataset:
    """The derived predictors come last, but for one that the data already have."""
    own = {predictor.name: predictor for predictor in data.predictors}
    derivation = Derivation(formulas, own.get, own, len(data))
    for name in formulas:
        derived = derivation.predictor(name, lambda rows: f"the row at index {rows.argmax()}")
        if name in own:
            derived.check_repeated_by(own[name].values)
    return replace(data, predictors=tuple((own | derivation.found).values()))


def _as_input(predictor: Predictor) -> Predictor:
    """With its type settled on all rows, so that a formula means the same in each fold."""
    values = predictor.values
    if not (predictor.levels or predictor.is_an_amount) and (pair := two_values(values)):
        positions = np.where(np.isnan(values), np.nan, values == pair[1])
        predictor = replace(predictor, values=positions, levels=pair)
    return replace(predictor, is_input=True)


def two_values(values: Floats) -> tuple[float, float] | None:
    """The values of a numeric column that has just two. Every model takes those as levels."""
    for part in (values[:100], values):  # The first rows rule out most columns.
        low, high = float(np.fmin.reduce(part)), float(np.fmax.reduce(part))
        if ((low < part) & (part < high)).any():
            return None
    return (low, high) if low < high else None
