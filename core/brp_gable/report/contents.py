"""All that is known of a model, arranged for a reader."""

import re
from dataclasses import dataclass, field
from functools import cached_property

from brp_gable.model import Model
from brp_gable.scoring.scorer import NOT_VALIDATED
from brp_gable.text.model import ModelText, in_reading_order
from brp_gable.text.values import (
    axis_title,
    group_text,
    listed,
    quartile_text,
    round_times,
    span,
)
from brp_gable_schemas.base import Estimate, Notice
from brp_gable_schemas.card import ModelCard
from brp_gable_schemas.codes import MODEL_CODES, TRUST_CODES
from brp_gable_schemas.display import percent
from brp_gable_schemas.document import Term
from brp_gable_schemas.interpretation import Interpretation
from brp_gable_schemas.tables import ColumnSummary, TableSummary
from brp_gable_schemas.validation import Performance, Recurrence, Validation

METHODS = {
    "brp_gable": "BRP-GABLE, as published",
    "gable": "Plain GABLE",
    "compact": "Compact",
    "points": "Points score",
}
MISSING = {
    "indicator": "Missing predictors stayed missing, and the fit could learn what that means.",
    "impute": "Missing predictors were filled with the median or the commonest level.",
    "drop": "Rows with a missing predictor were left out.",
}
USES = {
    "target": "Outcome",
    "time": "Follow-up time",
    "entry": "Entry time",
    "event": "Event",
    "groups": "Patient",
    "site": "Site",
    "weights": "Sampling weight",
    "temporal": "Date, for the validation",
    "predictor": "Offered, not chosen",
    "left_out": "Left out",
    "unreadable": "Unreadable",
}
BY_CHOICE = ("excluded", "not_in_features")
MOST_BASELINE_STEPS = 400


