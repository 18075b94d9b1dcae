"""The model document: all that a prediction needs, as readable JSON."""

import math
from bisect import bisect_right
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, JsonValue, field_validator, model_validator

from brp_gable_schemas.base import Notice, Number, PlainNumber, Schema, optional
from brp_gable_schemas.features import CategoricalFeature, Feature, NumericFeature
from brp_gable_schemas.history import Definition, HistoryLayout
from brp_gable_schemas.outcomes import (
    BinaryOutcome,
    CompetingRisksOutcome,
    ContinuousOutcome,
    OutcomeSpec,
    SurvivalOutcome,
    TimeToEvent,
)
from brp_gable_schemas.provenance import HeadlineValidation, Parent, Recalibration, Training
from brp_gable_schemas.risk_table import MOST_TOTALS, POINT_DECIMALS, RiskTable
from brp_gable_schemas.rules import LEVEL_OPERATORS, MISSING_OPERATORS, Condition
from brp_gable_schemas.terms import FormulaTerm, LinearTerm, RuleTerm, Term

# Pickles of earlier releases look for the document's parts here.
__all__ = [
    "FORMAT_VERSION",
    "Baseline",
    "BinaryOutcome",
    "CategoricalFeature",
    "CompetingModel",
    "CompetingRisksOutcome",
    "ContinuousOutcome",
    "Feature",
    "HeadlineValidation",
    "LinearTerm",
    "ModelDocument",
    "NumericFeature",
    "OutcomeSpec",
    "Parent",
    "Recalibration",
    "RuleTerm",
    "Stability",
    "SurvivalOutcome",
    "Term",
    "Training",
]

FORMAT_VERSION = 4


class Baseline(Schema):
    """Breslow's cumulative hazard for a patient whose linear predictor is `reference`."""

    reference: Number
    max_time: PlainNumber
    times: list[Number]
    cumulative_hazard: list[Number]
    stated: bool | None = optional(description="From a paper: known at `times` and at no other.")

    @model_validator(mode="after")
    def _is_a_rising_step_function(self) -> Self:
        if len(self.times) != len(self.cumulative_hazard):
            raise ValueError("times and cumulative_hazard differ in length")
        if any(later <= earlier for earlier, later in pairwise(self.times)):
            raise ValueError("times must rise")
        if any(later < earlier for earlier, later in pairwise([0.0, *self.cumulative_hazard])):
            raise ValueError("cumulative_hazard must start at 0 or above and never fall")
        if not self.times or self.times[0] < 0 or self.times[-1] > self.max_time:
            raise ValueError("there must be times, all between 0 and max_time")
        return self

    def at(self, time: float) -> float:
        steps = bisect_right(self.times, time)
        return self.cumulative_hazard[steps - 1] if steps else 0.0


class CompetingModel(Schema):
    """The cause-specific Cox model of all competing events together."""

    terms: list[Term]
    baseline: Baseline


class Stability(Schema):
    """How far a patient's linear predictor moves when the model is built again.

    The variance is z'Sz + `residual_variance`. S is `covariance`, and z is 1 followed by each
    term's contribution less the average patient's.
    """

    refits: int = Field(ge=1)
    simulated_coverage: Number = Field(
        ge=0, le=1, description="The share of true values that such ranges held in simulations."
    )
    covariance: list[list[Annotated[Number, Field(gt=-1e100, lt=1e100)]]]
    residual_variance: Number = Field(ge=0, lt=1e250)
    baseline_variance: list[tuple[PlainNumber, Annotated[Number, Field(ge=0, le=1e6)]]] | None = (
        optional(description="From each time on, what the baseline hazard adds to that variance.")
    )


