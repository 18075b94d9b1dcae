"""A table with a prediction beside each row, as CSV."""

import io
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from brp_gable.arrays import Flags, Floats, Ints
from brp_gable.errors import DataError
from brp_gable.features.feature_units import converted_all
from brp_gable.features.patient_history import EMPTY_HISTORY
from brp_gable.features.units import Conversion
from brp_gable.model import Model
from brp_gable.scoring.explaining import NO_HORIZONS, NO_STATED_RISK
from brp_gable.scoring.inputs import Finding, Inputs
from brp_gable.scoring.scorer import Scorer
from brp_gable.scoring.shift import shifted_rows
from brp_gable.tables.cells import Cells, unit_of
from brp_gable.tables.checks import condensed
from brp_gable.tables.limits import DEFAULT_LIMITS, check_limit
from brp_gable.tables.reading import read_table
from brp_gable.tables.table import Column, Table, name_key
from brp_gable.text.values import level_text
from brp_gable.workflows.for_model import (
    feature_names,
    follow_up_unit,
    outcome_change,
    with_history,
)
from brp_gable.workflows.matching import by_model_names, mismatch_warnings, read_features
from brp_gable.workflows.schedules import as_predictions
from brp_gable_schemas.base import Notice
from brp_gable_schemas.history import COUNTING
from brp_gable_schemas.rules import value_text
from brp_gable_schemas.tables import (
    FileSummary,
    PredictFileOptions,
    RowCount,
    TableLimits,
)

_FORMULA = r"^[\t\r]|^\s*[=+\-@\uff1d\uff0b\uff0d\uff20]"
_HARMLESS = r"^\s*([+-]+|[+-][0-9.,]+([eE][+-]?[0-9]+)?%?)\s*$"
_BLOCK_CELLS = 2**21
_MOST_REASONS = 3
_BY_HORIZON = ("risk", "competing_risk", "low", "high")
NO_HISTORY = Notice(
    code="no_history", message="The history has nothing at all of this patient.", feature="history"
)


@dataclass(frozen=True, eq=False)
class PredictedFile:
    csv: bytes
    inputs: Inputs
    table: Table
    summary: FileSummary

    @property
    def failed(self) -> int:
        return self.summary.refused

    @property
    def warnings(self) -> list[Notice]:
        """About the model and the file. A row's own are in the CSV."""
        return [*self.summary.model_warnings, *self.summary.warnings]


