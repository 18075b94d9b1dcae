"""Writing the log. A batch travels as one JSON text, as the audit's does."""

from collections.abc import Sequence
from functools import cache

import sqlalchemy as sa
from pydantic_core import to_json

from brp_gable_service.db.connection import take_turns, transaction
from brp_gable_service.db.tables import prediction_log

LOGGED = (
    *("monitor_id", "time", "as_of", "model_id", "revision", "shown"),
    *("patient", "score", "rival_score", "refusal", "missing"),
)
OUTCOME = ("id", "outcome", "follow_up", "competing")
CHANGING_ROWS = "prediction log"  # Two changes of many rows could otherwise wait for each other.

Row = tuple[object, ...]


@cache
def _batch(dialect: str, names: tuple[str, ...]) -> str:
    """A table of these columns, from a JSON array of rows."""
    if dialect == "sqlite":
        cells = (f"json_extract(value, '$[{at}]') AS {name}" for at, name in enumerate(names))
        return f"(SELECT {', '.join(cells)} FROM json_each(:batch)) AS batch"
    postgres = sa.make_url("postgresql+psycopg://").get_dialect()()
    cells = (
        f"CAST(value ->> {at} AS {prediction_log.c[name].type.compile(postgres)}) AS {name}"
        for at, name in enumerate(names)
    )
    return f"(SELECT {', '.join(cells)} FROM jsonb_array_elements(CAST(:batch AS jsonb))) AS batch"


def add_rows(engine: sa.Engine, batch: Sequence[Row]) -> None:
    """Rows of `LOGGED`. Those of a log that has been stopped meanwhile are not wanted."""
    statement = (
        f"INSERT INTO prediction_log ({', '.join(LOGGED)}) SELECT * "
        f"FROM {_batch(engine.dialect.name, LOGGED)} WHERE monitor_id IN (SELECT id FROM monitors)"
    )
    encoded = to_json(batch, inf_nan_mode="null").decode()
    with transaction(engine) as connection:
        connection.execute(sa.text(statement), {"batch": encoded})


def set_outcomes(connection: sa.Connection, monitor_id: int, batch: Sequence[Row]) -> None:
    """Rows of `OUTCOME`."""
    changes = ", ".join(f"{name} = batch.{name}" for name in OUTCOME[1:])
    # "+ 0" keeps the planner from walking the whole log by its index.
    statement = (
        f"UPDATE prediction_log SET {changes} FROM {_batch(connection.dialect.name, OUTCOME)} "
        "WHERE prediction_log.id = batch.id AND monitor_id + 0 = :monitor_id"
    )
    take_turns(connection, CHANGING_ROWS)
    values = {"batch": to_json(batch).decode(), "monitor_id": monitor_id}
    connection.execute(sa.text(statement), values)
