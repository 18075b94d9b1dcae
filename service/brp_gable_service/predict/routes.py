"""POST /predict, the route whose speed matters most."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any

from fastapi import APIRouter, Request, Response
from pydantic import ValidationError
from pydantic_core import to_json
from starlette.concurrency import run_in_threadpool

from brp_gable.errors import PatientError
from brp_gable_schemas.api import PredictRequest, PredictResponse
from brp_gable_service.http import fail_fast
from brp_gable_service.http.examples import PREDICTION, json_body
from brp_gable_service.http.json_body import by_size, read_json_body
from brp_gable_service.http.limits import check_horizons, check_patients, check_risks
from brp_gable_service.http.problems import invalid_request
from brp_gable_service.models.cache import ServedModel
from brp_gable_service.monitoring.recorder import AliasLog, Entry, lacking
from brp_gable_service.monitoring.rows import Row

# Up to here the work is done on the event loop, since it takes about a millisecond at most.
INLINE_PATIENTS = 32
# The encoder holds the interpreter, and with it every other request, until it returns.
PATIENTS_ENCODED_AT_ONCE = 200

router = APIRouter(tags=["Predictions"])


@router.post(
    "/predict",
    response_model=PredictResponse,
    openapi_extra=json_body(PredictRequest, PREDICTION),
)
async def predict(request: Request) -> Response:
    """Each patient's prediction, with the rules met and what each term contributed.

    One bad patient fails the request, and `errors` gives each index and feature.
    """
    state = request.app.state
    body = await read_json_body(request)
    try:
        asked = await by_size(body, lambda: fail_fast.validate_json(PredictRequest, body))
    except ValidationError as error:
        raise invalid_request(error.errors(include_input=False)) from None
    patients = [asked.patient] if asked.patient is not None else asked.patients or []
    settings = state.settings
    check_patients(len(patients), settings)
    check_horizons(len(asked.horizons or ()), settings)
    served = await state.models.get(asked.model_id)
    horizons = asked.horizons or served.model.document.horizons or ()
    check_risks(len(patients), len(horizons), settings)
    # Each missing value is looked up in it.
    fill = asked.fill_missing if isinstance(asked.fill_missing, bool) else set(asked.fill_missing)
    explain = served.model.scorer.explain
    log = await state.recorder.log_of(asked.model_id, served.id)
    try:
        if len(patients) <= INLINE_PATIENTS:
            answers = explain(patients, asked.horizons, fill)
            encoded = to_json(answers)
            logged = log and _log_rows(log, served, asked, answers)
        else:
            answers = await run_in_threadpool(explain, patients, asked.horizons, fill)
            encoded = await run_in_threadpool(_encode_in_parts, answers)
            logged = log and await run_in_threadpool(_log_rows, log, served, asked, answers)
    except PatientError as error:
        if log:
            log.add(await run_in_threadpool(_refused_rows, log, served, asked, error))
        raise
    state.predictions.explained(served.id, served.model, answers)
    if log:
        log.add(logged)
    return Response(served.answer_start + encoded + b"}", media_type="application/json")


def _patient_ids(asked: PredictRequest) -> Sequence[str | int | None]:
    if asked.patients is None:
        return [asked.patient_id]
    return asked.patient_ids or [None] * len(asked.patients)


def _log_rows(
    log: AliasLog, served: ServedModel, asked: PredictRequest, answers: list[dict[str, Any]]
) -> list[Row]:
    pairs = zip(_patient_ids(asked), answers, strict=True)
    entries = [Entry(patient_id, answer, None, lacking(answer)) for patient_id, answer in pairs]
    return log.rows(served.id, served.model, entries, shown=True)


def _refused_rows(
    log: AliasLog, served: ServedModel, asked: PredictRequest, error: PatientError
) -> list[Row]:
    """Only the patients at fault: the others will be sent again."""
    ids, patients = _patient_ids(asked), asked.patients or [asked.patient or {}]
    entries = []
    for row, found in groupby(error.faults, lambda fault: fault.row):
        faults = list(found)
        missing = {fault.feature for fault in faults if fault.code == "missing_feature"}
        missing.update(
            name for name in served.model.scorer.inputs if patients[row].get(name) is None
        )
        entries.append(Entry(ids[row], None, faults[0].code, missing))
    return log.rows(served.id, served.model, entries, shown=False)


def _encode_in_parts(answers: list[dict[str, Any]]) -> bytes:
    starts = range(0, len(answers), PATIENTS_ENCODED_AT_ONCE)
    parts = (to_json(answers[start : start + PATIENTS_ENCODED_AT_ONCE]) for start in starts)
    return b"[" + b",".join(part[1:-1] for part in parts) + b"]"
