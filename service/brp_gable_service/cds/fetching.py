"""Searches on a record system's FHIR server. This is the only place that calls an address."""

import asyncio
import re
import ssl
import time
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import httpx2
from pydantic_core import from_json

from brp_gable.errors import DataError
from brp_gable.fhir.record.completeness import link_of
from brp_gable.fhir.record.resources import BUNDLE, checked, kind_of
from brp_gable.fhir.record.searches import PATIENT, PATIENT_ID, Search
from brp_gable_schemas.cds import HookRequest
from brp_gable_service.cds.addresses import address_of, lies_under
from brp_gable_service.http.json_body import by_size
from brp_gable_service.http.limits import check_json
from brp_gable_service.settings import Settings

_FHIR_ID = re.compile(r"(?!\.+$)[A-Za-z0-9._-]{1,256}")  # Epic's are longer than FHIR's 64.
_TOKEN = re.compile(r"[!-~]+")


class NotFetched(Exception):
    """Why not, as a clause with neither an address, a token nor anything that the server said."""


class FhirServers:
    """The one base that the operator allows for each issuer."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._bases: dict[str, httpx2.URL] = {}
        for issuer, written in settings.cds_fhir_servers.items():
            base = address_of(written)
            if issuer not in settings.cds_issuers:
                fault = f"{issuer} is not in BRP_GABLE_CDS_ISSUERS"
            elif base is None or base.query or base.fragment:
                fault = f"the address for {issuer} must look like https://ehr.example/fhir"
            else:
                self._bases[issuer] = base
                continue
            raise DataError("invalid_setting", f"BRP_GABLE_CDS_FHIR_SERVERS: {fault}.")
        self._tls = ssl.create_default_context() if self._bases else None

    def fetcher(self, issuer: str | None, asked: HookRequest) -> "Fetcher":
        base = self._bases.get(issuer or "")
        if base is None or self._tls is None:
            raise NotFetched("this service fetches nothing for this caller")
        server = address_of(asked.fhir_server or "")
        if server is None or server.query or server.fragment or not lies_under(server, base):
            raise NotFetched("the request has no fhirServer under the base in cds_fhir_servers")
        granted = asked.fhir_authorization
        token = granted.get("access_token") if isinstance(granted, dict) else None
        if not (isinstance(token, str) and _TOKEN.fullmatch(token)):
            raise NotFetched("the request has no fhirAuthorization with an access_token")
        if not _FHIR_ID.fullmatch(patient_id := asked.context.patient_id.removeprefix("Patient/")):
            raise NotFetched("context.patientId is no FHIR id")
        return Fetcher(self._settings, self._tls, base, server, token, patient_id)


class Fetcher:
    """Serves one call, whose searches share the limits on pages, bytes and time."""

    def __init__(
        self,
        settings: Settings,
        tls: ssl.SSLContext,
        base: httpx2.URL,
        server: httpx2.URL,
        token: str,
        patient_id: str,
    ) -> None:
        self._settings, self._tls, self._base = settings, tls, base
        self._server = httpx2.URL(f"{str(server).rstrip('/')}/")
        self._patient_id = patient_id
        self._headers = {
            "Authorization": f"Bearer {token}",
            "Accept": "application/fhir+json",
            "Accept-Encoding": "identity",  # So that the limit on bytes is one on memory.
        }
        self._seconds_left = settings.cds_fetch_seconds
        self.pages = self._bytes = 0

    async def finish(self, searches: Sequence[Search], begun: Mapping[str, Any]) -> dict[str, Any]:
        """By key, the whole result of each search. `begun` has the first pages that were sent."""
        began = time.monotonic()
        # A proxy named in the environment would be another address, and would see the token.
        client = httpx2.AsyncClient(
            headers=self._headers, verify=self._tls, trust_env=False, timeout=None
        )
        try:
            async with client, asyncio.timeout(self._seconds_left), asyncio.TaskGroup() as group:
                tasks = {
                    search.key: group.create_task(
                        self._whole(client, search, begun.get(search.key))
                    )
                    for search in searches
                }
        except TimeoutError:
            raise NotFetched("the FHIR server took longer than cds_fetch_seconds") from None
        except ExceptionGroup as failures:
            raise failures.exceptions[0] from None
        self._seconds_left -= time.monotonic() - began
        return {key: task.result() for key, task in tasks.items()}

    async def _whole(self, client: httpx2.AsyncClient, search: Search, first: Any) -> Any:
        query = search.template(date.today()).replace(PATIENT_ID, self._patient_id)
        address = query.replace("|", "%7C")  # Some servers refuse a bare bar.
        if search is PATIENT:
            return await self._get(client, address, "Patient")
        if not _is_first_of_several(first):
            first = await self._get(client, address, "Bundle")
        pages = [checked(BUNDLE, first, search.origin)]
        while (following := link_of(pages[-1], "next")) is not None:
            if not following:
                raise NotFetched("a next link has no address")
            pages.append(
                checked(BUNDLE, await self._get(client, following, "Bundle"), search.origin)
            )
        whole = {
            "resourceType": "Bundle",
            "meta": [page["meta"] for page in pages if "meta" in page],
            "entry": [entry for page in pages for entry in page.get("entry", ())],
        }
        return whole | ({"total": pages[0]["total"]} if "total" in pages[0] else {})

    async def _get(self, client: httpx2.AsyncClient, address: str, kind: str) -> Any:
        url = address_of(address, self._server)
        if url is None or not lies_under(url, self._base):
            raise NotFetched("a next link leaves the base in cds_fhir_servers")
        if self.pages >= self._settings.cds_fetch_pages:
            raise NotFetched("the searches have more pages than cds_fetch_pages")
        self.pages += 1
        try:
            async with client.stream("GET", url, follow_redirects=False) as response:
                if response.status_code != 200:
                    raise NotFetched(f"the FHIR server answered {response.status_code}")
                body = b"".join([self._counted(piece) async for piece in response.aiter_raw()])
        except (httpx2.HTTPError, httpx2.InvalidURL, OSError) as error:
            raise NotFetched(f"the FHIR server was not reached ({type(error).__name__})") from None
        resource = await by_size(body, lambda: self._parsed(body))
        if kind_of(resource) != kind:
            raise NotFetched(f"the FHIR server's answer is no {kind} in JSON, within the limits")
        return resource

    def _counted(self, piece: bytes) -> bytes:
        self._bytes += len(piece)
        if self._bytes > self._settings.cds_fetch_bytes:
            raise NotFetched("the searches are larger than cds_fetch_bytes")
        return piece

    def _parsed(self, body: bytes) -> Any:
        try:
            check_json(body, self._settings)
            return from_json(body, allow_inf_nan=False)
        except (DataError, ValueError):
            return None


def _is_first_of_several(page: Any) -> bool:
    if kind_of(page) != "Bundle":
        return False
    relations = {link.get("relation") for link in page.get("link", ())}
    return "next" in relations and relations.isdisjoint(("previous", "prev"))