@dataclass(frozen=True, eq=False)
class Contents:
    """`source` names the file that the metrics come from, if that was not the fit's own table."""

    model: Model
    interpretation: Interpretation | None = None
    validation: Validation | None = None
    data: TableSummary | None = None
    source: str | None = None
    card: ModelCard = field(default_factory=ModelCard)
    name: str | None = None  # If the service has renamed it.

    @cached_property
    def words(self) -> ModelText:
        return ModelText(self.model.document)

    @property
    def title(self) -> str:
        return self.name or self.words.title

    @property
    def file_name(self) -> str:
        return "-".join(re.findall(r"\w+", self.title.lower()))[:60].strip("-") or "model"

    def _option(self, name: str) -> str:
        training = self.model.document.training
        return str(training.options.get(name)) if training else ""

    @property
    def method(self) -> str | None:
        if self.model.document.formula_terms:
            return f"Published {'score' if self.model.scorer.is_score else 'equation'}"
        return METHODS.get(self._option("method"))

    @property
    def missing(self) -> str | None:
        predictors = [column for column in self.columns if column.role == "predictor"]
        if predictors and not any(column.missing for column in predictors):
            return "No predictor has a missing value."
        return MISSING.get(self._option("missing")) if self._has_the_fits_table else None

    @property
    def _has_the_fits_table(self) -> bool:
        return self.source is None and self.model.document.recalibration is None

    @property
    def recalibration(self) -> str | None:
        """What was updated, and on how many rows."""
        if (update := self.model.document.recalibration) is None:
            return None
        events = "" if update.events is None else f" with {update.events:,} events"
        level = f"Its level was set anew on {update.rows:,} rows{events}"
        if update.update == "level":
            return f"{level}, and the coefficients were kept."
        slope = update.competing_slope
        others = "" if slope is None else f", and those of the competing events by {slope:.3g}"
        return f"{level}. The coefficients were multiplied by {update.slope:.3g}{others}."

    @cached_property
    def _all_warnings(self) -> list[Notice]:
        warnings = [*self.model.trust_warnings, *self.model.document.warnings]
        if self.validation:
            warnings = [notice for notice in warnings if notice.code != NOT_VALIDATED.code]
            place = self.source or ("these patients" if self.is_external else None)
            said = set() if place else {notice.code for notice in warnings}
            prefix = f"On {place}: " if place else ""
            warnings += [
                notice.model_copy(update={"message": prefix + notice.message})
                for notice in self.validation.warnings
                if notice.code not in said
            ]
        return list(dict.fromkeys(warnings))

    @property
    def warnings(self) -> list[Notice]:
        """Those that bear on trusting a prediction."""
        return [notice for notice in self._all_warnings if notice.code in TRUST_CODES]

    @property
    def remarks(self) -> list[Notice]:
        return [notice for notice in self._all_warnings if notice.code not in TRUST_CODES]

    @property
    def model_warnings(self) -> list[Notice]:
        """Those and the rest on the model itself, without the remarks on reading its table."""
        return [*self.warnings, *(each for each in self.remarks if each.code in MODEL_CODES)]

    @property
    def is_grouped(self) -> bool:
        has_column = any(column.role == "groups" for column in self.columns)
        return has_column or bool(self.validation and self.validation.patients)

    @property
    def is_weighted(self) -> bool:
        has_column = any(column.role == "weights" for column in self.columns)
        return has_column or bool(self.validation and self.validation.weighted)

    @property
    def fitted_on(self) -> str | None:
        """Rows, unless each is known to be a patient."""
        if (training := self.model.document.training) is None:
            return None
        size = self.validation.sample_size if self.validation else None
        if size and size.patients < training.rows:
            return f"{training.rows:,} rows of {size.patients:,} patients"
        are_patients = self._has_the_fits_table and not self.is_grouped
        return f"{training.rows:,} {'patients' if are_patients else 'rows'}"

    @property
    def is_external(self) -> bool:
        return self.validation is not None and self.validation.method == "external"

    @property
    def headline(self) -> tuple[str, dict[str, Estimate]]:
        """The metrics of the validation that the report shows, and how they were got."""
        if (validation := self.validation or self.model.document.validation) is None:
            return "", {}
        how = {"hold_out": "held out", "cross_validation": "cross-validated"}
        return how.get(validation.method, "on these patients"), validation.metrics

    @cached_property
    def competing(self) -> "Contents | None":
        """Of the model of the competing events."""
        return Contents(Model(document)) if (document := self.model.document.rival) else None

    @cached_property
    def importance(self) -> dict[str, float]:
        """Relative importance by term id, within the term's own model."""
        own = {row["id"]: row["relative_importance"] for row in self.model.importance()["terms"]}
        return own | self.competing.importance if self.competing else own

    @cached_property
    def recurrence(self) -> dict[str, Recurrence]:
        return {found.id: found for found in self.validation.recurrence} if self.validation else {}

    @property
    def subgroups(self) -> list[tuple[str, Performance]]:
        groups = self.validation.subgroups if self.validation else []
        name, level = self.words.name, self.words.level
        return [(group_text(name(g.column), level(g.column, g.group)), g) for g in groups]

    @property
    def sites(self) -> list[tuple[str, Performance]]:
        return [(each.site, each) for each in self.validation.sites] if self.validation else []

    @property
    def periods(self) -> list[tuple[str, Performance]]:
        """Those of `temporal`. A log's own are shown beside its counts."""
        periods = self.validation.periods if self.validation and not self.is_external else []
        return [(each.period, each) for each in periods]

    @cached_property
    def terms(self) -> list[Term]:
        return in_reading_order(self.model.terms)

    @property
    def baseline_steps(self) -> list[tuple[float, float]]:
        """Times with their cumulative hazards: all, or if those would fill pages, round ones."""
        document = self.model.document
        if (baseline := document.baseline) is None:
            return []
        times, end = baseline.times, baseline.max_time
        if len(times) > MOST_BASELINE_STEPS:
            times = sorted({*round_times(end, 100).tolist(), *(document.horizons or ()), end})
        return [(time, baseline.at(time)) for time in times]

    @property
    def columns(self) -> list[ColumnSummary]:
        """The outcome, then the predictors, then those that the reader left out."""
        columns = self.data.columns if self.data else []
        offered = [c for c in columns if c.reason not in BY_CHOICE and not self._is_spare(c)]
        return sorted(offered, key=lambda column: list(USES).index(column.role))

    def _is_spare(self, column: ColumnSummary) -> bool:
        return bool(column.is_summary) and column.name not in self.model.scorer.inputs

    @property
    def spare_summaries(self) -> int:
        """A history gives hundreds, so those that the model does not use are only counted."""
        return sum(map(self._is_spare, self.data.columns if self.data else []))

    @property
    def not_offered(self) -> str:
        columns = self.data.columns if self.data else []
        return listed([column.name for column in columns if column.reason in BY_CHOICE], 30)

    def use_of(self, column: ColumnSummary) -> str:
        if column.role == "predictor" and column.name in self.model.scorer.inputs:
            return "In the model"
        return USES[column.role]

    def name_of(self, column: ColumnSummary) -> str:
        words, name = self.words, column.name
        if column.role == "predictor" and name in words.features:
            return axis_title(words.name(name), words.unit(name))
        if column.role in ("target", "event"):
            return axis_title(words.document.outcome.label or name, words.outcome_unit)
        return axis_title(name, words.time_unit if column.role == "time" else None)

    def values_of(self, column: ColumnSummary) -> str:
        if column.levels:
            return listed([self.words.level(column.name, level) for level in column.levels])
        if column.min is not None and column.max is not None:
            return span(column.min, column.max)
        return ""

    def spread_of(self, column: ColumnSummary) -> list[str]:
        """The median with its quartiles, or the patients of each common level."""
        seen = self.interpretation
        if seen is None or (found := seen.participants) is None:
            return []
        by_role = {"target": found.target}
        if column.type != "date":
            by_role["time"] = found.follow_up
        if quartiles := by_role.get(column.role, found.quartiles.get(column.name)):
            return [quartile_text(*quartiles)]
        return [
            f"{self.words.level(column.name, each.level)}: {each.patients:,} "
            f"({percent(each.patients / seen.rows)})"
            for each in found.levels.get(column.name, [])
        ]
