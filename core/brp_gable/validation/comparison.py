"""Other predictions for the same rows, and how the model compares with them."""

from collections.abc import Iterator
from dataclasses import dataclass

from brp_gable.metrics.followup import follow_up_order
from brp_gable.metrics.intervals import Measured, difference
from brp_gable.metrics.performance import (
    Curves,
    Metric,
    Predictions,
    measure,
    ranking_alone,
    risk_metrics,
    value_concordance,
    value_metrics,
)
from brp_gable.metrics.thresholds import benefit_at
from brp_gable.validation.warnings import METRIC_NAMES, excludes, spelt
from brp_gable_schemas.base import Estimate
from brp_gable_schemas.rules import value_text
from brp_gable_schemas.validation import (
    AgainstType,
    BenefitDifference,
    Comparison,
    Differences,
    Figures,
    Performance,
)

_MOST_PLACES = 6


@dataclass(frozen=True, eq=False)
class Comparator:
    """A score's `predictions` only rank, as do those of risks at any but their own `horizon`.

    A fit's additive model has no `kind`, and is compared on the headline metric alone.
    """

    name: str
    kind: AgainstType | None
    description: str | None
    predictions: Predictions
    horizon: float | None = None

    @property
    def _ranks_amounts(self) -> bool:
        return self.kind == "score" and not self.predictions.outcome.link.is_risk

    def completed(self, ours: Predictions, performance: Performance) -> Performance:
        """The usual metrics of an amount have none that a score could be set beside."""
        further = value_concordance(ours)[0] if self._ranks_amounts else {}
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
            metric, (_, headline) = "value_concordance", value_concordance(ours)
            metrics, other = value_concordance(self.predictions)
            theirs = Performance(metrics=metrics, rows=performance.rows)
        else:
            theirs, other = measure(self.predictions, "none" if self.kind == "score" else wanted)
            theirs = self._supported(theirs)
        advantage, differences = difference(headline, other), []
        if self.kind is None:
            verdicts = [verdict(f"a plain {self.name} of the same predictors", metric, advantage)]
        else:
            differences = list(_differences((ours, self.predictions), (performance, theirs)))
            if advantage:
                overall = {metric: advantage} | differences[0].metrics
                differences[0] = differences[0].model_copy(update={"metrics": overall})
            verdicts = [verdict(f"\u201c{self.name}\u201d", metric, advantage, metric != "r2")]
            verdicts += [_on_accuracy(part) for part in differences if "brier" in part.metrics][-1:]
        return Comparison(
            **dict(theirs),
            name=self.name,
            kind=self.kind,
            description=self.description,
            metric=metric,
            advantage=advantage,
            differences=differences,
            verdict=" ".join(verdicts),
        )

    def _supported(self, found: Performance) -> Performance:
        if self.kind != "score" and self.horizon is None:
            return found
        return ranking_alone(found, self.horizon)


def _differences(
    predictions: tuple[Predictions, Predictions], shown: tuple[Performance, Performance]
) -> Iterator[Differences]:
    """Overall, and then by horizon. Only what both of `shown` give is compared."""
    outcome = predictions[0].outcome
    order = follow_up_order(outcome)
    pair = [each.take(order) for each in predictions]
    if not outcome.link.is_risk:
        yield Differences(metrics=_paired(shown, *map(value_metrics, pair)))
    elif not outcome.link.has_horizons:
        yield _of_risks(pair, None, shown)
    else:
        yield Differences(metrics={})
    for own, other in zip(shown[0].horizons, shown[1].horizons, strict=True):
        yield _of_risks(pair, own.horizon, (own, other))


def _of_risks(
    pair: list[Predictions], horizon: float | None, shown: tuple[Figures, Figures]
) -> Differences:
    risks, benefits = [each.at(horizon) for each in pair], []
    ours, theirs = ({point.threshold for point in each.net_benefit} for each in shown)
    for threshold in sorted(ours & theirs):
        both = (benefit_at(threshold, each.risk, each.status) for each in risks)
        if found := difference(*both):
            benefits.append(BenefitDifference(threshold=threshold, difference=found))
    metrics = _paired(shown, *map(risk_metrics, risks))
    return Differences(horizon=horizon, metrics=metrics, net_benefit=benefits)


def _paired(
    shown: tuple[Figures, Figures], ours: dict[str, Metric], theirs: dict[str, Metric]
) -> dict[str, Estimate]:
    names = (name for name in ours if all(name in each.metrics for each in shown))
    return {name: (ours[name].measured - theirs[name].measured).estimate for name in names}


def verdict(
    comparator: str, metric: str, advantage: Estimate | None, on_ranking: bool = False
) -> str:
    if advantage is None:
        return f"These rows allow no comparison with {comparator}."
    if on_ranking and advantage.low == advantage.high == 0:
        return f"The model ranks the patients just as {comparator} does."
    finding = "is not clearly better or worse than"
    if excludes(advantage, 0):
        finding = "does better than" if advantage.estimate > 0 else "does worse than"
    opening = "In ranking patients, the" if on_ranking else "The"
    return (
        f"{opening} model {finding} {comparator}: the difference in "
        f"{METRIC_NAMES[metric]} is {_spelt_difference(advantage, 3)}."
    )


def _on_accuracy(part: Differences) -> str:
    """Two models may rank alike, though the risks of one are far off."""
    brier = part.metrics["brier"]
    finding = "are not clearly more or less accurate"
    if excludes(brier, 0):
        finding = f"are {'more' if brier.estimate < 0 else 'less'} accurate"
    when = "" if part.horizon is None else f" at horizon {value_text(part.horizon)}"
    return (
        f"Its risks{when} {finding}: the difference in the Brier score is "
        f"{_spelt_difference(brier, 4)}."
    )


def _spelt_difference(difference: Estimate, places: int) -> str:
    """With more places where an end of the interval would seem to be 0, and is not."""
    ends = difference.low, difference.high
    while places < _MOST_PLACES and any(end and not round(end, places) for end in ends):
        places += 1
    return spelt(difference, f"+.{places}f")
