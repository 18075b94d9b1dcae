"""What a FHIR client reads before its first call."""

from datetime import date

from brp_gable.fhir.answers import Json
from brp_gable.version import __version__

CAPABILITIES: Json = {
    "resourceType": "CapabilityStatement",
    "status": "active",
    "date": date.today().isoformat(),
    "kind": "instance",
    "software": {"name": "brp-gable", "version": __version__},
    "implementation": {"description": "Clinical risk models that a doctor can read."},
    "fhirVersion": "4.0.1",
    "format": ["application/fhir+json"],
    "rest": [
        {
            "mode": "server",
            "documentation": "No resource is stored. POST a Bundle with one Patient to "
            "`/models/{id}/fhir/predict` for a RiskAssessment.",
        }
    ],
}
