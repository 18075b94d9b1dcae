"""The requests that /docs offers to try. They run against `serve --demo`."""

from typing import Any

from brp_gable.fhir.record.searches import CONDITIONS, PATIENT, observations_of
from brp_gable_schemas.fhir import FhirMapping, ObservationSource
from brp_gable_service.fhir import examples as fhir_examples

FEEDBACK = {
    "feedback": [
        {
            "card": "00000000-0000-4000-8000-000000000000",
            "outcome": "overridden",
            "outcomeTimestamp": "2026-01-01T08:00:00Z",
        }
    ]
}


def call(day: str) -> dict[str, Any]:
    sources = FhirMapping.model_validate(fhir_examples.MAPPING).features.values()
    labs = [observations_of(each) for each in sources if isinstance(each, ObservationSource)]
    results = {
        search.key: {"resourceType": "Bundle", "type": "searchset", "entry": [{"resource": found}]}
        for search, found in zip(
            [CONDITIONS, *labs], fhir_examples.example_resources(day), strict=True
        )
    }
    return {
        "hook": "patient-view",
        "hookInstance": "00000000-0000-4000-8000-000000000001",
        "context": {"userId": "Practitioner/u1", "patientId": fhir_examples.PATIENT["id"]},
        "prefetch": {PATIENT.key: fhir_examples.PATIENT, **results},
    }
