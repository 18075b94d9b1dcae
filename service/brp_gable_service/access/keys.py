"""Keys, and the sessions that the web page gets for them. Only digests are stored."""

import hashlib
import secrets
from datetime import timedelta
from typing import Any

import sqlalchemy as sa

from brp_gable.errors import DataError
from brp_gable_schemas.access import Scope
from brp_gable_service.audit.trail import record
from brp_gable_service.db.connection import now, take_turns, transaction
from brp_gable_service.db.tables import IN_USE, LONGEST_NAME, api_keys, sessions

KEY_PREFIX = "brpg_"  # Lets a secret scanner recognise a key.
MOST_SESSIONS_OF_A_KEY = 200


def digest_of(secret: bytes) -> str:
    """A secret has 256 random bits, so a slow or salted hash would protect nothing more."""
    return hashlib.sha256(secret).hexdigest()


def create_key(engine: sa.Engine, name: str, scope: Scope) -> str:
    if not (name.isprintable() and name == name.strip() and 0 < len(name) <= LONGEST_NAME):
        rule = f"1 to {LONGEST_NAME} printable characters, with no space at either end"
        raise DataError("invalid_name", f"A key's name must have {rule}.")
    key = KEY_PREFIX + secrets.token_hex(32)
    row = {"digest": digest_of(key.encode()), "name": name, "scope": scope, "created_at": now()}
    try:
        with transaction(engine) as connection:
            connection.execute(api_keys.insert().values(row))
            record(connection, "key_create", name=name, scope=scope)
    except sa.exc.IntegrityError:
        remedy = "Choose another name, or revoke that key first."
        raise DataError("name_in_use", f"There is a key named '{name}'. {remedy}") from None
    return key


def revoke_key(engine: sa.Engine, name: str) -> None:
    revoke = api_keys.update().where(api_keys.c.name == name, IN_USE).values(revoked_at=now())
    with transaction(engine) as connection:
        if not (name.isprintable() and connection.execute(revoke).rowcount):
            remedy = "`brp-gable keys list` shows them."
            raise DataError("no_such_key", f"No key in use is named {name!r}. {remedy}")
        record(connection, "key_revoke", name=name)


def all_keys(connection: sa.Connection) -> list[sa.Row[Any]]:
    """Revoked ones too: that there is any is what keeps the service closed."""
    return list(connection.execute(api_keys.select().order_by(api_keys.c.created_at)))


def start_session(engine: sa.Engine, key_digest: str, lifetime: timedelta) -> str:
    token = secrets.token_hex(32)
    surplus = (
        sa.select(sessions.c.digest)
        .where(sessions.c.key_digest == key_digest)
        .order_by(sessions.c.expires_at.desc())
        .offset(MOST_SESSIONS_OF_A_KEY - 1)
    )
    with transaction(engine) as connection:
        take_turns(connection, "sessions")
        ended = (sessions.c.expires_at < now()) | sessions.c.digest.in_(surplus)
        connection.execute(sessions.delete().where(ended))
        connection.execute(
            sessions.insert().values(
                digest=digest_of(token.encode()), key_digest=key_digest, expires_at=now() + lifetime
            )
        )
        record(connection, "sign_in")
    return token


def end_session(engine: sa.Engine, digest: str) -> None:
    with transaction(engine) as connection:
        if connection.execute(sessions.delete().where(sessions.c.digest == digest)).rowcount:
            record(connection, "sign_out")
