"""What an outcome type must provide, and what all share."""

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from brp_gable.arrays import Flags, Floats, Ints
from brp_gable.errors import DataError
from brp_gable.outcomes.likelihood import Family, Likelihood
from brp_gable.outcomes.link import Link
from brp_gable.outcomes.steps import Steps
from brp_gable_schemas.document import OutcomeSpec


class Wording(NamedTuple):
    title: str  # Above the terms, with the `name`, the `spec` and the `intercept`.
    prediction: str  # Before the outcome's name.
    regression: str
    multiplied: str | None  # What a term multiplies; None if it adds.
    effect: str  # What each term that applies does.
    counted: str  # The unit of `effective_size`.


@dataclass(frozen=True, eq=False)
class Outcome(ABC):
    """The outcome of some rows, and how they were sampled. Each array has one entry a row."""

    y: Floats
    spec: OutcomeSpec
    _: KW_ONLY
    weights: Floats | None = None
    groups: Ints | None = None  # Rows of one group share a fold.
    sites: NDArray[np.str_] | None = None  # The name of each row's hospital.
    dates: Floats | None = None  # Each row's, in days since 1970. Follow-up counts from it.
    fold_labels: Ints | None = None  # The user's own folds.
    steps: Steps | None = None  # With a schedule: each prediction's place in its stay.
    entry: Floats | None = None  # With follow-up: a row is at risk only after this time.
    origin: float = 0.0  # With `entry`: the time from which the whole table's risks count.

    link: ClassVar[type[Link]]
    wording: ClassVar[Wording]
    headline_metric: ClassVar[str]

    @classmethod
    @abstractmethod
    def from_y(cls, y: Any, spec: Any) -> Self:
        """From the library's `y`, read as a model with this spec reads it."""

    @abstractmethod
    def check(self) -> None:
        """Raise a DataError unless these values can be modelled."""

    @abstractmethod
    def family(self) -> Family:
        """For the kernels. The rows must be in `kernel_order`."""

    @abstractmethod
    def likelihood(self) -> Likelihood:
        """The same loss in NumPy."""

    @property
    def events(self) -> int | None:
        """None if `y` is an amount."""
        return int(self.y.sum()) if self.link.is_risk else None

    @property
    def limiting_rows(self) -> list[Flags]:
        """The kinds of row whose number limits what can be learnt: all, events, or each class."""
        if not self.link.is_risk:
            return [np.ones(len(self.y), dtype=bool)]
        return [self.y == 1] if self.follow_up is not None else [self.y == 1, self.y == 0]

    @property
    def effective_size(self) -> int:
        return min(int(np.count_nonzero(rows)) for rows in self.limiting_rows)

    @property
    def follow_up(self) -> Floats | None:
        return None

    @property
    def competing_outcome(self) -> "Outcome | None":
        """The competing events, as an outcome of their own."""
        return None

    @property
    def strata(self) -> Floats:
        return np.zeros(len(self.y)) if self.events is None else self.y

    def take(self, rows: Ints | Flags) -> Self:
        """The one way to choose rows, so that no array is left behind."""
        arrays = {name: each for name, each in vars(self).items() if isinstance(each, np.ndarray)}
        chosen: dict[str, Any] = {name: array[rows] for name, array in arrays.items()}
        return replace(self, **chosen)

    def rescaled(self, centre: float, scale: float) -> Self:
        return replace(self, y=(self.y - centre) / scale)

    def entering_at(self, entry: Floats, name: str = "entry") -> Self:
        """With delayed entry, from a column of this name."""
        raise DataError("invalid_option", "Only the time to an event takes `entry`.")

    def censored_at(self, limits: Floats) -> Self:
        """With follow-up: as it was known just before each row's limit."""
        raise NotImplementedError

    def at_prevalence(self, prevalence: float) -> Self:
        """With the weights that give the event this share."""
        raise DataError("invalid_option", "Only a binary outcome takes `prevalence`.")

    def prevalence_shift(self, prevalence: float) -> float:
        """Of the intercept. Drawing patients by outcome changes the odds of all by one factor."""
        population = self.at_prevalence(prevalence)
        return population.family().null_intercept() - self.family().null_intercept()

    def kernel_order(self) -> Ints:
        return np.arange(len(self.y))

    def default_horizons(self) -> list[float] | None:
        return None

    def check_horizons(self, horizons: list[float] | None) -> None:
        if horizons:
            raise DataError("invalid_horizon", "Only a survival model takes `horizons`.")
