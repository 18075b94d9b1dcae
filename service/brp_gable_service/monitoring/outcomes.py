"""Joining a table of outcomes to the log."""

import time
from collections.abc import Iterator
from typing import cast

import numpy as np
import polars as pl
import sqlalchemy as sa
from pydantic import TypeAdapter

from brp_gable.arrays import Floats
from brp_gable.errors import DataError
from brp_gable.features.formulas.syntax import Syntax
from brp_gable.model import Model
from brp_gable.tables.cells import Cells
from brp_gable.tables.design import selected_rows
from brp_gable.tables.naming import outcome_names
from brp_gable.tables.reading import read_table
from brp_gable.tables.stays import read_stays
from brp_gable.tables.table import Table, name_key
from brp_gable.text.model import outcome_changes
from brp_gable_schemas.base import Notice
from brp_gable_schemas.document import OutcomeSpec
from brp_gable_schemas.monitoring import OutcomesOptions, OutcomesReceipt
from brp_gable_schemas.table_options import TableOptions
from brp_gable_service.audit.trail import record
from brp_gable_service.db.connection import fetch, transaction
from brp_gable_service.db.tables import models
from brp_gable_service.http.upload import Upload
from brp_gable_service.models.cache import ServedModel
from brp_gable_service.monitoring import rows
from brp_gable_service.monitoring.hashing import PatientHash
from brp_gable_service.monitoring.outcome_table import outcome_options, read_later_outcomes
from brp_gable_service.monitoring.queries import DAY, Monitor, days_in_time_unit
from brp_gable_service.monitoring.reading import IS_FINDABLE, MOMENT, first_where, read_log
from brp_gable_service.monitoring.rows import PAUSE_SECONDS, ROWS_AT_ONCE
from brp_gable_service.monitoring.stays import IS_A_STEP, within_stays

VALUES = rows.OUTCOME[1:]
_IS_WHOLE = pl.col("patient").is_not_null() & pl.col("outcome").is_not_null()
_DIFFERS = pl.any_horizontal(pl.col(name).ne_missing(pl.col(f"old_{name}")) for name in VALUES)
_SPEC = TypeAdapter[OutcomeSpec](OutcomeSpec)


def store_outcomes(
    engine: sa.Engine,
    monitor: Monitor,
    key: bytes,
    served: ServedModel,
    upload: Upload[OutcomesOptions],
) -> OutcomesReceipt:
    """The whole table is checked before any of it is stored."""
    model, options = served.model, upload.options
    columns = outcome_options(model, options)
    names = outcome_names(columns)
    where = (
        Syntax(options.where, "`where`").names if isinstance(options.where, str) else options.where
    )
    if name_key(options.id_column) in map(name_key, [*names, *(where or ())]):
        raise DataError("invalid_options", "The column of the ids can serve nothing else.")
    wanted = [options.id_column, *names]
    table = read_table(upload.content, options, upload.limits, wanted, as_written=True)
    selected = selected_rows(table, columns)
    cells = Cells(table, options, selected)
    sent = hashed_ids(table, cells, options.id_column, PatientHash(key, monitor.id))
    log = _comparable_rows(engine, monitor, served, only_its_own=options.model_id is not None)
    join = _to_all_predictions if columns.every else _to_first_predictions
    matched, changed, receipt = join(model, cells, columns, sent, log)
    others = log.filter(pl.col("model_id") != served.id)
    if earlier := matched.join(others, on="id", how="semi")["patient"].n_unique():
        message = (
            f"The outcomes of {earlier:,} patients belong to the predictions of another model that "
            "this alias pointed at, and show in that model's performance."
        )
        receipt.warnings.append(Notice(code="predicted_before", message=message))
    with transaction(engine) as connection:
        counts = receipt.model_dump(include={"rows", "matched", "replaced", "unknown"})
        record(connection, "outcomes", served.id, alias=monitor.alias, **counts)
        parts = changed.sort("id").select(rows.OUTCOME).iter_slices(ROWS_AT_ONCE)
        rows.set_outcomes(connection, monitor.id, next(parts, pl.DataFrame()).rows())
    for part in parts:
        time.sleep(PAUSE_SECONDS)
        with transaction(engine) as connection:
            rows.set_outcomes(connection, monitor.id, part.rows())
    return receipt


def hashed_ids(table: Table, cells: Cells, name: str, hashed: PatientHash) -> pl.DataFrame:
    if (column := table.find(name)) is None:  # The usual advice would quote a cell of the head.
        message = f"The table has no column '{name}'. Name the column of the ids in `id_column`."
        raise DataError("unknown_column", message)
    ids = cast(list[str | None], cells.texts(column).to_list())
    return pl.Series("patient", list(map(hashed, ids)), pl.Int64).to_frame()


def _comparable_rows(
    engine: sa.Engine, monitor: Monitor, served: ServedModel, only_its_own: bool
) -> pl.DataFrame:
    """The log, where `counts` marks the rows of models that predict this outcome."""
    log = read_log(engine, monitor.id, ["model_id", *VALUES])
    counts = pl.col("model_id") == served.id
    if not only_its_own:
        query = sa.select(models.c.id, models.c.outcome)
        known = fetch(engine, query.where(models.c.id.in_(log["model_id"].unique())))
        own = served.model.document.outcome
        unlike = [
            id for id, spec in known if any(outcome_changes(_SPEC.validate_python(spec), own))
        ]
        counts = ~pl.col("model_id").is_in(unlike)
    return log.with_columns(counts=counts)


