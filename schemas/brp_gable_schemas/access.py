"""Scopes, signing in, and the audit."""

from datetime import UTC, datetime
from enum import StrEnum
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, JsonValue

from brp_gable_schemas.base import Schema


class Scope(StrEnum):
    """Each scope includes those before it."""

    PREDICT = "predict"
    FIT = "fit"
    ADMIN = "admin"


class SignIn(Schema):
    key: str = Field(max_length=200)


class Session(Schema):
    name: str | None = Field(
        description="The key's or the person's; null while the service is open."
    )
    scope: Scope


AuditAction = Literal[
    "fit",
    "fit_ended",
    "cancel",
    "import",
    "define",
    "recalibrate",
    "rename",
    "delete",
    "alias_set",
    "alias_delete",
    "mapping_set",
    "card_set",
    "monitoring_set",
    "monitoring_stop",
    "outcomes",
    "key_create",
    "key_revoke",
    "sign_in",
    "sign_out",
    "predict",
    "cds_feedback",
]


class AuditEntry(Schema):
    id: int
    time: datetime
    actor: str = Field(
        description="`key:NAME`, `oidc:SUBJECT`, `cds:ISSUER`, `cli:USER`, `local` or `system`."
    )
    action: str
    model_id: str | None
    request_id: str | None
    detail: dict[str, JsonValue]


class AuditPage(Schema):
    items: list[AuditEntry]
    next_before: int | None = Field(description="Pass as `before` for older entries.")


class AuditFormat(StrEnum):
    CSV = "csv"
    JSONL = "jsonl"


def _in_utc_by_default(moment: datetime) -> datetime:
    if not 1970 <= moment.year < 9999:
        raise ValueError("the year must be between 1970 and 9998")
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


_Moment = Annotated[datetime, AfterValidator(_in_utc_by_default)]


class AuditFilter(Schema):
    """A value that no entry could have is refused: an empty answer would say nothing happened."""

    actor: str | None = Field(
        default=None, pattern=r"^(local|system|(key|oidc|cds|cli):[^\x00]+)$", examples=["key:ehr"]
    )
    action: AuditAction | None = None
    model_id: str | None = Field(
        default=None, pattern=r"^[0-9a-f]{32}$", description="An id, not an alias."
    )
    since: _Moment | None = Field(default=None, description="Included; UTC unless it has a zone.")
    until: _Moment | None = Field(default=None, description="Not included.")


class AuditQuery(AuditFilter):
    limit: int = Field(default=100, ge=1, le=1000)
    before: int | None = Field(default=None, ge=1, lt=2**53, description="An entry's id.")


class AuditExport(AuditFilter):
    format: AuditFormat = AuditFormat.CSV
