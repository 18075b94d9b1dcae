"""A table of stays, read for a finished model on the schedule that it remembers."""

from brp_gable.errors import DataError
from brp_gable.model import Model
from brp_gable.tables.design import selected_rows
from brp_gable.tables.naming import check_schedule
from brp_gable.tables.stays import Chosen, with_schedule
from brp_gable.tables.table import Table
from brp_gable_schemas.history import AS_OF_COLUMN, HistoryLayout, window_micros, window_text
from brp_gable_schemas.table_options import OutcomeColumns


def on_schedule(model: Model, options: Chosen) -> Chosen:
    """With the model's schedule wherever the options say nothing, unless `target` is at hand."""
    spec = model.document.outcome.model_dump()
    if "schedule" in spec and not getattr(options, "target", None):
        own = spec["schedule"] | {"event": spec["target"]}
        within = getattr(options, "within", None) or own["within"]
        if window_micros(within) != window_micros(own["within"]):
            message = f"The model predicts the event within {window_text(own['within'])}."
            raise DataError("invalid_options", f"{message} Leave `within` out.")
        unsaid = {name: own[name] for name, value in options if name in own and value is None}
        options = options.model_copy(update=unsaid)
    check_schedule(options, has_outcome=isinstance(options, OutcomeColumns))
    return options


def as_predictions(model: Model, table: Table, asked: Chosen) -> tuple[Table, Chosen]:
    """A row for each step of each stay, unless the table has a row for each prediction."""
    options, layout = on_schedule(model, asked), model.document.history or HistoryLayout()
    if not options.every:
        return table, options
    as_of = options.as_of or layout.as_of or AS_OF_COLUMN
    if asked.every and table.has(as_of):
        message = f"The table has its times of prediction in '{as_of}', so it takes no `every`."
        raise DataError("invalid_options", message)
    if isinstance(options, OutcomeColumns):
        table = table.filter(selected_rows(table, options))
    elif not (asked.start or asked.end or asked.every):
        has_stays = table.has(options.start or "") or table.has(options.end or "")
        if table.has(as_of) or asked.as_of or not has_stays:
            return table, asked
    return with_schedule(table, options, layout)
