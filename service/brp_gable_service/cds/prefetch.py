"""What a service asks the record system for, and the record that comes back."""

from brp_gable.fhir.mapped import MappedModel
from brp_gable.fhir.record.gathering import Gathered, Record
from brp_gable.fhir.record.resources import Entry, Patient, kind_of
from brp_gable.fhir.record.searches import PATIENT
from brp_gable_schemas.cds import HookRequest
from brp_gable_service.http.problems import Problem


def unfetched(keys: list[str]) -> Problem:
    detail = (
        f"The prefetch lacks the whole result of: {', '.join(keys)}. Send each key that "
        "GET /cds-services lists, as null if there is no such data. This service fetches nothing."
    )
    return Problem(412, "prefetch_missing", detail)


def record_from(mapped: MappedModel, asked: HookRequest) -> Record:
    prefetch, gathered, lacking = asked.prefetch or {}, Gathered(mapped.loinc), []
    for search in mapped.searches:
        result = prefetch.get(search.key, {})
        if result is None:
            continue
        usable = kind_of(result) in ("Bundle", search.kind)
        if usable:
            gathered.add(result, search.origin)
        if not usable or search.origin in gathered.failed:
            lacking.append(search.key)
    if lacking:
        raise unfetched(lacking)

    patient_id = asked.context.patient_id.removeprefix("Patient/")
    fetched = [entry for entry in gathered.patients if entry.place.startswith(PATIENT.origin)]
    if any(entry.resource.get("id") != patient_id for entry in fetched):
        detail = "prefetch.patient must be the Patient whose id is context.patientId."
        raise Problem(422, "wrong_patient", detail)
    unknown: Patient = {"id": patient_id}
    patient = fetched[0] if fetched else Entry(unknown, "Patient", None, PATIENT.origin)
    return Record(gathered, patient, asked.fhir_server or "")
