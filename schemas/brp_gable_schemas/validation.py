"""How well a model predicts: metrics and curves that hold aggregates only."""

from collections.abc import Sequence
from datetime import date
from typing import Annotated, Literal

from pydantic import Field

from brp_gable_schemas.base import Estimate, Notice, PlainNumber, Schema, Share, optional
from brp_gable_schemas.display import Summarised, Summary
from brp_gable_schemas.document import HeadlineValidation, OutcomeSpec
from brp_gable_schemas.interpretation import InterpretOptions

AgainstType = Literal["model", "prediction", "score"]
_METHODS = {
    "cross_validation": "cross-validation",
    "hold_out": "Hold-out",
    "external": "Evaluation",
}


def metric_summary(title: str, metrics: dict[str, Estimate]) -> Summary:
    rows = [["metric", "estimate", "95% interval"]]
    for name, metric in metrics.items():
        interval = "" if metric.low is None else f"{metric.low:.3f} to {metric.high:.3f}"
        rows.append([name, f"{metric.estimate:.3f}", interval])
    return Summary(title, rows)


class CalibrationPoint(Schema):
    """A group of patients with similar predictions."""

    rows: int
    predicted: float
    observed: Estimate


class SmoothPoint(Schema):
    """A point of the smooth calibration curve."""

    predicted: float
    observed: Estimate


class NetBenefitPoint(Schema):
    """True positives per patient, less false positives weighted by the threshold's odds."""

    threshold: float
    model: Estimate
    treat_all: float


class AlertPoint(Schema):
    """What happens if a risk at or above the threshold alerts.

    A figure is null where nobody is in its denominator, or too few of them were followed.
    """

    threshold: float
    alert_rate: Estimate = Field(description="The share of the rows that alert.")
    sensitivity: Estimate | None = Field(default=None, description="Of the events, those alerted.")
    specificity: Estimate | None = Field(
        default=None, description="Of the rest, those not alerted."
    )
    ppv: Estimate | None = Field(default=None, description="Of the alerted, those with the event.")
    npv: Estimate | None = Field(default=None, description="Of the others, those without it.")
    events_alerted: Estimate | None = optional(
        description="With `every`: the share of events with an alert in the time `within` before."
    )
    median_lead_hours: Estimate | None = optional(
        description="From the first such alert to the event. Absent with fewer than 11 patients."
    )
    alerts_per_100_days: Estimate | None = optional(
        description="With `every`: the alerts in 100 patient-days that `snooze` does not silence."
    )


class Figures(Summarised, Schema):
    metrics: dict[str, Estimate] = Field(
        description="A metric that these rows cannot give is left out."
    )
    calibration: list[CalibrationPoint] = Field(default=[])
    smooth_calibration: list[SmoothPoint] = Field(default=[])
    net_benefit: list[NetBenefitPoint] = Field(default=[])
    alerts: list[AlertPoint] = Field(default=[])

    def _summary(self) -> Summary:
        names = (getattr(self, key, None) for key in ("group", "site", "period"))
        name = next(filter(None, names), type(self).__name__)
        return metric_summary(name, self.metrics)


class HorizonFigures(Figures):
    """How right a survival model's risks are at one time."""

    horizon: PlainNumber
    events: int = Field(description="Events up to the horizon.")
    at_risk: int | None = optional(description="Patients who were followed until the horizon.")


class Performance(Figures):
    """A survival model has its curves under `horizons`."""

    rows: int = Field(description="Rows on which the predictions were scored.")
    patients: int | None = optional(description="With `groups`: how many the rows belong to.")
    events: int | None = None
    horizons: list[HorizonFigures] = Field(default=[])


class BenefitDifference(Schema):
    threshold: float
    difference: Estimate


class Differences(Schema):
    """Our model's figures less the other's, with intervals that pair them row by row."""

    horizon: PlainNumber | None = optional(description="Absent for the overall figures.")
    metrics: dict[str, Estimate]
    net_benefit: list[BenefitDifference] = Field(default=[])


