"""The commands for a finished model: `evaluate`, `recalibrate`, `report`, `predict`, `export`."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from brp_gable import Model
from brp_gable.export import exporter, formats
from brp_gable_schemas.base import Estimate
from brp_gable_schemas.card import CardUpdate
from brp_gable_schemas.display import Summary
from brp_gable_schemas.history import HistoryLayout
from brp_gable_schemas.options import FitOptions, PredictionOptions
from brp_gable_schemas.tables import PredictFileOptions
from brp_gable_schemas.validation import (
    EvaluateOptions,
    Performance,
    RecalibrateOptions,
    Validation,
    metric_summary,
)
from brp_gable_service.cli.common import (
    Dialect,
    Fill,
    History,
    HistoryTable,
    ModelFile,
    ModelOutput,
    Output,
    ReportFile,
    SqlTable,
    TableFile,
    check_outputs,
    in_flags,
    load_settings,
    options_from,
    print_warnings,
    with_flags,
    write_output,
)

MOST_DEFAULT_LEVELS = 6


@with_flags(EvaluateOptions)
def evaluate(
    model: ModelFile,
    file: TableFile,
    history: History = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write all the figures here, as JSON.")
    ] = None,
    **flags: Any,
) -> None:
    """Print how well a model predicts in a file. --against takes a model document or a column."""
    from brp_gable.workflows.reanalysis import Reanalysis

    settings = load_settings()
    options = options_from(EvaluateOptions, flags, settings)
    comparator = _comparator(options)
    check_outputs([output], [model, file, comparator, *(history or ())])
    scored = Model.from_json(model.read_bytes())
    other = Model.from_json(comparator.read_bytes()) if comparator else None
    validation = Reanalysis(
        scored, file, options, settings.table_limits, history or (), other
    ).validation()
    if output:
        output.write_text(validation.model_dump_json(indent=2) + "\n", encoding="utf-8")
    print(validation, *requested_tables(validation, options), sep="\n\n")


def _comparator(options: EvaluateOptions) -> Path | None:
    """The document that `against` names. None leaves the name to the table's columns."""
    name, kind = options.against, options.against_type
    is_file = name and kind is None and Path(name).is_file()
    return Path(name) if name and (is_file or kind == "model") else None


def requested_tables(
    validation: Validation, options: FitOptions | EvaluateOptions | RecalibrateOptions
) -> Iterator[str]:
    """The alerts, and what `--thresholds`, `--temporal` and `--subgroups` add to the summary."""
    thresholds = options.thresholds
    yield from _alerts(validation, "All", validation, thresholds)
    if thresholds:
        yield from _net_benefit(validation, thresholds)
    if validation.periods:
        yield _periods(validation)
    if len(validation.by_predictors) > 1:
        yield _by_predictors(validation)
    # A fit's subgroups are of its own choosing and would fill the screen. The report has them.
    for part in validation.subgroups if isinstance(options, EvaluateOptions) else ():
        group = f"{part.column} {part.group}"
        events = "" if part.events is None else f" with {part.events:,} events"
        title = f"{group}: {part.rows:,} rows{events}"
        metrics = part.metrics | {
            f"{name} at {last.horizon}": metric
            for last in part.horizons[-1:]
            for name, metric in last.metrics.items()
        }
        yield metric_summary(title if metrics else f"{title}, too few for metrics", metrics).text()
        if thresholds:
            yield from _net_benefit(part, thresholds)
            yield from _alerts(validation, group, part, thresholds)
    for site in validation.sites if thresholds else ():
        yield from _alerts(validation, site.site, site, thresholds)


def _alerts(
    validation: Validation, name: str, part: Performance, thresholds: list[float] | None
) -> Iterator[str]:
    from brp_gable.text.alerts import BY_STAY, HEADINGS, over_stays, rows, written

    tables = {"Alerts, with 95% intervals": HEADINGS}
    if basis := over_stays(validation):
        tables[f"Over whole stays. {basis}"] = BY_STAY
    for title, keys in tables.items():
        table = [["patients", "threshold", *keys]]
        for who, threshold, point in rows(validation, [(name, part)], in_full=bool(thresholds)):
            figures, intervals = zip(*(written(point, key) for key in keys), strict=True)
            table += [[who, threshold, *figures], ["", "", *intervals]]
        if table[1:]:
            yield Summary(title, table).text()


def _periods(validation: Validation) -> str:
    from brp_gable.text.metrics import by_subgroup, written

    def cell(metric: Estimate | None, key: str) -> str:
        return "{} ({})".format(*written(metric, key)) if metric else ""

    columns = by_subgroup(validation)
    table = [["period", "rows", *(column.heading for column in columns)]]
    for part in validation.periods:
        cells = (cell(column.of(part).get(column.key), column.key) for column in columns)
        table.append([part.period, f"{part.rows:,}", *cells])
    return Summary("Each period, by a fit on what was known before it", table).text()


def _by_predictors(validation: Validation) -> str:
    from brp_gable.outcomes import OUTCOME_TYPES
    from brp_gable.text.metrics import METRICS

    key, parts = OUTCOME_TYPES[validation.outcome.type].headline_metric, validation.by_predictors
    table = [[str(each.max_predictors), f"{each.metrics[key].estimate:.3f}"] for each in parts]
    if validation.comparison and (other := validation.comparison.metrics.get(key)):
        table.append(["all, with splines", f"{other.estimate:.3f}"])
    return Summary(
        "What --max-predictors would give", [["predictors", METRICS[key].name], *table]
    ).text()


