"""From a dataset to the matrix that the search and the lasso work on."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from brp_gable.arrays import Flags, Floats, Ints
from brp_gable.dataset import Dataset, Predictor, two_values
from brp_gable.errors import DataError
from brp_gable.fitting.effective_size import with_effective_weights
from brp_gable.fitting.folds import check_groups
from brp_gable.fitting.threads import ThreadPool, batches
from brp_gable.outcomes import Outcome
from brp_gable.outcomes.likelihood import Family
from brp_gable.outcomes.weighting import (
    Weights,
    as_copies,
    mean,
    of_rows,
    quantiles,
    total_weight,
    variance,
    weighted,
)
from brp_gable.text.values import listed
from brp_gable_schemas.base import Notice
from brp_gable_schemas.document import CategoricalFeature, Feature, NumericFeature
from brp_gable_schemas.history import COUNTING
from brp_gable_schemas.options import Missing

LARGEST_VALUE = 1e100  # Sums of squares must stay within a float.
MOST_APART = 3
_SURE = 3.3  # Standard errors: one chance in a thousand.


@dataclass(frozen=True, eq=False)
class TrainingData:
    """No predictor is constant, and every two-valued one is categorical. NaN is missing."""

    source: Dataset  # The rows in use, as they came.
    predictors: tuple[Predictor, ...]
    values: Floats  # predictors x rows
    filled_with: dict[str, float]
    outcome: Outcome  # With effective weights.
    family: Family
    population: Weights  # With which the rows describe the patients whom the model is for.
    warnings: tuple[Notice, ...]

    def __len__(self) -> int:
        return len(self.outcome.y)

    @cached_property
    def missing(self) -> dict[int, Flags]:
        """The rows that lack a value, by the position of each predictor that has such rows."""
        return {j: np.isnan(row) for j, row in enumerate(self.values) if np.isnan(row.max())}

    @cached_property
    def copies(self) -> Weights:
        return as_copies(self.outcome.weights)

    def where_observed(self, position: int, weights: Weights) -> Weights:
        """The weights that go with `observed`."""
        return of_rows(weights, ~self.missing[position]) if position in self.missing else weights

    def observed(self, position: int) -> Floats:
        """The values as they were written, from which cutoffs are taken."""
        values: Floats = self.values[position]
        for stand_in, limit in self.predictors[position].limits.items():
            values = np.where(values == stand_in, limit, values)
        return values[~self.missing[position]] if position in self.missing else values

    def with_outcome(self, outcome: Outcome) -> "TrainingData":
        outcome = with_effective_weights(outcome)
        return replace(self, outcome=outcome, family=outcome.family())

    def take(self, rows: Ints) -> "TrainingData":
        """The rows must stay in order."""
        values, population = np.take(self.values, rows, axis=1), of_rows(self.population, rows)
        predictors = tuple(
            replace(each, values=values[j]) for j, each in enumerate(self.predictors)
        )
        taken = replace(self, predictors=predictors, values=values, population=population)
        return taken.with_outcome(self.outcome.take(rows))

    def features(self, names: Collection[str]) -> list[Feature]:
        """As a model document describes these predictors, and all that their formulas rest on."""
        given = {each.name: each for each in self.source.predictors}
        inputs = {each.name: each for name in given if name in names for each in given[name].inputs}
        weights = as_copies(self.source.outcome.weights)
        features = {n: self._feature(each, each, weights) for n, each in inputs.items()}
        for each in (each for each in self.predictors if each.name in names):
            feature = self._feature(each, given[each.name], self.population)
            # A formula may name a level that these rows lack.
            levels = (
                features[each.name].model_dump(include={"levels"}) if each.name in inputs else {}
            )
            features[each.name] = feature.model_copy(update=levels)
        return sorted(features.values(), key=lambda feature: feature.formula is not None)

    def _feature(self, predictor: Predictor, given: Predictor, weights: Weights) -> Feature:
        """`given` is the predictor as it came, before any value was filled."""
        values, is_coded = predictor.values, predictor.levels is not None
        seen = np.isfinite(values)
        observed = values[seen] if seen.any() else np.zeros(1)
        fill = self.filled_with.get(predictor.name) if predictor is not given else None
        share = mean(np.isnan(values), weights) if seen.any() and not self.filled_with else 0
        if fill is None and not share:
            fill = typical(observed, is_coded, of_rows(weights, seen) if seen.any() else None)
        is_count = given.definition and given.definition.summary in COUNTING
        empty = given.values == 0 if is_count else np.isnan(given.values)
        shared = {
            "name": predictor.name,
            "unit": predictor.unit,
            "label": predictor.label,
            "na_values": list(predictor.na_values) or None,
            "missing_share": share or None,
            "definition": predictor.definition,
            "formula": predictor.formula,
            "empty_share": predictor.definition and float(np.mean(empty)),
        }
        if predictor.levels is None:
            limits = {"min": float(observed.min()), "max": float(observed.max())}
            return NumericFeature.model_validate({**shared, **limits, "fill": fill})
        commonest = None if fill is None else predictor.levels[int(fill)]
        levels = {"levels": list(predictor.levels), "fill": commonest}
        labels = dict(predictor.value_labels or {}) or None
        return CategoricalFeature.model_validate({**shared, **levels, "value_labels": labels})


def prepare(
    dataset: Dataset, missing: Missing, threads: ThreadPool, prevalence: float | None = None
) -> TrainingData:
    kept = _rows_to_keep(dataset, missing)
    source = dataset if len(kept) == len(dataset) else dataset.take(kept)
    source.outcome.check()
    check_groups(source.outcome)
    _check_size("The outcome", source.outcome.y)
    order = source.outcome.kernel_order()
    outcome = source.outcome.take(order)
    described = outcome if prevalence is None else outcome.at_prevalence(prevalence)
    population = as_copies(described.weights)
    values = np.empty((len(source.predictors), len(source)))
    filled_with: dict[str, float] = {}

    def complete(batch: slice) -> list[Predictor | None]:
        fills = None if missing == "indicator" else filled_with
        return [
            _completed(predictor, order, row, fills, population)
            for predictor, row in zip(source.predictors[batch], values[batch], strict=True)
        ]

    done = threads.map(complete, batches(len(values), len(source)))
    predictors: list[Predictor] = []
    ignored: list[str] = []
    warnings = []
    if dropped := len(dataset) - len(kept):
        message = f"{dropped:,} rows with a missing predictor were left out."
        warnings.append(Notice(code="rows_dropped", message=message))
    for given, predictor in zip(source.predictors, (p for part in done for p in part), strict=True):
        if predictor is None:
            ignored.append(given.name)
            continue
        if ignored:  # Move up into the rows that ignored predictors leave.
            values[len(predictors)] = predictor.values
            predictor = replace(predictor, values=values[len(predictors)])
        predictors.append(predictor)
    warnings += about_each(ignored, "constant_column", "is constant or empty, so it was ignored.")
    warnings += informative_missingness(source) if filled_with else []
    outcome = with_effective_weights(outcome)
    return TrainingData(
        source=source,
        predictors=tuple(predictors),
        values=values[: len(predictors)],
        filled_with=filled_with,
        outcome=outcome,
        family=outcome.family(),
        population=population,
        warnings=tuple(warnings),
    )


def _rows_to_keep(dataset: Dataset, missing: Missing) -> Ints:
    complete = np.ones(len(dataset), dtype=bool)
    for predictor in dataset.predictors if missing in ("drop", "error") else ():
        absent = np.isnan(predictor.values)
        if missing == "error" and absent.any():
            raise DataError(
                "missing_values",
                f"'{predictor.name}' is missing (NaN) in {absent.sum():,} rows. "
                "Fill them, or set `missing` to indicator or drop.",
            )
        if not absent.all():  # An empty column is ignored, and costs no rows.
            complete &= ~absent
    if not complete.any():
        raise DataError(
            "no_rows", "No row is complete. Set `missing` to indicator, or use fewer columns."
        )
    return np.flatnonzero(complete)


def _check_size(name: str, values: Floats) -> None:
    if max(-values.min(), values.max()) > LARGEST_VALUE:
        raise DataError(
            "value_too_large", f"{name} has a value beyond 1e100. Correct or rescale it."
        )


def _completed(
    predictor: Predictor,
    order: Ints,
    values: Floats,
    filled_with: dict[str, float] | None,
    population: Weights,
) -> Predictor | None:
    """The predictor with its values in `values`, ordered, maybe filled; None if it is constant."""
    np.take(predictor.values, order, out=values, mode="clip")
    absent = np.isnan(values)
    seen = values[~absent] if absent.any() else values
    if len(seen) == 0 or (lowest := seen.min()) == (highest := seen.max()):
        return None
    _check_size(f"'{predictor.name}'", np.array([lowest, highest]))
    levels = predictor.levels
    if levels is not None:
        present = np.flatnonzero(np.bincount(seen.astype(np.intp)))
        levels = tuple(levels[position] for position in present)
        values[~absent] = seen = np.searchsorted(present, seen).astype(np.float64)
    elif not predictor.is_an_amount and (levels := two_values(seen)):
        values[~absent] = seen = (seen == highest).astype(np.float64)
    if len(seen) < len(values) and filled_with is not None:
        fill = typical(seen, levels is not None, of_rows(population, ~absent))
        values[absent] = filled_with[predictor.name] = fill
    return replace(predictor, values=values, levels=levels)


def typical(values: Floats, categorical: bool, copies: Weights) -> float:
    """What fills a missing value: the commonest level, or the median."""
    if categorical:
        return float(np.bincount(values.astype(np.intp), copies).argmax())
    if copies is not None:
        return quantiles(values, [0.5], copies)[0]
    ordered = np.sort(values)
    return float(ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2


def about_each(names: Sequence[str], code: str, predicate: str) -> list[Notice]:
    """A warning for each of a few predictors, and one for many."""
    if len(names) <= MOST_APART:
        return [Notice.about(name, code, predicate) for name in names]
    quoted = listed([f"'{name}'" for name in names], most=50)
    return [
        Notice(code=code, message=f"Each of {len(names)} predictors {predicate} They are {quoted}.")
    ]


def informative_missingness(data: Dataset) -> list[Notice]:
    """By a score test of each predictor's missingness against the outcome."""
    outcome = with_effective_weights(data.outcome)
    weights = outcome.weights
    residual = outcome.likelihood().loss(np.zeros(len(data)))[1]
    residual = residual / weighted(np.ones(len(data)), weights)
    scores = weighted(residual - mean(residual, weights), weights)
    squares = total_weight(len(data), weights) * variance(residual, weights)
    names = []
    for predictor in data.predictors:
        missing = np.isnan(predictor.values)
        share = min(mean(missing, weights), 1.0)
        error = np.sqrt(squares * share * (1 - share))
        if abs(scores[missing].sum()) > _SURE * error > 0:
            names.append(predictor.name)
    predicate = (
        "has missing values that go with the outcome. Filling them gives their risk to patients "
        "who truly have the filled value: set `missing` to indicator."
    )
    return about_each(names, "informative_gaps", predicate)
