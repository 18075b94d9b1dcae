"""How well a model predicts: figures and curves that hold aggregates only."""

from typing import Annotated, Literal

from pydantic import Field

from brp_gable_schemas.base import Estimate, Notice, PlainNumber, Schema, optional
from brp_gable_schemas.document import OutcomeSpec
from brp_gable_schemas.tables import OutcomeColumns


class CalibrationPoint(Schema):
    """A group of patients with similar predictions."""

    rows: int
    predicted: float
    observed: Estimate


class NetBenefitPoint(Schema):
    """True positives per patient, less false positives weighted by the threshold's odds."""

    threshold: float
    model: Estimate
    treat_all: float


class Figures(Schema):
    metrics: dict[str, Estimate] = Field(
        description="A metric that these rows cannot give is left out."
    )
    calibration: list[CalibrationPoint] = Field(default=[])
    net_benefit: list[NetBenefitPoint] = Field(default=[])


class HorizonFigures(Figures):
    """How right a survival model's risks are at one time."""

    horizon: PlainNumber
    events: int = Field(description="Events up to the horizon.")


class Performance(Figures):
    """A survival model has its curves under `horizons`."""

    rows: int = Field(description="Rows on which the predictions were scored.")
    events: int | None = None
    horizons: list[HorizonFigures] = Field(default=[])


class Comparison(Performance):
    """A plain model of the same predictors, fitted and scored on the same folds."""

    name: str
    metric: str = Field(description="The metric that `advantage` compares.")
    advantage: Estimate | None = Field(description="Our model's metric less the plain model's.")
    verdict: str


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


class Validation(Performance):
    method: Literal["cross_validation", "hold_out", "external"]
    folds: int | None = optional()
    description: str = Field(description="How the figures were got, in a sentence.")
    outcome: OutcomeSpec
    warnings: list[Notice] = Field(default=[])
    comparison: Comparison | None = optional()
    recurrence: list[Recurrence] = Field(default=[])
    subgroups: list[Subgroup] = Field(default=[])


class EvaluateOptions(OutcomeColumns):
    """What `POST /models/{id}/evaluate` takes beside the table."""

    horizons: list[Annotated[float, Field(ge=0)]] | None = Field(
        default=None, min_length=1, max_length=20, description="By default, the model's own."
    )
    subgroups: list[str] | None = Field(
        default=None, max_length=20, description="Columns by which to give the figures too."
    )
    fill_missing: bool | list[str] = Field(
        default=False,
        description="Fill missing values of all features, or of these. Rows that still lack one "
        "are left out.",
    )