def predict_file(
    model: Model,
    source: bytes | Path,
    options: PredictFileOptions,
    limits: TableLimits = DEFAULT_LIMITS,
    history: Sequence[Any] = (),
) -> PredictedFile:
    horizons = model.scorer.link.horizons(options.horizons)
    options = by_model_names(options, [model])
    is_converted = outcome_change(model, follow_up_unit(model, options)) != Conversion()
    if is_converted and options.horizons and not options.entry:
        message = "`time_unit` does not convert `horizons`. Give them in the model's unit, alone."
        raise DataError("invalid_options", message)
    wanted = feature_names(model, options)
    table = own = read_table(source, options, limits, wanted, as_written=True, every_row=True)
    table, options = as_predictions(model, table, options)
    check_limit(
        "The number of rows times horizons", len(table) * len(horizons), "max_cells", limits
    )
    table, unmatched = with_history([model], table, history, options)
    inputs = read_features(model, Cells(table, options), options.fill_missing)
    if unmatched.any():
        others = (Finding(each.notice, each.rows & ~unmatched) for each in inputs.errors)
        inputs.errors = [Finding(NO_HISTORY, unmatched), *others]
    if built := [_is_empty(column) for column in table.columns if column.definition]:
        inputs.warnings.append(Finding(EMPTY_HISTORY, np.logical_and.reduce(built)))
    entry = _entries(model, Cells(table, options), options, horizons, inputs)
    scores = model.scorer.scores(inputs)
    eta = scores if scores.ndim == 1 else scores[:, 0]
    shifted = shifted_rows(model.scorer, inputs)
    warned = [*shifted, *inputs.warnings]
    warned.append(Finding(model.scorer.link.out_of_range, model.scorer.link.is_outside(eta)))
    if not horizons and model.scorer.link.has_horizons:
        warned.append(Finding(NO_HORIZONS, np.ones(len(eta), dtype=bool)))
    good = ~np.isnan(eta)
    scorer = model.scorer.since(entry)
    predicted = {"linear_predictor": eta, **scorer.link.columns(scores, horizons)}
    if model.document.risk_table is not None:
        warned.append(Finding(NO_STATED_RISK, good & np.isnan(scorer.link.predict(eta, []))))
    added = {
        **{name: pl.Series(values, nan_to_null=True) for name, values in predicted.items()},
        "activated_rules": _notes(
            ((rule.id, scorer.activation(rule, inputs.values) & good) for rule in scorer.rules),
            len(eta),
        ),
        "filled": _notes(
            ((f"{name}={_fill(model, name)}", rows & good) for name, rows in inputs.filled.items()),
            len(eta),
        ),
        "warnings": _notes(((d.notice.message, d.rows & good) for d in warned), len(eta), " "),
        "error": _notes(((f.notice.message, f.rows) for f in inputs.errors), len(eta), " "),
        "reasons": as_text(_leading_reasons(scorer, inputs, scores, horizons)),
        **_total_and_range(scorer, inputs, eta, horizons),
    }
    if entry is not None:
        for time, kind in product(horizons, _BY_HORIZON):
            if (name := f"{kind}_{value_text(time)}") in added:
                added[name] = added[name].set(pl.Series(entry >= time), None)
    notices = [
        *_unused_entry(model, table, options),
        *(each.notice for each in shifted),
        *table.notices,
        *mismatch_warnings(inputs),
    ]
    summary = _summary(model, table, inputs, warned, notices)
    return PredictedFile(_write(table, added, _odd_rows(own, table, added)), inputs, table, summary)


def _entries(
    model: Model, cells: Cells, options: PredictFileOptions, horizons: list[float], inputs: Inputs
) -> Floats | None:
    """Each row's, in the model's unit. A row without a usable one gets an error in `inputs`."""
    if options.entry is None:
        return None
    model.scorer.since(0)  # Refused here if the model takes none.
    column = cells.table.require(options.entry, "`entry`")
    numbers = cells.quantities(column)
    unit = unit_of(column.name, numbers.unit, follow_up_unit(model, options))
    entry = converted_all(numbers.values, outcome_change(model, unit))
    usable = (entry >= 0) & (entry < max(horizons, default=0))
    predicate = "must be a time from 0 to before the last horizon, as `entry`."
    inputs.errors.append(Finding(Notice.about(column.name, "invalid_horizon", predicate), ~usable))
    message = "A horizon that is not after this row's `entry` has no risk."
    passed = usable & (entry >= min(horizons, default=0))
    inputs.warnings.append(Finding(Notice(code="horizon_before_entry", message=message), passed))
    return np.where(usable, entry, 0)


def _unused_entry(model: Model, table: Table, options: PredictFileOptions) -> list[Notice]:
    name = getattr(model.document.outcome, "entry", None)
    if options.entry or not (name and table.has(name)):
        return []
    predicate = "was not used: the risks count from time 0. Name it as `entry` for those from then."
    return [Notice.about(name, "entry_not_given", predicate)]


