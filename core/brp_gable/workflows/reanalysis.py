"""A finished model on any file that has its features and its outcome."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

from brp_gable.dataset import Dataset
from brp_gable.errors import DataError
from brp_gable.interpretation import aggregate
from brp_gable.model import Model
from brp_gable.report.contents import Contents
from brp_gable.tables.cells import Cells
from brp_gable.tables.checks import condensed
from brp_gable.tables.reading import read_table
from brp_gable.validation.against import Against, OtherModel, ScoreColumn, check_against
from brp_gable.validation.external import evaluate_dataset, usable_dataset
from brp_gable.workflows.for_model import (
    columns_for,
    prepare_table_for,
    read_score,
    refuse_unreadable,
    with_history,
)
from brp_gable.workflows.matching import by_model_names, mismatch_warnings, read_features
from brp_gable.workflows.schedules import as_predictions, on_schedule
from brp_gable_schemas.base import Notice
from brp_gable_schemas.card import ModelCard
from brp_gable_schemas.interpretation import Interpretation, InterpretOptions
from brp_gable_schemas.tables import TableLimits, TableSummary
from brp_gable_schemas.validation import EvaluateOptions, RecalibrateOptions, Validation

Asked = TypeVar("Asked", bound=InterpretOptions)
_MEASURING = {"horizons", "subgroups", "fill_missing", "thresholds", "prevalence"}


class Update(NamedTuple):
    """A recalibrated model, with all that is kept of its table."""

    model: Model
    validation: Validation
    interpretation: Interpretation
    data: TableSummary


class Reanalysis(Generic[Asked]):
    def __init__(
        self,
        model: Model,
        source: bytes | Path,
        options: Asked,
        limits: TableLimits,
        history: Sequence[Any] = (),
        other: Model | None = None,
    ) -> None:
        """`other` is the model that `options.against` names, if it names one."""
        options = by_model_names(options, [model, *filter(None, [other])])
        table = read_table(source, options, limits, columns_for(model, on_schedule(model, options)))
        table, options = as_predictions(model, table, options)
        self.model, self.options = model, options
        table, unmatched = with_history([model, *filter(None, [other])], table, history, options)
        if count := unmatched.sum():
            message = f"{count:,} rows were left out, as the history has nothing of their patients."
            notices = [*table.notices, Notice(code="no_history", message=message)]
            table = replace(table.filter(~unmatched), notices=notices)
        subgroups = getattr(options, "subgroups", None) or ()
        self.table = prepare_table_for(model, table, options, extra=subgroups)
        self.against = None
        if isinstance(options, EvaluateOptions):
            self.against = _against(self.table.cells, options, other)
        if isinstance(self.against, OtherModel):
            self.table.warnings.extend(mismatch_warnings(self.against.inputs))

    def validation(self: "Reanalysis[EvaluateOptions]") -> Validation:
        asked = self.options.model_dump(include=_MEASURING, exclude_none=True)
        found = evaluate_dataset(self.model, self.table.dataset, **asked, against=self.against)
        return found.model_copy(update={"warnings": self._with_reading(found.warnings)})

    def interpretation(self) -> Interpretation:
        data, notices = usable_dataset(self.model, self.table.dataset, self.options.fill_missing)
        found = aggregate(self.model, data, prevalence=self.options.prevalence)
        return found.model_copy(update={"warnings": self._with_reading(notices + found.warnings)})

    def report_contents(
        self: "Reanalysis[EvaluateOptions]", source: str, card: ModelCard | None
    ) -> Contents:
        fill_missing = self.options.fill_missing
        data, _ = usable_dataset(self.model, self.table.dataset, fill_missing, self.against)
        validation, (seen, summary) = self.validation(), self._described(self.model, data)
        return Contents(self.model, seen, validation, summary, source, card or ModelCard())

    def recalibration(self: "Reanalysis[RecalibrateOptions]", parent: str | None = None) -> Update:
        """`parent` is the model's id in the service."""
        from brp_gable.recalibration import update_model  # It loads the fitting code.

        model, data = self.model, self.table.dataset
        inputs = model.scorer.read_predictors(data, self.options.fill_missing)
        new, validation, rows = update_model(
            model, inputs, data.outcome, self.options, parent, self._with_reading
        )
        return Update(new, validation, *self._described(new, data.take(rows)))

    def _described(self, model: Model, data: Dataset) -> tuple[Interpretation, TableSummary]:
        seen = aggregate(model, data, prevalence=self.options.prevalence)
        used = {"rows_used": len(data), "events": data.outcome.events}
        return seen, self.table.summary.model_copy(update=used)

    def _with_reading(self, notices: list[Notice]) -> list[Notice]:
        """Leaves out a warning of the reading that the work has already given."""
        said = {(notice.code, notice.feature) for notice in notices}
        others = [one for one in self.table.warnings if (one.code, one.feature) not in said]
        return notices + condensed(others)


def _against(cells: Cells, options: EvaluateOptions, other: Model | None) -> Against | None:
    name, kind, horizon = options.against, options.against_type, options.against_horizon
    check_against(name is not None, other is not None, kind, horizon)
    if name is None:
        return None
    if other is None:
        column = cells.table.require(name, "`against` (there is no such model either)")
        return ScoreColumn(column.name, read_score(cells, column), kind, horizon)
    if kind is None and cells.table.find(name):
        message = f"'{name}' names both a model and a column. Say which in `against_type`."
        raise DataError("invalid_options", message)
    inputs = read_features(other, cells, options.fill_missing)
    refuse_unreadable(cells, inputs)
    return OtherModel(other.document.name or name, other, inputs)
