"""The only code that creates or alters the service's tables.

A migration is a file `versions/NNNN_what.py` whose revision is NNNN.
"""

from pathlib import Path

import sqlalchemy as sa

_HERE = Path(__file__).parent


def revisions() -> list[str]:
    """Oldest first. Read from the file names, since importing Alembic would slow every start."""
    return sorted(path.name[:4] for path in _HERE.glob("versions/[0-9][0-9][0-9][0-9]_*.py"))


def current_revision(connection: sa.Connection) -> str | None:
    if not sa.inspect(connection).has_table("alembic_version"):
        return None
    return connection.execute(sa.text("SELECT version_num FROM alembic_version")).scalar()


def upgrade(connection: sa.Connection) -> None:
    from alembic import command, config

    settings = config.Config(attributes={"connection": connection})
    settings.set_main_option("script_location", str(_HERE).replace("%", "%%"))
    command.upgrade(settings, "head")
