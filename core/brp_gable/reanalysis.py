"""A finished model on any file that has its features and its outcome."""

from collections.abc import Sequence
from pathlib import Path

from brp_gable.interpretation import aggregate
from brp_gable.model import Model
from brp_gable.report import render_report
from brp_gable.tables import columns_for, prepare_table_for, read_table
from brp_gable.tables.checks.summary import condensed
from brp_gable.validation.external import evaluate_dataset, usable_dataset
from brp_gable_schemas.base import Notice
from brp_gable_schemas.interpretation import Interpretation, InterpretOptions
from brp_gable_schemas.tables import TableLimits
from brp_gable_schemas.validation import Validation


class Reanalysis:
    def __init__(
        self,
        model: Model,
        source: bytes | Path,
        options: InterpretOptions,
        limits: TableLimits,
        subgroups: Sequence[str] = (),
    ) -> None:
        self.model, self.fill_missing, self.subgroups = model, options.fill_missing, subgroups
        self.prevalence = options.prevalence
        table = read_table(source, options, limits, columns_for(model, options))
        self.table = prepare_table_for(model, table, options, extra=subgroups)

    def validation(
        self, horizons: list[float] | None, thresholds: list[float] | None = None
    ) -> Validation:
        asked = horizons, self.subgroups, self.fill_missing, thresholds, self.prevalence
        found = evaluate_dataset(self.model, self.table.dataset, *asked)
        return found.model_copy(update={"warnings": self._with_reading(found.warnings)})

    def interpretation(self) -> Interpretation:
        data, notices = usable_dataset(self.model, self.table.dataset, self.fill_missing)
        found = aggregate(self.model, data, prevalence=self.prevalence)
        return found.model_copy(update={"warnings": self._with_reading(notices + found.warnings)})

    def report(
        self, horizons: list[float] | None, source: str, thresholds: list[float] | None = None
    ) -> str:
        data, _ = usable_dataset(self.model, self.table.dataset, self.fill_missing)
        used = {"rows_used": len(data), "events": data.outcome.events}
        return render_report(
            self.model,
            validation=self.validation(horizons, thresholds),
            interpretation=aggregate(self.model, data, prevalence=self.prevalence),
            data=self.table.summary.model_copy(update=used),
            source=source,
        )

    def _with_reading(self, notices: list[Notice]) -> list[Notice]:
        """Leaves out a warning of the reading that the work has already given."""
        said = {(notice.code, notice.feature) for notice in notices}
        others = [one for one in self.table.warnings if (one.code, one.feature) not in said]
        return notices + condensed(others)
