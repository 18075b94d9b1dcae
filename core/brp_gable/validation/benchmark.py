"""Other predictions for the same rows, and how the model compares with them."""

from dataclasses import dataclass, replace
from typing import Any, TypeVar

from brp_gable.arrays import Flags, Ints
from brp_gable.metrics import ranking
from brp_gable.metrics.design import Design
from brp_gable.metrics.intervals import Measured, share
from brp_gable.metrics.paired import difference, differences
from brp_gable.metrics.performance import Curves, Predictions, measure
from brp_gable.validation import notices
from brp_gable_schemas.base import Estimate
from brp_gable_schemas.rules import value_text
from brp_gable_schemas.validation import AgainstType, Comparison, Differences, Figures, Performance

Part = TypeVar("Part", bound=Figures)
_RANKING = ("auc", "concordance", "uno_concordance")


@dataclass(frozen=True, eq=False)
class Benchmark:
    """A score's `predictions` only rank, as do those of risks at any but their own `horizon`."""

    name: str
    kind: AgainstType
    description: str | None
    predictions: Predictions
    horizon: float | None = None

    @property
    def _ranks_amounts(self) -> bool:
        return self.kind == "score" and not self.predictions.outcome.link.is_risk

    def completed(self, ours: Predictions, performance: Performance) -> Performance:
        """The usual metrics of an amount have none that a score could be set beside."""
        further = _value_concordance(ours)[0] if self._ranks_amounts else {}
        return performance.model_copy(update={"metrics": performance.metrics | further})

    def compare(
        self,
        ours: Predictions,
        performance: Performance,
        headline: Measured | None,
        wanted: Curves = "all",
    ) -> Comparison:
        """`performance` and `headline` are what `measure` gave for `ours`."""
        metric = ours.outcome.headline_metric
        if self._ranks_amounts:
            metric, (_, headline) = "value_concordance", _value_concordance(ours)
            metrics, other = _value_concordance(self.predictions)
            theirs = Performance(metrics=metrics, rows=performance.rows)
        else:
            theirs, other = measure(self.predictions, "none" if self.kind == "score" else wanted)
            theirs = self._supported(theirs)
        overall, *by_horizon = differences((ours, self.predictions), (performance, theirs))
        if advantage := difference(headline, other):
            overall = overall.model_copy(update={"metrics": {metric: advantage} | overall.metrics})
        last = [part for part in (overall, *by_horizon) if "brier" in part.metrics][-1:]
        verdict = notices.verdict(f"\u201c{self.name}\u201d", metric, advantage, metric != "r2")
        return Comparison(
            **dict(theirs),
            name=self.name,
            kind=self.kind,
            description=self.description,
            metric=metric,
            advantage=advantage,
            differences=[overall, *by_horizon],
            verdict=" ".join([verdict, *map(_on_accuracy, last)]),
        )

    def _supported(self, found: Performance) -> Performance:
        if self.kind != "score" and self.horizon is None:
            return found
        parts = [at if at.horizon == self.horizon else _ranking_of(at) for at in found.horizons]
        return _ranking_of(found).model_copy(update={"horizons": parts})


def _ranking_of(figures: Part) -> Part:
    metrics = {name: each for name, each in figures.metrics.items() if name in _RANKING}
    return figures.model_copy(update=dict(Figures(metrics=metrics)))


def _value_concordance(predictions: Predictions) -> tuple[dict[str, Estimate], Measured | None]:
    design = Design.of(predictions.outcome)
    found = ranking.value_concordance(predictions.eta, predictions.outcome.y, design)
    return {"value_concordance": share(found, design.size())} if found else {}, found


def _on_accuracy(part: Differences) -> str:
    """Two models may rank alike, though the risks of one are far off."""
    brier = part.metrics["brier"]
    finding = "are not clearly more or less accurate"
    if notices.excludes(brier, 0):
        finding = f"are {'more' if brier.estimate < 0 else 'less'} accurate"
    when = "" if part.horizon is None else f" at horizon {value_text(part.horizon)}"
    return (
        f"Its risks{when} {finding}: the difference in the Brier score is "
        f"{notices.spelt_difference(brier, 4)}."
    )


def measure_part(
    predictions: Predictions, other: Benchmark | None, rows: Ints | Flags, wanted: Curves
) -> dict[str, Any]:
    """The fields of a subgroup or a site."""
    own = predictions.take(rows)
    performance, headline = measure(own, wanted)
    if other is None:
        return dict(performance)
    other = replace(other, predictions=other.predictions.take(rows), description=None)
    return dict(
        other.completed(own, performance),
        comparison=other.compare(own, performance, headline, wanted),
    )