class Comparison(Performance):
    """Other predictions for the same rows.

    They are those of `against`, of a recalibrated model's parent, or at a fit, of an additive model
    of the same predictors on the same folds.
    """

    name: str
    metric: str = Field(description="The metric that `advantage` compares.")
    advantage: Estimate | None = Field(description="Our model's metric less the other's.")
    verdict: str
    kind: AgainstType | None = optional(description="Absent for the additive model of a fit.")
    description: str | None = optional(description="What was compared, and what could not be.")
    differences: list[Differences] = Field(default=[])


class Recurrence(Schema):
    """How often the folds' models found a rule of the final model again."""

    id: str
    text: str
    same: int = Field(description="Fold models with this very rule.")
    similar: int = Field(description="Fold models with this rule or a near twin.")
    share: float = Field(description="`similar` as a share of the fold models.")


class Subgroup(Performance):
    column: str
    group: str = Field(description="The level, or the range of a numeric column.")
    comparison: Comparison | None = optional()


class Site(Performance):
    """One hospital's patients. In a cross-validation, the model that scored them never saw it."""

    site: str
    comparison: Comparison | None = optional()


class ScoredPeriod(Performance):
    """The patients of one stretch of the calendar."""

    period: str
    start: date
    training_rows: int | None = optional(description="With `temporal`: those of the earlier fit.")
    training_events: int | None = optional()


class AcrossSites(Schema):
    """A random-effects meta-analysis of one of the sites' metrics."""

    metric: str
    horizon: PlainNumber | None = optional()
    average: Estimate
    new_site: Estimate = Field(description="With the range that a new site can expect.")


class SampleSize(Schema):
    """Riley's least size for building a regression that predicts as well as this model."""

    patients: int
    needed: int
    parameters: int = Field(description="One for each number, further level and missing indicator.")


class HazardTest(Schema):
    """Whether a feature's effect on the hazard stays the same over time."""

    feature: str
    competing: bool = Field(default=False, description="In the model of the competing events.")
    p_value: float
    change: float = Field(
        description="In the log hazard ratio for one standard deviation of the feature's terms, "
        "from the first event to the last. Below 0 the effect fades."
    )


class Disagreement(Schema):
    """How far apart the folds' models put one patient: the highest prediction less the lowest."""

    median: float
    top_twentieth: float = Field(description="One patient in twenty has this much or more.")
    horizon: PlainNumber | None = optional()


class ObservedTotals(Schema):
    """The held-out patients whose prediction was nearest to that of these totals."""

    lowest: PlainNumber
    highest: PlainNumber
    rows: int
    observed: list[Estimate | None] = Field(description="By horizon, or the only one.")


class ShorterModels(Schema):
    """How the folds' models did when they were held to so many predictors."""

    max_predictors: int
    metrics: dict[str, Estimate]


class ScoreValidation(Schema):
    horizons: list[PlainNumber]
    totals: list[ObservedTotals]
    metric: str
    compact: Estimate | None = Field(description="That of a compact model, on the same folds.")
    cost: Estimate | None = Field(description="The compact model's metric less the score's.")


