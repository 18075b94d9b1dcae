"""A log as a data frame."""

from collections.abc import Sequence

import polars as pl
import sqlalchemy as sa

from brp_gable_service.db.tables import prediction_log

ROWS_AT_ONCE = 20_000
_TYPES = {int: pl.Int64, float: pl.Float64, str: pl.String, bool: pl.Boolean}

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
    parts = []
    while True:
        # The driver's own tuples: SQLAlchemy's rows would take twice as long as the query.
        with engine.connect() as connection, connection.execute(query) as result:
            rows = result.cursor.fetchall()
        parts.append(pl.DataFrame(rows, schema, orient="row"))
        if len(rows) < ROWS_AT_ONCE:
            return pl.concat(parts, rechunk=True)
        time, id = rows[-1][:2]
        query = whole.where(log.time >= time, (log.time > time) | (log.id > id))
