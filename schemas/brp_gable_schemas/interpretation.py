"""How a model behaves on a table, as aggregates. Small groups are pooled or withheld."""

from pydantic import Field

from brp_gable_schemas.base import Estimate, Level, Notice, Schema, Share, optional
from brp_gable_schemas.display import Summarised, Summary
from brp_gable_schemas.table_options import MatchOptions, OutcomeColumns

SMALLEST_GROUP = 11
Quartiles = tuple[float, float, float]


class LocalEffect(Schema):
    """Accumulated local effects of one feature, on the scale of the linear predictor."""

    x: list[Level] = Field(description="The edges of the intervals, or a feature's levels.")
    effect: list[float]
    window: tuple[float, float] | None = Field(
        default=None, description="The 1st and 99th percentile of a numeric feature: what to draw."
    )
    missing: float | None = optional(description="The effect of a missing value, if it has one.")


def effect_summary(rows: int, effects: dict[str, LocalEffect]) -> Summary:
    table = [["feature", "lowest local effect", "highest"]]
    table += [[n, f"{min(e.effect):+.3g}", f"{max(e.effect):+.3g}"] for n, e in effects.items()]
    return Summary(f"Interpretation on {rows:,} rows", table)


class Overlap(Schema):
    rules: list[str]
    jaccard: list[list[float]] = Field(description="0 for two rules that no patient meets.")


class Pattern(Schema):
    rules: list[str] = Field(description="The rules that these patients meet; they meet no other.")
    patients: int
    pooled: bool = Field(
        default=False,
        description="True for the last entry, if it gathers the rare patterns. It lists no rules.",
    )


class SurvivalCurve(Schema):
    """The share that has not had the event, with a 95% band.

    It is Kaplan and Meier's estimate, or with competing risks 1 less Aalen and Johansen's.
    """

    times: list[float]
    at_risk: list[int]
    survival: list[float]
    low: list[float]
    high: list[float]


class Group(Schema):
    """Some patients and their outcome: a curve, an event rate or a mean."""

    patients: int
    curve: SurvivalCurve | None = optional()
    rate: Estimate | None = optional()
    mean: Estimate | None = optional()


class Split(Schema):
    """Those who meet a rule and those who do not. Null where a group is empty or too small."""

    satisfied: Group | None
    not_satisfied: Group | None


class PenaltyCurve(Schema):
    """The cross-validation that chose the lasso's penalty."""

    penalty: list[float]
    mean_deviance: list[float]
    se_deviance: list[float]
    chosen: float | None = None


class LevelCount(Schema):
    level: Level
    patients: int


class Participants(Schema):
    """Of the values that are known. Rare levels, and columns with few values, are left out."""

    quartiles: dict[str, Quartiles] = Field(description="By numeric predictor.")
    levels: dict[str, list[LevelCount]] = Field(description="By categorical predictor.")
    follow_up: Quartiles | None = optional(description="Of the time to the event or to censoring.")
    target: Quartiles | None = optional(description="Of a continuous outcome.")


class RangePoint(Schema):
    """The medians of a group of patients with similar predictions."""

    predicted: float
    low: float
    high: float


class Interpretation(Summarised, Schema):
    """How a model behaves on a table, as the service stores it: small groups are pooled.

    Attributes
    ----------
    rows, events : int
    ale : dict
        The accumulated local effects of each feature.
    overlap : object
        The Jaccard similarity of each pair of rules.
    patterns : list
        The combinations of rules that patients meet.
    subgroups : dict
        By rule id, the outcomes of those who meet it and of those who do not.
    warnings : list of Notice

    Examples
    --------
    >>> from brp_gable import Interpretation
    >>> answer = {"rows": 40, "ale": {}, "patterns": [], "subgroups": {}}
    >>> Interpretation.model_validate(answer | {"overlap": {"rules": [], "jaccard": []}})
    Interpretation on 40 rows
    """

    rows: int
    events: int | None = None
    participants: Participants | None = optional()
    ale: dict[str, LocalEffect]
    overlap: Overlap
    patterns: list[Pattern] = Field(description="Counts of activation patterns, commonest first.")
    subgroups: dict[str, Split]
    ranges: list[RangePoint] | None = optional(description="For survival, at the last horizon.")
    cross_validation: PenaltyCurve | None = optional()
    warnings: list[Notice] = Field(default=[])

    def _summary(self) -> Summary:
        notes = [f"Warning: {notice.message}" for notice in self.warnings]
        return effect_summary(self.rows, self.ale)._replace(notes=notes)


class InterpretOptions(MatchOptions, OutcomeColumns):
    """What `POST /models/{id}/interpret` takes beside the table."""

    fill_missing: bool | list[str] = Field(
        default=False,
        description="Fill missing values of all features, or of these. Rows that still lack one "
        "are left out.",
    )
    prevalence: Share | None = Field(
        default=None, description="For a case-control sample: the event's true share."
    )
