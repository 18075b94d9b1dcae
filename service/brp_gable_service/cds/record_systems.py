"""Who may call CDS Hooks. The guard asks this before it lets a call in."""

import re

import sqlalchemy as sa
import structlog
from starlette.requests import Request

from brp_gable.errors import DataError
from brp_gable_service.cds.issuers import Issuers, Refused
from brp_gable_service.cds.replays import UsedTokens
from brp_gable_service.settings import CdsSettings

ISSUER = "cds_issuer"  # Where the scope of an accepted call names it.


class RecordSystems:
    def __init__(self, settings: CdsSettings, engine: sa.Engine) -> None:
        self.trusts_any = bool(settings.cds_issuers)
        self.origins = frozenset(settings.cds_origins)
        # The Host header is the caller's to choose, so it cannot say whom a token was made for.
        if self.trusts_any and settings.cds_base_url is None:
            raise DataError(
                "invalid_setting",
                "BRP_GABLE_CDS_ISSUERS needs BRP_GABLE_CDS_BASE_URL: the address that record "
                "systems put before /cds-services.",
            )
        self.base_url = (settings.cds_base_url or "").rstrip("/").removesuffix("/cds-services")
        self._issuers = Issuers(settings.cds_issuers, settings.cds_algorithms)
        self._used = UsedTokens(engine)

    async def issuer_of(self, request: Request) -> str | None:
        """The issuer of the request's token, or None if the token is not to be accepted."""
        scheme, _, text = request.headers.get("authorization", "").partition(" ")
        try:
            if scheme.lower() != "bearer":
                raise Refused("no_token")
            token = self._issuers.check(text.strip(), self._audiences(request.scope["path"]))
            if not await self._used.claim(token.digest, token.expires):
                raise Refused("replayed")
        except Refused as refusal:
            structlog.get_logger().warning("cds_token_refused", reason=refusal.args[0])
            return None
        request.scope[ISSUER] = token.issuer
        return token.issuer

    def _audiences(self, path: str) -> list[str]:
        """Epic has one `aud` for a service and for its feedback."""
        service = re.fullmatch("(/cds-services/[^/]+)/feedback", path)
        return [self.base_url + each for each in ([path, service[1]] if service else [path])]
