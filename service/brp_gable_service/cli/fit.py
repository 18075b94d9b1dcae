"""`brp-gable fit` and `inspect`: a model from a file, and how a fit would read that file."""

import codecs
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from brp_gable import Model
from brp_gable.progress import Progress
from brp_gable.text.model import outcome_name
from brp_gable.text.values import listed
from brp_gable_schemas.display import Summary, percent, printable
from brp_gable_schemas.history import CodeSummary
from brp_gable_schemas.options import FitOptions
from brp_gable_schemas.rules import value_text
from brp_gable_schemas.table_options import TableOptions
from brp_gable_schemas.tables import ColumnSummary, Inspection
from brp_gable_service.cli.common import (
    COMPILING,
    History,
    ModelOutput,
    ReportFile,
    TableFile,
    check_outputs,
    in_flags,
    load_settings,
    options_from,
    print_warnings,
    with_flags,
)
from brp_gable_service.cli.models import requested_tables

MOST_LISTED_CODES = 100


@with_flags(FitOptions)
def fit(
    file: TableFile,
    history: History = None,
    output: ModelOutput = None,
    report: ReportFile = None,
    **flags: Any,
) -> None:
    """Fit a model and print its terms. Give --target, or --time and --event."""
    from brp_gable.kernels.cache import kernels_are_cached
    from brp_gable.workflows.cohorts import read_for_fit
    from brp_gable_service.options import check_fit_options

    settings = load_settings()
    options = options_from(FitOptions, flags, settings)
    check_fit_options(options, settings)
    check_outputs([output, report], [file, *(history or ()), *(flags["definitions"] or ())])
    table = read_for_fit(file, options, settings.table_limits, history or ())
    if not kernels_are_cached():
        print(COMPILING, file=sys.stderr)
    with _progress_bar() as progress:
        from brp_gable.workflows.analysis import analyse

        analysis = analyse(table.dataset, options, table.warnings, progress, settings.fit_threads)
    model = analysis.model
    if output:
        output.write_text(model.to_json() + "\n", encoding="utf-8")
    print_warnings(model.document.warnings)
    print(model, *_validation_lines(model), sep="\n")
    if analysis.validation:
        for text in requested_tables(analysis.validation, options):
            print(f"\n{text}")
    if report:
        from brp_gable.report.contents import Contents
        from brp_gable.report.rendering import report_of

        contents = Contents(model, analysis.interpretation, analysis.validation, table.summary)
        report.write_text(report_of(contents), encoding="utf-8")


def _validation_lines(model: Model) -> Iterator[str]:
    headline = model.document.validation
    if headline is None:
        return
    folds = f"Cross-validated in {headline.folds} folds"
    yield f"\n{'On a hold-out' if headline.method == 'hold_out' else folds} (95% interval):"
    for name, metric in headline.metrics.items():
        interval = "" if metric.low is None else f" ({metric.low:.3f} to {metric.high:.3f})"
        yield f"  {name.replace('_', ' ')}: {metric.estimate:.3f}{interval}"


@contextmanager
def _progress_bar() -> Iterator[Progress]:
    from rich import console, progress

    columns = (
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.description}", markup=False),
    )
    with progress.Progress(*columns, console=console.Console(stderr=True)) as bar:
        task = bar.add_task("starting", total=1)
        yield Progress(lambda stage, done: bar.update(task, description=stage, completed=done))
        bar.update(task, description="done", completed=1)


def define(
    file: Annotated[
        Path, typer.Argument(exists=True, dir_okay=False, help="The score or equation, as JSON.")
    ],
    output: ModelOutput = None,
) -> None:
    """Make a model of a published score or equation, and print its terms."""
    check_outputs([output], [file])
    model = Model.define(file.read_bytes().removeprefix(codecs.BOM_UTF8))
    if output:
        output.write_text(model.to_json() + "\n", encoding="utf-8")
    print(model)
    print_warnings(model.document.warnings)


@with_flags(TableOptions)
def inspect(
    file: TableFile,
    history: History = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, as the API does.")] = False,
    **flags: Any,
) -> None:
    """Show each column's role, type, levels and missing count, a history's codes, and warnings."""
    from brp_gable.workflows.cohorts import inspect_file

    options = options_from(TableOptions, flags)
    found = inspect_file(file, options, load_settings().table_limits, history or ())
    if as_json:
        print(found.model_dump_json(indent=2))
    else:
        print(*map(printable, _lines(found)), sep="\n")


def _lines(found: Inspection) -> Iterator[str]:
    source = found.source.model_dump().items()
    yield "File: " + ", ".join(f"{key.replace('_', ' ')} {value!r}" for key, value in source)
    events = "" if found.events is None else f", {found.events:,} events"
    yield f"Rows: {found.rows} read, {found.rows_used} used{events}"
    if outcome := found.outcome:
        positive = getattr(outcome, "positive", None)
        meaning = "" if positive is None else f", where {positive!r} is the event"
        yield f"Outcome: {outcome.type}{meaning}"
        if schedule := outcome.schedule:
            yield f"Each row is a prediction, every {schedule.every}, of {outcome_name(outcome)}"
        elif sum(column.role == "time" for column in found.columns) > 1:
            spec = outcome.model_dump()
            unit = f", in {spec['time_unit']}" if spec.get("time_unit") else ""
            yield f"Follow-up: {spec['time']}{unit}"
    rows = [("column", "role", "type", "missing", "values")]
    rows += [
        (c.name, c.role.replace("_", " "), c.type, str(c.missing), _values(c))
        for c in found.columns
        if not (found.codes and c.is_summary)
    ]
    yield from Summary("", rows, text_columns=5).text().split("\n")
    if found.codes:
        yield from _history_lines(found.codes, [c for c in found.columns if c.is_summary])
    if found.warnings:
        yield ""
    yield from (f"Warning: {in_flags(warning.message)}" for warning in found.warnings)


def _history_lines(codes: list[CodeSummary], built: list[ColumnSummary]) -> Iterator[str]:
    used = sum(column.role == "predictor" for column in built)
    advice = "" if built else ". --windows builds some."
    listed_codes, predictors = _counted(len(codes), "code"), _counted(used, "predictor")
    yield from ("", f"History: {listed_codes} listed, with {predictors}{advice}")
    rows = [("code", "values", "units", "offered", "rows", "patients")]
    for each in codes[:MOST_LISTED_CODES]:
        name = f"{each.code} ({each.label})" if each.label else each.code
        kind, offered = each.kind.replace("_", " "), "yes" if each.offered else "no"
        counts = f"{each.rows:,}", percent(each.patient_share)
        rows.append((name, kind, ", ".join(each.units), offered, *counts))
    yield from Summary("", rows, text_columns=4).text().split("\n")
    if len(codes) > MOST_LISTED_CODES:
        yield "These are the commonest. --json lists more."


def _counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"


def _values(column: ColumnSummary) -> str:
    if column.reason:
        return f"({column.reason.replace('_', ' ')})"
    if column.levels and column.ordered:
        return " < ".join(map(value_text, column.levels))
    if column.levels:
        return listed([value_text(level) for level in column.levels])
    if column.min is None or column.max is None:
        return ""
    return f"{value_text(column.min)} to {value_text(column.max)} {column.unit or ''}".rstrip()
