"""A log as a data frame."""

from collections.abc import Sequence
from typing import Any

import polars as pl
import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import aggregate_order_by

from brp_gable_service.db.tables import prediction_log

ROWS_AT_ONCE = 20_000
_TYPES = {int: pl.Int64, float: pl.Float64, str: pl.String, bool: pl.Boolean}
_Schema = dict[str, Any]

# When the prediction was meant for.
MOMENT = pl.coalesce("as_of", "time")
# The rows that an outcome can find, and of those each patient's first.
IS_FINDABLE = (
    pl.col("score").is_not_null()
    & pl.col("patient").is_not_null()
    & ~pl.col("patient").is_in(pl.col("patient").filter("follows_erased").implode())
).fill_null(False)


def first_where(chosen: pl.Expr) -> pl.Expr:
    """Each patient's first row among those chosen."""
    return chosen & pl.when(chosen).then("patient").is_first_distinct()


def read_log(engine: sa.Engine, monitor_id: int, names: Sequence[str]) -> pl.DataFrame:
    """These columns, and those that the expressions above need, oldest row first."""
    log = prediction_log.c
    wanted = dict.fromkeys(["time", "id", "as_of", "patient", "score", "follows_erased", *names])
    schema = {name: _TYPES[log[name].type.python_type] for name in wanted}
    whole = sa.select(*log[tuple(wanted)]).where(log.monitor_id == monitor_id)
    query = whole = whole.order_by(log.time, log.id).limit(ROWS_AT_ONCE)
    read_page = _as_tuples if engine.dialect.name == "sqlite" else _as_text
    parts = []
    while True:
        with engine.connect() as connection:
            parts.append(read_page(connection, query, schema))
        if len(parts[-1]) < ROWS_AT_ONCE:
            return pl.concat(parts, rechunk=True)
        time, id = parts[-1].row(-1)[:2]
        query = whole.where(log.time >= time, (log.time > time) | (log.id > id))


def _as_tuples(connection: sa.Connection, query: sa.Select[Any], schema: _Schema) -> pl.DataFrame:
    """The driver's own: SQLAlchemy's rows would take twice as long as the query."""
    with connection.execute(query) as result:
        return pl.DataFrame(result.cursor.fetchall(), schema, orient="row")


def _as_text(connection: sa.Connection, query: sa.Select[Any], schema: _Schema) -> pl.DataFrame:
    """PostgreSQL writes a row as a line of CSV in brackets, which Polars reads fastest."""
    page = query.subquery("page")
    line = sa.func.btrim(sa.cast(page.table_valued(), sa.Text), "()")
    lines = sa.func.string_agg(line, aggregate_order_by(sa.literal("\n"), page.c.time, page.c.id))
    if (text := connection.scalar(sa.select(lines).select_from(page))) is None:
        return pl.DataFrame(schema=schema)
    flags = [name for name, kind in schema.items() if kind == pl.Boolean]
    written = schema | dict.fromkeys(flags, pl.String)
    read = pl.read_csv(text.encode(), has_header=False, schema=written)
    return read.with_columns(pl.col(flags) == "t")
