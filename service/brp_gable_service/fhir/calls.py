"""A call that sent a patient's record: where it is read, and what the audit is told of it."""

import asyncio
import gc
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import TypeVar

from pydantic import JsonValue
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request

from brp_gable.fhir.assessment import Assessment
from brp_gable.fhir.mapped import MappedModel
from brp_gable_schemas.base import Notice
from brp_gable_service.http.json_body import INLINE_BYTES
from brp_gable_service.monitoring.recorder import AliasLog, Entry

# These tell of the record system or of the mapping. Other cautions tell of the patient.
UNSEEN = frozenset(
    {"incomplete", "other_codes", "other_icd_form", "passed_over", "sibling_code", "withheld"}
)
LARGE_BYTES = 2**20
_large_records = ThreadPoolExecutor(1, "large-records")
Result = TypeVar("Result")


async def by_turns(size: int, work: Callable[[], Result]) -> Result:
    """Work on a record of so many bytes.

    Large ones take turns in one thread. Side by side they would end no sooner, and the event loop
    would wait behind all of them for the interpreter's lock, at each step of every other request.
    """
    if size <= INLINE_BYTES:
        return work()
    if size <= LARGE_BYTES:
        return await run_in_threadpool(work)
    turn = _large_records.submit(copy_context().run, _without_collector, work)
    return await asyncio.wrap_future(turn)


def _without_collector(work: Callable[[], Result]) -> Result:
    """The collector of cycles would search a large record in vain, and hold up every request."""
    gc.disable()
    try:
        return work()
    finally:
        gc.enable()


def entry_of(assessment: Assessment, patient_id: str | None, refusal: str | None = None) -> Entry:
    """For an alias's log. `refusal` is a reason for no prediction other than a lacking value."""
    missing = assessment.mapped.sources.keys() - assessment.inputs.keys()
    if assessment.lacking or refusal:
        reason = refusal or next(iter(assessment.lacking.values())).code
        return Entry(patient_id, None, reason, missing)
    return Entry(patient_id, assessment.answer, None, missing)


def log_call(
    log: AliasLog | None,
    mapped: MappedModel,
    entry: Entry,
    shown: bool = False,
    as_of: float | None = None,
) -> None:
    if log:
        shown = shown and entry.answer is not None
        log.add(log.rows(mapped.id, mapped.model, [entry], shown, mapped.revision, as_of))


def audit_call(
    request: Request,
    mapped: MappedModel,
    assessment: Assessment | None,
    cautions: Iterable[Notice] = (),
    **detail: JsonValue,
) -> None:
    """A call that gave no prediction is audited too."""
    state, given = request.app.state, assessment.answers if assessment else []
    if codes := sorted(UNSEEN.intersection(caution.code for caution in cautions)):
        detail["cautions"] = [*codes]
        state.record_cautions.update((mapped.id, code) for code in codes)
    state.predictions.explained(mapped.id, mapped.model, given, revision=mapped.revision, **detail)
    if assessment and given:
        read = mapped.model.scorer.explainer.read([assessment.inputs], fill_missing=True)
        state.predictions.drift.see(mapped.id, mapped.model, read)
