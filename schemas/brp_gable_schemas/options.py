"""The options of a fit, defined once for the estimators, the service and the command."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from brp_gable_schemas.base import Schema, Share
from brp_gable_schemas.rules import Conditions
from brp_gable_schemas.table_options import OutcomeType, ReadingOptions, TableOptions

__all__ = ["FitOptions", "Options", "OutcomeType", "ReadingOptions", "TableOptions"]

Method = Literal["brp_gable", "gable", "compact", "points"]
Missing = Literal["indicator", "impute", "drop", "error"]
Penalty = Literal["1se", "min"] | Annotated[float, Field(ge=0)]


class Options(Schema):
    """How a model is built."""

    method: Method = Field(
        default="brp_gable",
        description="brp_gable is the paper's method, gable a single search, "
        "compact a short, calibrated model, and points a score to add up by hand.",
    )
    n_bootstraps: int = Field(default=50, ge=0, description="Bootstrap samples searched for rules.")
    max_rules: int = Field(default=10, ge=1, description="Most rules from one search.")
    max_degree: int = Field(default=2, ge=1, description="Most conditions in a rule.")
    min_support: float = Field(
        default=0.05, gt=0, le=0.5, description="Least share of rows on each side of a cutoff."
    )
    cutoff_spacing: float = Field(
        default=0.2, gt=0, le=1, description="Share of rows between candidate cutoffs."
    )
    linear_terms: bool = Field(default=True, description="Offer linear terms beside the rules.")
    truncation: float = Field(
        default=0.025, ge=0, lt=0.5, description="Share clipped from each end of a linear term."
    )
    cv: int = Field(default=10, ge=2, description="Folds that choose the penalty.")
    penalty: Penalty = Field(default="1se", description="1se, min or a number.")
    candidate_rules: list[Conditions] | None = Field(
        default=None, description="Rules, each a list of conditions, that join the pool."
    )
    missing: Missing = Field(
        default="indicator",
        description="indicator learns what a missing value means, impute fills it, drop leaves "
        "its row out, and error refuses it.",
    )
    max_terms: int | None = Field(
        default=None,
        ge=1,
        le=100,
        description="For compact and points: the most terms. By default it chooses.",
    )
    max_predictors: int | None = Field(
        default=None,
        ge=1,
        le=100,
        description="For compact and points: the most things that must be measured. All summaries "
        "of one code are one, and a formula needs each of its inputs.",
    )
    missing_terms: bool = Field(
        default=True,
        description="For compact and points: allow terms that test whether something was measured.",
    )
    monotone: dict[str, Literal["increasing", "decreasing"]] | None = Field(
        default=None,
        description="For compact and points: predictors with which a prediction moves one way.",
    )
    required: list[str] | None = Field(
        default=None, description="For compact and points: predictors that must be in the model."
    )
    prevalence: Share | None = Field(
        default=None, description="For a case-control sample: the event's true share."
    )
    stability_refits: int = Field(
        default=0, ge=0, le=1000, description="Bootstrap refits from which a risk gets its range."
    )
    random_state: int | None = Field(
        default=0, ge=0, lt=2**63, description="The same seed gives the same model."
    )

    @model_validator(mode="after")
    def _method_can_honour_them(self) -> Self:
        asked = [
            n for n in ("max_terms", "max_predictors", "monotone", "required") if getattr(self, n)
        ]
        asked += [] if self.missing_terms else ["missing_terms"]
        if asked and self.method not in ("compact", "points"):
            raise ValueError(f"`{asked[0]}` needs method=compact or points")
        if self.max_terms and len(set(self.required or ())) > self.max_terms:
            raise ValueError("`max_terms` must leave a term for each of `required`")
        return self


class FitOptions(Options, TableOptions):
    """Everything that `POST /fit` and `brp-gable fit` take beside the table."""

    name: str | None = Field(default=None, max_length=200, description="A name for the model.")
    horizons: list[Annotated[float, Field(ge=0)]] | None = Field(
        default=None, min_length=1, description="Times at which risks are given by default."
    )
    thresholds: list[Share] | None = Field(
        default=None, min_length=1, max_length=50, description="Risks at which to give net benefit."
    )
    validation_folds: int = Field(
        default=5, ge=0, description="Folds that validate the whole procedure; 0 skips that."
    )


class PredictionOptions(Schema):
    """What a scored file and an exported model both take."""

    horizons: list[float] | None = Field(
        default=None, description="Times at which to give risks, in place of the model's own."
    )
    fill_missing: bool | list[str] = Field(
        default=False, description="Assume the training value for all missing features, or these."
    )
