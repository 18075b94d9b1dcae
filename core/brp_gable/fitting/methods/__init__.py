"""The methods of fitting: what each is given, and what it gives back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from brp_gable.arrays import Floats
from brp_gable.fitting.lasso.columns import Column
from brp_gable.fitting.measurements import Measurement, Measurements
from brp_gable.fitting.rules import Rule
from brp_gable.fitting.search.pool import Pool
from brp_gable.fitting.threads import ThreadPool
from brp_gable.fitting.training import TrainingData
from brp_gable.progress import Progress
from brp_gable_schemas.base import Notice
from brp_gable_schemas.options import Options


@dataclass(frozen=True, eq=False)
class FitContext:
    data: TrainingData
    options: Options
    given_rules: list[Rule]
    rng: np.random.Generator
    threads: ThreadPool
    progress: Progress
    wants_budgets: bool = False
    measured: frozenset[Measurement] = frozenset()  # For another model, on the same budget.

    @cached_property
    def measurements(self) -> Measurements:
        return Measurements(self.data, self.options.missing_terms)

    @property
    def required(self) -> set[int]:
        names = self.options.required or ()
        return {j for j, each in enumerate(self.data.predictors) if each.name in names}


@dataclass(frozen=True, eq=False)
class Selection:
    pool: Pool
    intercept: float
    coefficients: Mapping[Column, float]
    penalty: float | None = None
    cv_results: dict[str, Floats] | None = None
    warnings: Sequence[Notice] = ()
    points: Mapping[Rule, int] = field(default_factory=dict)
    # With `wants_budgets`: what each `max_predictors` would give, but for its last refinements.
    by_budget: Mapping[int, "Selection"] = field(default_factory=dict)