def _summary(
    model: Model, table: Table, inputs: Inputs, warned: list[Finding], notices: list[Notice]
) -> FileSummary:
    good = inputs.usable
    filled = [
        Finding(
            Notice.about(name, "filled", f"is missing, and {_fill(model, name)} was assumed."), rows
        )
        for name, rows in inputs.filled.items()
    ]
    counts = Counter(("refused", row.notice) for row in table.odd_rows.values())
    totals = {}
    for kind, findings, among in (
        ("refused", inputs.errors, ~good),
        ("filled", filled, good),
        ("warned", warned, good),
    ):
        totals[kind] = np.count_nonzero(sum(each.rows & among for each in findings))
        counts.update({(kind, f.notice): int((f.rows & among).sum()) for f in findings})
    totals["refused"] += len(table.odd_rows)
    return FileSummary(
        rows=inputs.rows + len(table.odd_rows),
        scored=int(good.sum()),
        **totals,
        reasons=[
            RowCount(**dict(notice), kind=kind, rows=rows)
            for (kind, notice), rows in (+counts).items()
            if notice not in notices
        ],
        warnings=condensed(notices),
        model_warnings=model.trust_warnings,
        mismatches=inputs.mismatches,
    )


def _is_empty(column: Column) -> Flags:
    if column.definition and column.definition.summary in COUNTING:
        return (column.cells == 0).to_numpy()
    return column.texts().is_null().to_numpy()


def _total_and_range(
    scorer: Scorer, inputs: Inputs, eta: Floats, horizons: list[float]
) -> dict[str, pl.Series]:
    document, added = scorer.document, {}
    if scorer.is_score:
        totals = pl.Series(scorer.totals(eta), nan_to_null=True)
        added["points"] = totals if document.point_decimals else totals.cast(pl.Int64)
    if scorer.ranges:
        shares = {term.id: scorer.contribution(term, inputs.values) for term in document.terms}
        variance = scorer.ranges.variance(shares, len(eta))
        for time in horizons if scorer.link.has_horizons else [None]:
            for end, bound in zip(
                ("low", "high"), scorer.ranges.bounds(eta, variance, time), strict=True
            ):
                name = end if time is None else f"{end}_{value_text(time)}"
                added[name] = pl.Series(bound, nan_to_null=True)
    return added


def _fill(model: Model, name: str) -> str:
    fill = model.scorer.inputs[name].feature.fill
    return "" if fill is None else level_text(fill)


def _notes(notes: Iterable[tuple[str, Flags]], rows: int, joint: str = "; ") -> pl.Series:
    """For each row, the notes that hold for it. Each different combination is written once."""
    texts, positions = [""], np.zeros(rows, dtype=np.intp)
    for note, flags in notes:
        before, after = np.unique(positions[flags], return_inverse=True)
        positions[flags] = len(texts) + after
        texts += [f"{texts[old]}{joint}{note}" if old else note for old in before.tolist()]
    return as_text(pl.Series([text or None for text in texts], dtype=pl.String)).gather(positions)


def as_text(cells: pl.Series) -> pl.Series:
    """Put an apostrophe before whatever a spreadsheet would run. A signed number is left alone."""
    risky = cells.str.contains(_FORMULA)
    if not risky.any():
        return cells
    return ("'" + cells).zip_with((risky & ~cells.str.contains(_HARMLESS)).fill_null(False), cells)


def _odd_rows(own: Table, table: Table, added: dict[str, pl.Series]) -> pl.DataFrame:
    """The rows of the file, `own`, that could not be read, with the output's columns."""
    rows = own.odd_rows.values()
    places = {column.name: column.position for column in own.columns}
    texts = {
        str(position): ["".join(row.cells[place : place + 1]) or None for row in rows]
        for position, column in enumerate(table.columns)
        if not column.definition and (place := places.get(column.name)) is not None
    }
    texts[str(len(table.columns) + list(added).index("error"))] = [r.notice.message for r in rows]
    cells = (as_text(pl.Series(each, dtype=pl.String)).alias(at) for at, each in texts.items())
    return pl.DataFrame([*cells, pl.Series("row", list(own.odd_rows), dtype=pl.Int64)])


