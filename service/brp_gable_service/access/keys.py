"""Keys and sessions, stored as hashes alone, and this process's copy of them."""

import asyncio
import hashlib
import math
import secrets
import threading
import time
from concurrent.futures import Future
from dataclasses import asdict, dataclass, field, replace
from datetime import timedelta
from typing import Any

import sqlalchemy as sa

from brp_gable.errors import DataError
from brp_gable_schemas.access import Scope
from brp_gable_service.audit.trail import record
from brp_gable_service.db.connection import UNAVAILABLE, now, take_turns, transaction
from brp_gable_service.db.tables import IN_USE, LONGEST_NAME, api_keys, sessions, sign_ons

KEY_PREFIX = "brpg_"  # Lets a secret scanner recognise a key.
MOST_SESSIONS_OF_A_KEY = 200
RENEW_AFTER = 0.5
# A revocation must hold within two seconds, so an older copy is never used.
TRUSTED_FOR = 1.5
PATIENCE = 20
SCRAPE_PATIENCE = 4  # Prometheus waits for ten seconds, and the metrics ask the database too.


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


@dataclass(frozen=True, slots=True)
class Holder:
    """A key, or with a `subject` a person whom the provider has named."""

    name: str
    scope: Scope
    subject: str | None = None

    @property
    def actor(self) -> str:
        return f"oidc:{self.subject}" if self.subject else f"key:{self.name}"


def start_session(engine: sa.Engine, owner: str | Holder, lifetime: timedelta) -> str:
    """`owner` is a key's digest, or a person."""
    token = secrets.token_hex(32)
    table, row = (
        (sign_ons, asdict(owner))
        if isinstance(owner, Holder)
        else (sessions, {"key_digest": owner})
    )
    column = "subject" if table is sign_ons else "key_digest"
    surplus = (
        sa.select(table.c.digest)
        .where(table.c[column] == row[column])
        .order_by(table.c.expires_at.desc())
        .offset(MOST_SESSIONS_OF_A_KEY - 1)
    )
    row |= {"digest": digest_of(token.encode()), "expires_at": now() + lifetime}
    with transaction(engine) as connection:
        take_turns(connection, "sessions")
        ended = (table.c.expires_at < now()) | table.c.digest.in_(surplus)
        connection.execute(table.delete().where(ended))
        connection.execute(table.insert().values(row))
        record(connection, "sign_in", scope=owner.scope if isinstance(owner, Holder) else None)
    return token


def end_session(engine: sa.Engine, digest: str) -> None:
    with transaction(engine) as connection:
        for table in (sessions, sign_ons):
            if connection.execute(table.delete().where(table.c.digest == digest)).rowcount:
                record(connection, "sign_out")


@dataclass(frozen=True, slots=True)
class Keys:
    """Who holds each digest."""

    closed: bool = False
    by_key: dict[str, Holder] = field(default_factory=dict)
    by_session: dict[str, Holder] = field(default_factory=dict)
    read_at: float = -math.inf


class Keyring:
    def __init__(self, engine: sa.Engine, has_provider: bool = False) -> None:
        self._engine, self._has_provider = engine, has_provider
        self._keys = Keys(closed=has_provider)
        # For `last_known`, should the database stop before the first request.
        self._keys = replace(self._read(), read_at=-math.inf)
        self._reading: Future[None] | None = None

    def recent(self) -> Keys | None:
        """A copy that may be trusted, if one is at hand. A busy service always has one."""
        keys = self._keys
        age = time.monotonic() - keys.read_at
        if age > TRUSTED_FOR:
            return None
        if age > RENEW_AFTER:
            self._renew()
        return keys

    async def current(self, patience: float = PATIENCE) -> Keys:
        """A copy read after this call began. Raises the database's error if there is none."""
        asked_at = time.monotonic()
        try:
            async with asyncio.timeout(patience):
                while self._keys.read_at < asked_at:
                    await asyncio.wrap_future(self._renew())
        except TimeoutError:
            raise sa.exc.TimeoutError from None
        return self._keys

    async def last_known(self) -> Keys:
        """The current keys, or while the database is away, those that were read last."""
        try:
            return await self.current(SCRAPE_PATIENCE)
        except UNAVAILABLE:
            return replace(self._keys, by_session={})  # A session may have expired since.

    def _renew(self) -> Future[None]:
        if self._reading is None or self._reading.done():
            self._reading = Future()
            self._reading.set_running_or_notify_cancel()  # No single waiter can cancel it now.
            # A thread of its own, since a pool could be full of slow requests.
            threading.Thread(target=self._read_into, args=[self._reading], daemon=True).start()
        return self._reading

    def _read_into(self, reading: Future[None]) -> None:
        try:
            self._keys = self._read()
        except Exception as error:
            reading.set_exception(error)
        else:
            reading.set_result(None)

    def _read(self) -> Keys:
        read_at = time.monotonic()
        with self._engine.connect() as connection:
            keys = all_keys(connection)
            live = sessions.select().where(sessions.c.expires_at > now())
            signed_in = connection.execute(live).all() if keys else []
            live = sign_ons.select().where(sign_ons.c.expires_at > now())
            people = connection.execute(live).all() if self._has_provider else []
        by_key = {
            key.digest: Holder(key.name, Scope(key.scope)) for key in keys if not key.revoked_at
        }
        by_session = {
            row.digest: by_key[row.key_digest] for row in signed_in if row.key_digest in by_key
        }
        by_session |= {
            row.digest: Holder(row.name, Scope(row.scope), row.subject) for row in people
        }
        # It stays closed even if an older database is restored beneath this process.
        return Keys(self._keys.closed or bool(keys), by_key, by_session, read_at)
