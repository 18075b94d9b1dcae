"""POST /predict, the route whose speed matters most."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import groupby
from typing import Any

from fastapi import APIRouter, Request, Response
from pydantic import ValidationError
from pydantic_core import to_json
from starlette.concurrency import run_in_threadpool

from brp_gable.errors import DataError, PatientError
from brp_gable.features.values import Unreadable
from brp_gable.scoring.inputs import FillMissing
from brp_gable.scoring.scorer import Scorer
from brp_gable.tables.limits import check_limit
from brp_gable_schemas.api import PredictRequest, PredictResponse
from brp_gable_service.http.examples import PREDICTION, json_body
from brp_gable_service.http.json_body import INLINE_BYTES, by_size, read_json_body, validate_json
from brp_gable_service.http.problems import invalid_request
from brp_gable_service.models.cache import ServedModel
from brp_gable_service.monitoring.recorder import AliasLog, Entry, missing_features
from brp_gable_service.monitoring.rows import Row
from brp_gable_service.options import check_horizons
from brp_gable_service.telemetry.drift import Tally, sample_of

# So many take about a millisecond, which the event loop can spare. More go to a thread, and in
# such parts their answers stay in the processor's cache and the encoder holds up no other request.
PATIENTS_AT_ONCE = 32

router = APIRouter(tags=["Predictions"])


@router.post(
    "/predict",
    response_model=PredictResponse,
    openapi_extra=json_body(PredictRequest, PREDICTION),
)
async def predict(request: Request) -> Response:
    """Each patient's prediction, with the rules met and what each term contributed.

    In place of the features that the model builds from a history, a patient may have `as_of` and
    `history`. One bad patient fails the request, and `errors` gives each index and feature.
    """
    state = request.app.state
    body = await read_json_body(request)
    try:
        asked = await by_size(body, lambda: validate_json(PredictRequest, body))
    except ValidationError as error:
        raise invalid_request(error.errors(include_input=False)) from None
    patients = _patients(asked)
    settings = state.settings
    check_limit("The number of patients in one call", len(patients), "max_patients", settings)
    check_horizons(asked.horizons, settings)
    served = await state.models.get(asked.model_id)
    horizons = asked.horizons or served.model.document.horizons or ()
    risks = len(patients) * len(horizons)
    check_limit("The number of patients times horizons", risks, "max_risks", settings)
    # Each missing value is looked up in it.
    fill = asked.fill_missing if isinstance(asked.fill_missing, bool) else set(asked.fill_missing)
    log = await state.recorder.log_of(asked.model_id, served.id)
    if log and asked.entry and any(each is not None for each in _patient_ids(asked)):
        message = "The log judges risks from time 0, so a call with `entry` takes no patient's id."
        raise DataError("invalid_options", message)
    scorer = served.model.scorer.since(asked.entry)
    if scorer.histories:
        rows = sum(len(own) for each in patients if isinstance(own := each.get("history"), list))
        check_limit("The number of rows of history", rows, "max_predict_history_rows", settings)
    try:
        if not patients or (len(patients) <= PATIENTS_AT_ONCE and len(body) <= INLINE_BYTES):
            times = scorer.link.horizons(asked.horizons)
            read = scorer.explainer.read(patients, fill)
            answers = scorer.explainer.answers(read, times)
            encoded = [to_json(answers)]
            logged = log and _log_rows(log, served, patients, _patient_ids(asked), answers)
            state.predictions.explained(served.id, served.model, answers)
            state.predictions.drift.see(served.id, served.model, read)
        else:
            encoded, tally, logged = await run_in_threadpool(_in_parts, served, asked, fill, log)
            state.predictions.counted(served.id, served.model, tally)
    except PatientError as error:
        state.predictions.drift.see_refused(served.id, served.model, error.faults)
        if log:
            log.add(await run_in_threadpool(_refused_rows, log, served, asked, error))
        raise
    if log:
        log.add(logged)
    return Response(b"".join((served.answer_start, *encoded, b"}")), media_type="application/json")


def _in_parts(
    served: ServedModel, asked: PredictRequest, fill: FillMissing, log: AliasLog | None
) -> tuple[list[bytes], Tally, list[Row]]:
    """The pieces of the encoded list of answers, and what is counted and logged of them."""
    scorer = served.model.scorer.since(asked.entry)
    patients, ids = _patients(asked), _patient_ids(asked)
    times = scorer.link.horizons(asked.horizons)
    read = scorer.explainer.read(patients, fill)
    encoded: list[bytes] = []
    tally, logged = Tally(sample=sample_of(read)), []
    for start in range(0, len(read), PATIENTS_AT_ONCE):
        part = slice(start, start + PATIENTS_AT_ONCE)
        answers = scorer.explainer.answers(read[part], times)
        encoded += (b"," if start else b"[", to_json(answers)[1:-1])
        tally.count(answers)
        if log:
            logged += _log_rows(log, served, patients[part], ids[part], answers)
    return [*encoded, b"]"], tally, logged


def _patients(asked: PredictRequest) -> list[dict[str, Any]]:
    return [asked.patient] if asked.patient is not None else asked.patients or []


def _patient_ids(asked: PredictRequest) -> Sequence[str | int | None]:
    if asked.patients is None:
        return [asked.patient_id]
    return asked.patient_ids or [None] * len(asked.patients)


def _log_rows(
    log: AliasLog,
    served: ServedModel,
    patients: list[dict[str, Any]],
    ids: Sequence[str | int | None],
    answers: list[dict[str, Any]],
) -> list[Row]:
    scorer = served.model.scorer
    entries = [
        Entry(patient_id, answer, None, missing_features(answer), _as_of(scorer, patient))
        for patient, patient_id, answer in zip(patients, ids, answers, strict=True)
    ]
    return log.rows(served.id, served.model, entries, shown=True)


def _refused_rows(
    log: AliasLog, served: ServedModel, asked: PredictRequest, error: PatientError
) -> list[Row]:
    """Only the patients at fault: the others will be sent again."""
    scorer, ids, patients = served.model.scorer, _patient_ids(asked), _patients(asked)
    entries = []
    for row, found in groupby(error.faults, lambda fault: fault.row):
        faults, values, missing = list(found), patients[row], None
        with suppress(Unreadable):  # Then no feature was read.
            if scorer.histories and "history" in values:
                summaries = scorer.histories.summarise(values.get("as_of"), values["history"])
                values = values | summaries.values
            missing = {fault.feature for fault in faults if fault.code == "missing_feature"}
            missing.update(name for name in scorer.inputs if values.get(name) is None)
        entries.append(Entry(ids[row], None, faults[0].code, missing, _as_of(scorer, values)))
    return log.rows(served.id, served.model, entries, shown=False)


def _as_of(scorer: Scorer, patient: dict[str, Any]) -> float | None:
    """The time up to which the patient's history counted, from which her outcome then counts."""
    if scorer.histories and "history" in patient:
        with suppress(Unreadable):
            return scorer.histories.timestamp(patient.get("as_of"))
    return None