def _write(table: Table, added: dict[str, pl.Series], odd: pl.DataFrame) -> bytes:
    taken = {*added, *(name_key(column.header) for column in table.columns)}
    headers = []
    for column in table.columns:
        header = column.header
        # A stale `probability` from an earlier run must not pass for the new one.
        while name_key(header) in (added if header == column.header else taken):
            header = f"input_{header.strip()}"
        headers.append(header)
    output = io.BytesIO()
    names = as_text(pl.Series([name or None for name in (*headers, *added)], dtype=pl.String))
    names.to_frame().transpose().write_csv(output, include_header=False)
    step = max(1, _BLOCK_CELLS // len(names))
    for start in range(0, len(table), step):
        block = [_cells(column.slice(start, step)) for column in table.columns]
        block += [cells.slice(start, step) for cells in added.values()]
        frame = pl.DataFrame({str(position): cells for position, cells in enumerate(block)})
        if odd.height:
            numbers = table.row_numbers[start : start + step]
            is_due = (odd["row"] < numbers[-1]) | (start + step >= len(table))
            frame = frame.with_columns(row=pl.Series(numbers, dtype=pl.Int64))
            frame = pl.concat([frame, odd.filter(is_due)], how="diagonal")
            frame, odd = frame.sort("row", maintain_order=True).drop("row"), odd.filter(~is_due)
        frame.write_csv(output, include_header=False)
    return output.getvalue()


def _cells(column: Column) -> pl.Series:
    if column.definition and column.cells.dtype.is_float():
        return column.cells.fill_nan(None)
    return as_text(column.texts().replace("", None))


def _leading_reasons(
    scorer: Scorer, inputs: Inputs, scores: Floats, horizons: list[float]
) -> pl.Series:
    """As `age is 78 (+0.52); sex is F (-0.2)`. Null for a row without a prediction."""
    terms, usable = scorer.document.all_terms, inputs.usable
    column = pl.repeat(None, inputs.rows, dtype=pl.String, eager=True)
    if not (terms and usable.any()):
        return column
    values = {name: each[usable] for name, each in inputs.values.items()}
    contributions = {term.id: scorer.contribution(term, values) for term in terms}
    effects = scorer.reasons.effects(contributions, _slopes(scorer, scores, horizons)[usable].T)
    sizes = np.abs(effects)
    rows, parts = np.flatnonzero(usable), []
    for _ in range(min(_MOST_REASONS, len(effects))):
        largest, part = sizes.argmax(axis=0), column.clone()
        sizes[largest, np.arange(len(rows))] = -1
        for position, effect in enumerate(effects):
            if len(at := np.flatnonzero(largest == position)):
                features = scorer.reasons.features[position]
                facts = [_facts(scorer, inputs, name, rows[at]) for name in features]
                size = pl.Series(effect[at]).round_sig_figs(3)
                sign = pl.when(size >= 0).then(pl.lit("+")).otherwise(pl.lit(""))
                text = pl.format("{} ({}{})", pl.concat_str(facts, separator=" and "), sign, size)
                part.scatter(rows[at], pl.select(text).to_series())
        parts.append(part)
    return pl.select(pl.concat_str(parts, separator="; ")).to_series()


def _slopes(scorer: Scorer, scores: Floats, horizons: list[float]) -> Floats:
    """With `entry`, a row's first horizon is the first one after it."""
    slopes, entry = scorer.reasons.slopes(scores, horizons), scorer.link.entry
    if entry is not None and scorer.competing:
        for passed in range(1, len(horizons)):
            later = entry >= max(horizons[:passed])
            slopes[later] = scorer.reasons.slopes(scores, horizons[passed:])[later]
    return slopes


def _facts(scorer: Scorer, inputs: Inputs, name: str, rows: Ints) -> pl.Series:
    """Each different value is put into words once."""
    fact, assumed = scorer.reasons.facts[name], inputs.assumed(name)[rows]
    values, positions = np.unique(inputs.values[name][rows], return_inverse=True)
    texts = [
        fact.text(x, taken) for taken in (False, True)[: 1 + bool(assumed.any())] for x in values
    ]
    return pl.Series(texts).gather(positions + len(values) * assumed)
