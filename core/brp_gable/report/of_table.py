"""A finished model's report on any table that has its features and its outcome."""

from brp_gable.interpretation import aggregate
from brp_gable.model import Model
from brp_gable.report.rendering import render_report
from brp_gable.tables import prepare_table_for
from brp_gable.tables.table import Table
from brp_gable.validation.external import evaluate_dataset, usable_dataset
from brp_gable_schemas.validation import EvaluateOptions

MOST_DEFAULT_LEVELS = 6


def report_on_table(model: Model, table: Table, options: EvaluateOptions, source: str) -> str:
    subgroups = options.subgroups
    if subgroups is None:
        subgroups = [
            feature.name
            for feature in model.features
            if feature.type == "categorical" and len(feature.levels) <= MOST_DEFAULT_LEVELS
        ]
    prepared = prepare_table_for(model, table, options, extra=subgroups)
    validation = evaluate_dataset(
        model, prepared.dataset, options.horizons, subgroups, options.fill_missing
    )
    data, _ = usable_dataset(model, prepared.dataset, options.fill_missing)
    said = {(notice.code, notice.feature) for notice in validation.warnings}
    reading = [one for one in prepared.warnings if (one.code, one.feature) not in said]
    used = {"rows_used": len(data), "events": data.outcome.events}
    return render_report(
        model,
        interpretation=aggregate(model, data),
        validation=validation.model_copy(update={"warnings": [*validation.warnings, *reading]}),
        data=prepared.summary.model_copy(update=used),
        source=source,
    )