class ModelDocument(Schema):
    format: Literal["brp-gable-model"]
    format_version: Literal[1, 2, 3, 4]
    name: str | None = optional(max_length=200)
    source: str | None = optional(max_length=2000, description="Where it was published.")
    outcome: OutcomeSpec
    outcome_range: tuple[PlainNumber, PlainNumber] | None = optional(
        description="Of an amount in training, if the terms can add up to a value outside it."
    )
    features: list[Feature]
    history: HistoryLayout | None = optional(description="How the fit joined its history.")
    intercept: Number
    terms: list[Term]
    horizons: list[PlainNumber] | None = optional(description="Where risks are given by default.")
    warnings: list[Notice] = Field(default=[], exclude_if=lambda notices: not notices)
    validation: HeadlineValidation | None = optional()
    training: Training | None = optional()
    recalibration: Recalibration | None = optional()
    metadata: dict[str, JsonValue] | None = optional(description="Yours: kept as it is.")
    baseline: Baseline | None = optional()
    risk_table: RiskTable | None = optional(
        description="A published score's predictions, by total. Any other total has none."
    )
    competing: CompetingModel | None = optional()
    stability: Stability | None = optional()

    @property
    def all_terms(self) -> list[Term]:
        """The event's terms, and those of any competing events."""
        return self.terms + self.competing.terms if self.competing else self.terms

    @property
    def definitions(self) -> dict[str, Definition]:
        return {each.name: each.definition for each in self.features if each.definition}

    @property
    def point_worth(self) -> float | None:
        """In a score, what one point adds to the linear predictor."""
        items = (term for term in self.terms if not isinstance(term, LinearTerm))
        return next((item.coefficient / item.points for item in items if item.points), None)

    @property
    def formula_terms(self) -> list[FormulaTerm]:
        """All the terms of a published model, and none of any other."""
        return [term for term in self.all_terms if isinstance(term, FormulaTerm)]

    @property
    def point_decimals(self) -> int:
        """Those to which a total is rounded."""
        is_whole = all(float(getattr(term, "points", 0) or 0).is_integer() for term in self.terms)
        return 0 if is_whole else POINT_DECIMALS

    @property
    def is_measured(self) -> bool:
        """A published model has no average patient and no importance until it is recalibrated."""
        return all(term.importance is not None for term in self.terms)

    @property
    def rival(self) -> "ModelDocument | None":
        """The model of the competing events, as a survival model of its own."""
        if self.competing is None or not isinstance(self.outcome, CompetingRisksOutcome):
            return None
        own = {"outcome": self.outcome.rival, "intercept": 0.0, "competing": None}
        return self.model_copy(update=own | dict(self.competing))

    @property
    def _is_published(self) -> bool:
        is_stated = self.risk_table is not None or (self.baseline and self.baseline.stated)
        numeric = (each for each in self.features if isinstance(each, NumericFeature))
        return bool(is_stated or self.source or self.formula_terms or any(f.range for f in numeric))

    @property
    def _least_version(self) -> int:
        """So that an older release refuses exactly the documents that it would misread."""
        if self.outcome.schedule or self._is_published or getattr(self.outcome, "entry", None):
            return 4
        if self.outcome_range or any(feature.formula for feature in self.features):
            return 4
        if self.history or any(f.definition or f.empty_share is not None for f in self.features):
            return 3
        rules = [term for term in self.terms if term.kind == "rule"]
        has_later_key = self.competing or self.stability or self.recalibration
        has_sets = any(test.op == "in" for rule in rules for test in rule.conditions)
        is_score = any(rule.points for rule in rules)
        models_missing = any(feature.missing_share for feature in self.features)
        return 2 if has_later_key or has_sets or is_score or models_missing else 1

    @classmethod
    def of(cls, **fields: Any) -> Self:
        """In the lowest format version that holds these fields."""
        version = cls.model_construct(**fields)._least_version
        return cls(**fields | {"format": "brp-gable-model", "format_version": version})

    def revised(self, **changes: Any) -> Self:
        return self.of(**dict(self) | changes)

    @field_validator("format_version", mode="before")
    @classmethod
    def _version_is_known(cls, version: Any) -> Any:
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise ValueError(
                f"version {version} is newer than this release reads ({FORMAT_VERSION}): "
                "upgrade brp-gable"
            )
        return version

    @model_validator(mode="after")
    def _terms_fit_the_features(self) -> Self:
        features = {feature.name: feature for feature in self.features}
        if len(features) < len(self.features):
            raise ValueError("a feature is listed twice")
        if self.definitions and not features.keys().isdisjoint(("history", "as_of")):
            raise ValueError("beside a definition, no feature may be named history or as_of")
        if len({"intercept", *(term.id for term in self.all_terms)}) <= len(self.all_terms):
            raise ValueError("each term needs an id of its own, other than 'intercept'")
        for term in self.all_terms:
            for name in term.features:
                if name not in features:
                    raise ValueError(f"term {term.id} uses '{name}', which is not in features")
            if isinstance(term, FormulaTerm):
                continue
            if isinstance(term, RuleTerm):
                for condition in term.conditions:
                    _check_condition(term.id, condition, features[condition.feature])
            elif features[term.feature].type != "numeric":
                raise ValueError(f"linear term {term.id} needs a numeric feature")
            elif features[term.feature].missing_share and term.mean is None:
                raise ValueError(f"linear term {term.id} needs its mean, for missing values")
        if not abs(self.intercept) + sum(term.reach for term in self.all_terms) < 1e300:
            raise ValueError("the coefficients are so large that a prediction would overflow")
        return self

    @model_validator(mode="after")
    def _formulas_stand_alone(self) -> Self:
        if not (terms := self.formula_terms):
            if any(each.type == "numeric" and each.min is None for each in self.features):
                raise ValueError("a numeric feature needs min and max")
            if self.risk_table is not None or (self.baseline and self.baseline.stated):
                raise ValueError("a risk_table or a stated baseline needs formula terms")
            return self
        if len(terms) < len(self.all_terms) or self.competing or self.stability:
            raise ValueError("formula terms take no other terms, competing events or stability")
        if any(each.fill is not None or each.missing_share for each in self.features):
            raise ValueError("formula terms need every value, so no feature may have a fill")
        is_stated = self.risk_table is not None or bool(self.baseline and self.baseline.stated)
        if len({term.sd is None for term in terms}) > 1 or (is_stated and self.is_measured):
            raise ValueError("either every term has mean and sd and no risk is stated, or none has")
        steps = [abs(round((term.points or 0) * 10**POINT_DECIMALS)) for term in terms]
        if sum(steps) > MOST_TOTALS * math.gcd(*steps):
            raise ValueError(f"the points allow over {MOST_TOTALS:,} totals: write an equation")
        return self

    @model_validator(mode="after")
    def _points_agree_with_the_coefficients(self) -> Self:
        points = [getattr(term, "points", None) for term in self.all_terms]
        if all(each is None for each in points):
            return self
        if not all(points) or self.competing:
            raise ValueError("in a score every term is a rule with points, and no event competes")
        worth = self.point_worth or 0
        shares = (term.coefficient / (n or 1) for term, n in zip(self.terms, points, strict=True))
        # A published score may count downwards, as the Glasgow Coma Scale does.
        is_usable = worth > 0 or (worth < 0 and isinstance(self.terms[0], FormulaTerm))
        if not is_usable or not all(math.isclose(share, worth, rel_tol=1e-9) for share in shares):
            raise ValueError("each coefficient must be its points times one positive number")
        return self

    @model_validator(mode="after")
    def _stability_fits_the_terms(self) -> Self:
        if self.stability is None:
            return self
        rows, size = self.stability.covariance, len(self.terms) + 1
        if {len(rows), *map(len, rows)} != {size} or self.competing:
            raise ValueError("stability needs a row and a column for the level and for each term")
        if any(b[0] <= a[0] for a, b in pairwise(self.stability.baseline_variance or ())):
            raise ValueError("the times of baseline_variance must rise")
        return self

    @model_validator(mode="after")
    def _version_covers_the_content(self) -> Self:
        if self.format_version < (needed := self._least_version):
            raise ValueError(f"what this model uses needs format_version {needed}")
        return self

    @model_validator(mode="after")
    def _baseline_fits_the_outcome(self) -> Self:
        if (ends := self.outcome_range) and (
            self.outcome.type != "continuous" or ends[0] > ends[1]
        ):
            raise ValueError("outcome_range is for an amount, and goes from low to high")
        if isinstance(self.outcome, CompetingRisksOutcome) != (self.competing is not None):
            raise ValueError("a competing-risks model needs `competing`, and no other has it")
        if self.risk_table is not None:
            return self._table_fits_the_outcome(self.risk_table)
        if isinstance(self.outcome, TimeToEvent) != (self.baseline is not None):
            raise ValueError("a survival model needs a baseline, and no other model has one")
        if self.baseline is None:
            if self.horizons is not None:
                raise ValueError("only a survival model has horizons")
        elif not all(0 <= horizon <= self.baseline.max_time for horizon in self.horizons or []):
            raise ValueError("horizons must lie between 0 and the baseline's max_time")
        elif self.baseline.stated and not {*(self.horizons or ())} <= {*self.baseline.times}:
            raise ValueError("horizons must be among the times of a stated baseline")
        return self

    def _table_fits_the_outcome(self, table: RiskTable) -> Self:
        if self.point_worth is None or self.baseline or self.stability:
            raise ValueError("a risk_table needs points, and takes no baseline and no stability")
        times = self.horizons or []
        if bool(times) != (isinstance(self.outcome, TimeToEvent) and bool(table)):
            raise ValueError("the risks of a survival score need horizons, and no others have any")
        if any(later <= earlier for earlier, later in pairwise([0, *times])):
            raise ValueError("horizons must be above 0, and rise")
        for band in table:
            if len(band.risks) != (len(times) or 1):
                raise ValueError(f"the totals '{band.totals}' need one risk at each horizon")
            is_amount = isinstance(self.outcome, ContinuousOutcome)
            if not (is_amount or all(a <= b for a, b in pairwise([0, *band.risks, 1]))):
                raise ValueError(
                    f"a risk for the totals '{band.totals}' must be a fraction from 0 to 1, such "
                    "as 0.22 for 22%, and cannot fall with time"
                )
        return self


def _check_condition(term_id: str, condition: Condition, feature: Feature) -> None:
    if condition.op in MISSING_OPERATORS:
        if not feature.missing_share:
            raise ValueError(f"for term {term_id}'s test, '{feature.name}' needs missing_share")
    elif (condition.op in LEVEL_OPERATORS) != isinstance(feature, CategoricalFeature):
        raise ValueError(f"term {term_id}: '{condition.op}' does not suit a {feature.type} feature")
    if isinstance(feature, CategoricalFeature) and not {*condition.values} <= {*feature.levels}:
        raise ValueError(f"term {term_id} tests a level that '{feature.name}' does not list")
