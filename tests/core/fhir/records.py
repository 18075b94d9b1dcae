"""Invented records, and a mapping of the paper's model."""

import copy
from datetime import date, timedelta

from brp_gable_schemas.fhir import ICD_10
from tests.cohorts import reference

LOINC = "http://loinc.org"
UCUM = "http://unitsofmeasure.org"
HGB, CREAT = "718-7", "2160-0"
AS_OF = "2021-01-01"
MGUS = {"system": ICD_10, "code": "D47.2"}
MAPPING = {
    "title": "Ten-year mortality in MGUS",
    "outcome": "Death from any cause",
    "horizons": [120],
    "applies_to": {"conditions": [MGUS], "min_age": 18},
    "features": {
        "age": {"source": "age"},
        "hgb": {"source": "observation", "loinc": [HGB], "unit": "g/dL", "max_age_days": 730},
        "creat": {
            "source": "observation",
            "loinc": [CREAT, "38483-4", "14682-9"],
            "unit": "mg/dL",
            "max_age_days": 730,
        },
    },
}


def mapping(features=None, **changes):
    """MAPPING with keys replaced. A feature's keys are merged, unless its source is given."""
    changed = copy.deepcopy(MAPPING) | changes
    for name, source in (features or {}).items():
        kept = {} if "source" in source else changed["features"][name]
        changed["features"][name] = kept | source
    return changed


def paper_document(**features):
    """The paper's model, with further keys for some of its features."""
    document = reference("paper_model")
    for feature in document["features"]:
        feature |= features.get(feature["name"], {})
    return document


def one_rule_document(feature, op, value, outcome=None):
    text = f"{feature['name']} {op} " + (f'"{value}"' if isinstance(value, str) else str(value))
    condition = {"feature": feature["name"], "op": op, "value": value}
    rule = {"id": "R1", "kind": "rule", "text": text, "conditions": [condition]}
    return {
        "format": "brp-gable-model",
        "format_version": 1,
        "outcome": outcome or {"type": "binary", "target": "y", "positive": 1, "negative": 0},
        "features": [feature],
        "intercept": -1.0,
        "terms": [rule | {"coefficient": 1.0, "support": 0.5}],
    }


def given(resource):
    return {key: value for key, value in resource.items() if value is not None}


def days_ago(days):
    return (date.today() - timedelta(days)).isoformat()


def concept(system, code):
    return {"coding": [{"system": system, "code": code}]}


def quantity(value, code, **more):
    return {"value": value, "system": UCUM, "code": code, **more}


def patient(**changes):
    usual = {"resourceType": "Patient", "id": "p1", "gender": "female", "birthDate": "1947-06-15"}
    return given(usual | changes)


def observation(loinc, value, unit, when="2020-12-01", **changes):
    usual = {
        "resourceType": "Observation",
        "id": f"{loinc}-{when}-{value}".replace(":", "").replace("+", "").replace(" ", ""),
        "status": "final",
        "code": concept(LOINC, loinc),
        "subject": {"reference": "Patient/p1"},
        "effectiveDateTime": when,
        "valueQuantity": None if value is None else quantity(value, unit),
    }
    return given(usual | changes)


def hgb(value=11.7, when="2020-12-01", unit="g/dL", **changes):
    return observation(HGB, value, unit, when, **changes)


def creat(value=1.2, when="2020-12-01", unit="mg/dL", loinc=CREAT, **changes):
    return observation(loinc, value, unit, when, **changes)


def condition(code=MGUS, verification=None, **changes):
    statuses = "http://terminology.hl7.org/CodeSystem/condition-ver-status"
    usual = {
        "resourceType": "Condition",
        "id": "c1",
        "code": {"coding": [code]},
        "subject": {"reference": "Patient/p1"},
        "verificationStatus": verification and concept(statuses, verification),
    }
    return given(usual | changes)


def bundle(*resources, kind="collection", more_pages=False):
    """Each is a resource, or an entry with its `fullUrl`."""
    entries = [each if "resource" in each else {"resource": each} for each in resources]
    link = [{"relation": "next", "url": "https://ehr.example/next"}] if more_pages else None
    return given({"resourceType": "Bundle", "type": kind, "link": link, "entry": entries or None})


def assert_nothing_is_empty(element):
    """Both FHIR and CDS Hooks forbid it."""
    assert element not in (None, "", [], {})
    if isinstance(element, dict | list):
        for part in element.values() if isinstance(element, dict) else element:
            assert_nothing_is_empty(part)


def remark(code, severity="warning", **more):
    """What a server adds to a search's results."""
    issue = {"severity": severity, "code": code, **more}
    return {"resourceType": "OperationOutcome", "issue": [issue]}