def _net_benefit(found: Performance, thresholds: list[float]) -> Iterator[str]:
    curves = {"Net benefit": found.net_benefit}
    curves |= {f"Net benefit at {each.horizon}": each.net_benefit for each in found.horizons}
    for title, curve in curves.items():
        points = [point for point in curve if point.threshold in thresholds]
        benefits: dict[str, Estimate] = {}
        for point in points:
            threshold = f"threshold {point.threshold:g}"
            benefits[f"model, {threshold}"] = point.model
            benefits[f"treat all, {threshold}"] = Estimate(estimate=point.treat_all)
        if benefits:
            yield metric_summary(title, benefits).text()


@with_flags(RecalibrateOptions)
def recalibrate(
    model: ModelFile,
    file: TableFile,
    history: History = None,
    output: ModelOutput = None,
    report: ReportFile = None,
    **flags: Any,
) -> None:
    """Update a model's level and slope on a file, and print the update's cross-validation."""
    from brp_gable.report import render_report
    from brp_gable.workflows.reanalysis import Reanalysis

    settings = load_settings()
    options = options_from(RecalibrateOptions, flags, settings)
    check_outputs([output, report], [model, file, *(history or ())])
    parent = Model.from_json(model.read_bytes())
    table = Reanalysis(parent, file, options, settings.table_limits, history or ())
    new, validation, seen, data = table.recalibration()
    if output:
        output.write_text(new.to_json() + "\n", encoding="utf-8")
    summary = validation.model_copy(update={"warnings": new.document.warnings})
    print(new, summary, *requested_tables(validation, options), sep="\n\n")
    if report:
        page = render_report(new, interpretation=seen, validation=validation, data=data)
        report.write_text(page, encoding="utf-8")


@with_flags(EvaluateOptions)
def report(
    model: ModelFile,
    file: TableFile,
    output: Annotated[Path, typer.Option("--output", "-o", help="Write the HTML here.")],
    history: History = None,
    card: Annotated[
        Path | None,
        typer.Option(exists=True, dir_okay=False, help="The model card's written fields, as JSON."),
    ] = None,
    **flags: Any,
) -> None:
    """Write a model's report. Its metrics are from the file's outcomes, not cross-validated."""
    from brp_gable.report.rendering import report_of
    from brp_gable.workflows.reanalysis import Reanalysis
    from brp_gable_service.options import refusing

    settings = load_settings()
    options = options_from(EvaluateOptions, flags, settings)
    comparator = _comparator(options)
    check_outputs([output], [model, file, comparator, card, *(history or ())])
    with refusing("invalid_option", f"{card} is not a usable model card."):
        written = CardUpdate.model_validate_json(card.read_bytes()) if card else None
    scored = Model.from_json(model.read_bytes())
    few_levels = [
        feature.name
        for feature in scored.features
        if feature.type == "categorical" and len(feature.levels) <= MOST_DEFAULT_LEVELS
    ]
    if options.subgroups is None:
        options = options.model_copy(update={"subgroups": few_levels})
    other = Model.from_json(comparator.read_bytes()) if comparator else None
    # A file's name need not be valid text.
    name = file.name.encode(errors="replace").decode()
    table = Reanalysis(scored, file, options, settings.table_limits, history or (), other)
    output.write_text(report_of(table.report_contents(name, written)), encoding="utf-8")


@with_flags(PredictFileOptions)
def predict(
    model: ModelFile,
    file: TableFile,
    history: History = None,
    output: Output = None,
    fill: Fill = None,
    **flags: Any,
) -> None:
    """Write the file's rows as CSV, each with its prediction or its error, and a summary."""
    from brp_gable.workflows.scored_file import predict_file

    flags["fill_missing"] = flags["fill_missing"] or fill
    settings = load_settings()
    options = options_from(PredictFileOptions, flags, settings)
    check_outputs([output], [model, file, *(history or ())])
    loaded = Model.from_json(model.read_bytes())
    result = predict_file(loaded, file, options, settings.table_limits, history or ())
    write_output(output, result.csv)
    print_warnings(result.warnings)
    if result.failed:
        counts = f"{result.failed:,} of {result.summary.rows:,} rows"
        print(f"Warning: {counts} have no prediction. See their `error`.", file=sys.stderr)
    print(in_flags(str(result.summary)), file=sys.stderr)


@with_flags(PredictionOptions, HistoryLayout)
def export(
    model: ModelFile,
    dialect: Dialect = None,
    table: SqlTable = None,
    history_table: HistoryTable = None,
    fill: Fill = None,
    model_id: Annotated[str | None, typer.Option(help="An id for the heading.")] = None,
    format: Annotated[str, typer.Option(help=f"Either {' or '.join(formats())}.")] = "sql",
    output: Output = None,
    **flags: Any,
) -> None:
    """Write a model as PMML, or as a SELECT that predicts for each row of a table."""
    flags["fill_missing"] = flags["fill_missing"] or fill
    flags |= {
        "dialect": dialect,
        "table": table,
        "history_table": history_table,
        "model_id": model_id,
    }
    options = options_from(exporter(format).options, flags)
    check_outputs([output], inputs=[model])
    text = Model.from_json(model.read_bytes()).export(format, **dict(options))
    write_output(output, text.encode())
