"""JSON with a great many faults, for each route that takes JSON."""

from brp_gable_service.fhir.examples import MAPPING
from brp_gable_service.http.examples import DOCUMENT
from tests.service.helpers import import_paper_model

MANY = 990_000
HOOK, MAPPED = "POST /cds-services/live", "/models/live/fhir-mapping"
MAPPING = MAPPING | {"features": {k: MAPPING["features"][k] for k in ("age", "hgb", "creat")}}


def release(client):
    """A mapped model under the alias `live`."""
    client.put("/aliases/live", json={"model_id": import_paper_model(client)}).raise_for_status()
    client.put(MAPPED, json=MAPPING).raise_for_status()


def numbers():
    return [1] * MANY


def keys():
    return {f"k{number}": 1 for number in range(MANY)}


def patients(sent):
    return {"model_id": "live", "patients": sent}


# The call, what makes its body, the status, and words of the answer.
FAULTY = {
    "numbers as patients": ("POST /predict", lambda: patients(numbers()), 422, "patients.0"),
    "16 MB of them": ("POST /predict", lambda: patients(numbers() * 8), 422, "max_json_values"),
    "empty patients": ("POST /predict", lambda: patients([{}] * MANY), 422, "max_patients"),
    "unknown keys": ("POST /predict", lambda: keys() | patients([]), 422, "k0: unknown key"),
    "numbers as terms": (
        "POST /models/import",
        lambda: DOCUMENT | {"terms": numbers()},
        422,
        "terms.0",
    ),
    "keys in a term": (
        "POST /models/import",
        lambda: DOCUMENT | {"terms": [DOCUMENT["terms"][0] | keys()]},
        422,
        "k0: unknown key",
    ),
    "sign-in": ("POST /session", keys, 413, "4,096 bytes"),
    "alias": ("PUT /aliases/other", keys, 413, "4,096 bytes"),
    "mapping": (f"PUT {MAPPED}", lambda: MAPPING | {"features": keys()}, 422, "features.k0"),
    "preview": (
        f"POST {MAPPED}/preview",
        lambda: {"mapping": MAPPING | {"horizons": [[]] * MANY}, "bundle": {}},
        422,
        "horizons",
    ),
    "bundle": (
        "POST /models/live/fhir/predict",
        lambda: {"resourceType": "Bundle", "entry": numbers()},
        422,
        "entry.0",
    ),
    "hook": (HOOK, lambda: {"prefetch": keys()}, 422, "prefetch.k0"),
    "feedback": (f"{HOOK}/feedback", lambda: {"feedback": numbers()}, 422, "feedback"),
    "options": (
        "POST /fit",
        lambda: {"rows": [], "candidate_rules": [[{}] * 250_000]},
        422,
        "candidate_rules.0.0",
    ),
}