class Validation(Performance):
    """How well a model predicts. It holds aggregates only.

    Attributes
    ----------
    method : {"cross_validation", "hold_out", "external"}
    rows, events : int
    metrics : dict of Estimate
        Such as "auc", "concordance", "r2" and "calibration_slope".
    calibration, smooth_calibration, net_benefit : list
        The points of those curves.
    alerts : list
        At each `threshold`: `alert_rate`, `sensitivity`, `specificity`, `ppv` and `npv`.
    horizons : list
        For survival, the `metrics` and the curves at each `horizon`.
    subgroups : list
        The same for each `group` of a `column`.
    sites, across_sites : list
        The metrics of each `site`, and for each `metric` the range at a `new_site`.
    periods : list
        With `temporal`, the metrics of each `period`, by a fit on what was known before it.
    comparison : object or None
        The figures of `against`, with paired `differences` and a `verdict`. From `validate`,
        those of a regression with splines on the same folds.
    by_predictors : list
        For `compact` and `points`, the `metrics` under each `max_predictors`.
    sample_size : object or None
        The `patients`, and how many are `needed` by Riley's criteria.
    proportional_hazards : list
        For survival, a test of each `feature`.
    recurrence : list
        Each rule's stability: how often the folds found it again.
    warnings : list of Notice

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from brp_gable import BRPGableRegressor, validate
    >>> X, y = load_diabetes(return_X_y=True)
    >>> print(validate(BRPGableRegressor(random_state=0), X, y))  # doctest: +ELLIPSIS
    5-fold cross-validation on 442 rows
    metric ... estimate ... 95% interval
    r2 ...
    """

    method: Literal["cross_validation", "hold_out", "external"]
    folds: int | None = optional()
    description: str = Field(description="How the metrics were got, in a sentence.")
    outcome: OutcomeSpec
    warnings: list[Notice] = Field(default=[])
    comparison: Comparison | None = optional()
    recurrence: list[Recurrence] = Field(default=[])
    subgroups: list[Subgroup] = Field(default=[])
    weighted: bool = Field(default=False, description="By `weights` or `prevalence`.")
    sites: list[Site] = Field(default=[])
    across_sites: list[AcrossSites] = Field(default=[])
    periods: Sequence[ScoredPeriod] = Field(default=[])
    sample_size: SampleSize | None = optional()
    disagreement: Disagreement | None = optional()
    points: ScoreValidation | None = optional(description="For a points score.")
    by_predictors: list[ShorterModels] = Field(default=[])
    proportional_hazards: list[HazardTest] = Field(default=[])

    @property
    def headline(self) -> HeadlineValidation:
        """What a model document keeps of it."""
        return HeadlineValidation(**self.model_dump(include={"method", "folds", "metrics"}))

    def _summary(self) -> Summary:
        how = f"{self.folds}-fold " * (self.method == "cross_validation") + _METHODS[self.method]
        events = "" if self.patients is None else f" of {self.patients:,} patients"
        events += "" if self.events is None else f" with {self.events:,} events"
        metrics = self.metrics | {
            f"{name} at {part.horizon}": metric
            for part in self.horizons[-1:]
            for name, metric in part.metrics.items()
        }
        notes = [self.comparison.verdict] if self.comparison else []
        if self.comparison and self.comparison.description:
            notes.append(self.comparison.description)
        for each in self.across_sites:
            name = each.metric + ("" if each.horizon is None else f" at {each.horizon}")
            _, low, high = dict(each.new_site).values()
            notes.append(f"A new site can expect {name} from {low:.3f} to {high:.3f}.")
        notes += [f"Warning: {notice.message}" for notice in self.warnings]
        return metric_summary(f"{how} on {self.rows:,} rows{events}", metrics)._replace(notes=notes)


class MeasureOptions(InterpretOptions):
    thresholds: list[Share] | None = Field(
        default=None,
        min_length=1,
        max_length=50,
        description="Risks at which to give net benefit and alerts.",
    )
    horizons: list[Annotated[float, Field(ge=0)]] | None = Field(
        default=None, min_length=1, max_length=20, description="By default, the model's own."
    )


class EvaluateOptions(MeasureOptions):
    """What `POST /models/{id}/evaluate` takes beside the table."""

    subgroups: list[str] | None = Field(
        default=None, max_length=20, description="Columns by which to give the metrics too."
    )
    against: str | None = Field(
        default=None,
        min_length=1,
        description="Another model to compare with, or the column of an existing score.",
    )
    against_type: AgainstType | None = Field(
        default=None,
        description="What `against` is: a model, a column of predictions, or a column of scores "
        "that only rank. By default a column of fractions is taken as risks.",
    )
    against_horizon: float | None = Field(
        default=None, ge=0, description="The time by which the risks in `against` are given."
    )


class RecalibrateOptions(MeasureOptions):
    """What `POST /models/{id}/recalibrate` takes beside the table."""

    name: str | None = Field(default=None, max_length=200, description="A name for the new model.")
    level_only: bool = Field(
        default=False, description="Update the level alone, and keep the coefficients."
    )
    force: bool = Field(
        default=False,
        description="Go on though a column or the follow-up seems to be in another unit or coding. "
        "The new model then carries the warning.",
    )
