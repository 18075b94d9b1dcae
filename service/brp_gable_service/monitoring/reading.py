"""A log as a data frame."""

from collections.abc import Sequence

import polars as pl
import sqlalchemy as sa

from brp_gable_service.db.tables import prediction_log

ROWS_AT_ONCE = 50_000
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
    wanted = dict.fromkeys(["time", "as_of", "patient", "score", "follows_erased", *names])
    columns = [prediction_log.c[name] for name in wanted]
    schema = {column.name: _TYPES[column.type.python_type] for column in columns}
    query = sa.select(*columns).where(prediction_log.c.monitor_id == monitor_id)
    query = query.order_by(prediction_log.c.time, prediction_log.c.id)
    parts = [pl.DataFrame(schema=schema)]
    with engine.connect() as connection:
        result = connection.execution_options(yield_per=ROWS_AT_ONCE).execute(query)
        for part in result.partitions():
            parts.append(pl.DataFrame(list(map(tuple, part)), schema, orient="row"))
    return pl.concat(parts, rechunk=True)
