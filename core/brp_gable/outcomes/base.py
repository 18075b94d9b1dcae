"""The three kinds of outcome: their values, and what makes them fit to model."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from brp_gable.arrays import Flags, Floats, Ints
from brp_gable.errors import DataError
from brp_gable_schemas.document import BinaryOutcome, ContinuousOutcome, SurvivalOutcome


@dataclass(frozen=True, eq=False)
class _Outcome:
    y: Floats

    def take(self, rows: Ints | Flags) -> Self:
        return replace(self, y=self.y[rows])

    @property
    def events(self) -> int | None:
        return int(self.y.sum())

    @property
    def effective_size(self) -> int:
        """The count that limits what can be learnt: events, the rarer class, or rows."""
        return int(self.y.sum())

    @property
    def strata(self) -> Floats:
        return self.y

    def folds(self, wanted: int, rng: np.random.Generator) -> Ints:
        """A fold number for each row: stratified, and with an event in every fold."""
        shuffled = rng.permutation(len(self.y))
        dealt = shuffled[np.argsort(self.strata[shuffled], kind="stable")]
        labels = np.empty(len(dealt), dtype=np.int64)
        labels[dealt] = np.arange(len(dealt)) % min(wanted, self.effective_size)
        return labels


@dataclass(frozen=True, eq=False)
class Binary(_Outcome):
    """`y` is 1 for the positive class and 0 for the other."""

    spec: BinaryOutcome
    counted: ClassVar = "rows of the rarer class"

    @property
    def effective_size(self) -> int:
        return int(min(self.y.sum(), len(self.y) - self.y.sum()))

    def check(self) -> None:
        if self.effective_size == 0:
            raise DataError(
                "one_class", f"'{self.spec.target}' has only one class. A model needs rows of both."
            )


@dataclass(frozen=True, eq=False)
class Continuous(_Outcome):
    spec: ContinuousOutcome
    counted: ClassVar = "rows"

    @property
    def events(self) -> None:
        return None

    @property
    def effective_size(self) -> int:
        return len(self.y)

    @property
    def strata(self) -> Floats:
        return np.zeros(len(self.y))

    def check(self) -> None:
        if len(self.y) == 0 or self.y.min() == self.y.max():
            raise DataError(
                "constant_outcome",
                f"'{self.spec.target}' is constant, so there is nothing to predict.",
            )


@dataclass(frozen=True, eq=False)
class Survival(_Outcome):
    """`y` is 1 where `time` ends in the event and 0 where it is censored."""

    time: Floats
    spec: SurvivalOutcome
    counted: ClassVar = "events"

    def take(self, rows: Ints | Flags) -> Self:
        return replace(self, y=self.y[rows], time=self.time[rows])

    def check(self) -> None:
        if (self.time < 0).any():
            raise DataError(
                "negative_time", f"'{self.spec.time}' has a negative time. Correct or remove it."
            )
        if self.effective_size == 0:
            raise DataError(
                "no_events", f"'{self.spec.event}' has no event. Check the column and `positive`."
            )


Outcome = Binary | Continuous | Survival