def _to_first_predictions(
    model: Model, cells: Cells, columns: TableOptions, sent: pl.DataFrame, log: pl.DataFrame
) -> tuple[pl.DataFrame, pl.DataFrame, OutcomesReceipt]:
    """The log's rows that have an outcome in the table, those that change, and the receipt."""
    first = log.filter(first_where(IS_FINDABLE & pl.col("counts"))).select(
        "patient", "id", MOMENT.alias("moment"), pl.col(VALUES).name.prefix("old_")
    )
    sent = sent.join(first, on="patient", how="left", maintain_order="left")
    # A patient whom the log lacks gets a day that no date precedes.
    predicted_on = (sent["moment"] / DAY).fill_null(-1e6).to_numpy()
    sent, warnings = _with_outcomes(model, cells, columns, sent, predicted_on)
    _refuse_contradictions(sent, cells)
    patients = sent.filter(first_where(_IS_WHOLE))
    matched = patients.filter(pl.col("id").is_not_null())
    changed = matched.filter(_DIFFERS)
    return (
        matched,
        changed,
        OutcomesReceipt(
            rows=len(sent),
            matched=len(matched),
            replaced=changed["old_outcome"].count(),
            unknown=len(patients) - len(matched),
            events=int(matched["outcome"].sum()) if model.scorer.link.is_risk else None,
            warnings=[*warnings, *_warnings(model, matched, len(patients))],
        ),
    )


def _to_all_predictions(
    model: Model, cells: Cells, columns: TableOptions, sent: pl.DataFrame, log: pl.DataFrame
) -> tuple[pl.DataFrame, pl.DataFrame, OutcomesReceipt]:
    """The same for a table of stays."""
    stays = read_stays(cells, columns)
    sent, warnings = _with_outcomes(model, cells, columns, sent, np.empty(0))
    found, count = within_stays(log.filter(IS_A_STEP & pl.col("counts")), sent, stays)
    changed, matched = found.filter(_DIFFERS), found.drop_nulls("stay").unique("stay")
    if unknown := count - len(matched):
        message = (
            f"The log has no prediction in {unknown:,} of {count:,} stays, and nothing of them was "
            "kept. Check that the ids and the time zone are those of the calls."
        )
        warnings.append(Notice(code="unknown_patients", message=message))
    return (
        found.drop_nulls("stay"),
        changed,
        OutcomesReceipt(
            rows=len(sent),
            matched=len(matched),
            replaced=changed.drop_nulls(["old_outcome", "stay"])["stay"].n_unique(),
            unknown=unknown,
            events=int(matched["outcome"].sum()),
            warnings=[*warnings, *stays.warnings, *_signs_of_an_older_table(matched)],
        ),
    )


def _with_outcomes(
    model: Model, cells: Cells, columns: TableOptions, sent: pl.DataFrame, predicted_on: Floats
) -> tuple[pl.DataFrame, list[Notice]]:
    *outcomes, warnings = read_later_outcomes(model, cells, columns, predicted_on)
    sent = sent.with_columns(
        pl.lit(values, pl.Float64).fill_nan(None).alias(name)
        for name, values in zip(VALUES, outcomes, strict=True)
    )
    if lacking := len(sent) - sent.select(_IS_WHOLE.sum()).item():
        message = f"{lacking:,} of {len(sent):,} rows have no id or no outcome, and were left out."
        warnings.append(Notice(code="missing_outcome", message=message))
    return sent, [*cells.table.notices, *warnings]


def _refuse_contradictions(sent: pl.DataFrame, cells: Cells) -> None:
    is_new = pl.struct("patient", *VALUES).is_first_distinct()
    clashes = sent.select(_IS_WHOLE & is_new & ~first_where(_IS_WHOLE)).to_series().to_numpy()
    if clashes.any():
        message = (
            f"In {cells.place(clashes)}, a patient has another outcome than in an earlier row. "
            "Send one row for each patient."
        )
        raise DataError("conflicting_outcomes", message)


def _warnings(model: Model, matched: pl.DataFrame, patients: int) -> Iterator[Notice]:
    if unknown := patients - len(matched):
        message = (
            f"The log has no first prediction for {unknown:,} of {patients:,} patients, and "
            "nothing of them was kept. An id must be written as it was in the call, with any "
            "leading zeros."
        )
        yield Notice(code="unknown_patients", message=message)
    if model.scorer.link.is_risk:
        yield from _signs_of_an_older_table(matched)
    if length := days_in_time_unit(model):
        # Whole units may have been rounded up.
        passed = (time.time() - matched["moment"].to_numpy()) / DAY + max(length, 1)
        if ahead := np.count_nonzero(matched["follow_up"].to_numpy() * length > passed):
            message = (
                f"For {ahead:,} patients the follow-up is longer than the time since their "
                "prediction. It must count from that prediction, in the model's unit of time."
            )
            yield Notice(code="follow_up_too_long", message=message)


def _signs_of_an_older_table(matched: pl.DataFrame) -> Iterator[Notice]:
    """They may as well be corrections, so they are stored."""
    has_event = pl.sum_horizontal("outcome", "competing") > 0
    had_event = pl.sum_horizontal("old_outcome", "old_competing") > 0
    is_shorter = pl.col("follow_up") < pl.col("old_follow_up")
    without_event = matched.filter(~has_event)
    advice = "If this table is older than one that was sent before, send the newer one again."
    if erased := len(without_event.filter(had_event)):
        message = f"For {erased:,} patients an event was stored, which this table has erased."
        yield Notice(code="events_erased", message=f"{message} {advice}")
    if shortened := len(without_event.filter(~had_event, is_shorter)):
        message = (
            f"For {shortened:,} patients without an event, this table shortened the follow-up."
        )
        yield Notice(code="follow_up_shortened", message=f"{message} {advice}")
