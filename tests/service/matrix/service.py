"""A service that holds every kind of model, and a client that checks each answer."""

import json
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from functools import cached_property

import jsonschema_rs
from fastapi.routing import iter_route_contexts

from brp_gable import Model
from tests.core.fhir import records
from tests.service.helpers import ended
from tests.service.matrix.kinds import (
    ELSEWHERE,
    HISTORY,
    KINDS,
    NOON,
    RHYTHM,
    SOURCES,
    TRAINING,
    TRAINING_HISTORY,
    WARDS,
    Defined,
    Fitted,
    Imported,
)

TABLE = ELSEWHERE.write_csv()


def as_texts(options):
    """As a form, a query or a command takes them."""
    return {
        name: value if isinstance(value, str) else json.dumps(value)
        for name, value in options.items()
    }


def sent(table, history, options):
    """The arguments of a request with a table: as the body, or as a form if it has a history."""
    if history is None:
        return {"content": table.write_csv(), "params": as_texts(options)}
    files = {"file": table.write_csv().encode(), "history": history.write_csv().encode()}
    return {"files": files, "data": as_texts(options)}


def results_of(patient):
    """Her history as Observations, as long before now as it was before her prediction."""
    now = datetime.now(UTC).replace(microsecond=0)
    rows = HISTORY.filter(patient_id=patient["patient_id"])["hours", "code", "value", "unit"]
    for hours, code, value, unit in rows.iter_rows():
        when = (now - timedelta(hours=hours)).isoformat()
        if code == RHYTHM:
            yield records.observation(code, None, None, when, valueString=value)
        else:
            yield records.observation(code, float(value), unit, when)


def record_of(patient):
    """The FHIR resources of a row of the cohort."""
    today, gender = date.today(), {"F": "female", "M": "male"}[patient["sex"]]
    ward = records.observation(
        "ward",
        None,
        None,
        records.days_ago(1),
        code=records.concept("urn:hospital", "ward"),
        valueCodeableConcept=records.concept("urn:hospital", f"w{WARDS.index(patient['ward'])}"),
    )
    person = records.patient(gender=gender, birthDate=f"{today.year - patient['age']}-01-01")
    measured = [records.creat(patient["creat"], records.days_ago(1))] if patient["creat"] else []
    return [person, ward, *measured, *results_of(patient)]


class Service:
    def __init__(self, client):
        self.client = client
        self.description = client.get("/openapi.json").json()
        self.operations = {
            f"{method.upper()} {path}": operation
            for path, operations in self.description["paths"].items()
            for method, operation in operations.items()
        }
        self._validators, self._cases = {}, {}

    @property
    def routes(self):
        """Those of the OpenAPI document, and the pages, which it leaves out."""
        served = iter_route_contexts(self.client.app.routes)
        pages = [f"{m} {route.path_format}" for route in served for m in route.methods - {"HEAD"}]
        return list(dict.fromkeys([*self.operations, *pages]))

    def ask(self, route, path=None, refusal=None, **request):
        """The answer, which fits its schema, and succeeds unless a refusal's code is given."""
        method, template = route.split()
        response = self.client.request(method, template.format_map(path or {}), **request)
        assert response.status_code < 500, (route, response.text)
        assert response.is_success == (refusal is None), (route, response.text)
        assert refusal is None or response.json()["code"] == refusal, (route, response.text)
        if route in self.operations and response.content:
            self._check_schema(route, response)
        return response

    def _check_schema(self, route, response):
        answers = self.operations[route]["responses"]
        status = str(response.status_code) if response.is_success else "default"
        media_type = response.headers["content-type"].partition(";")[0]
        described = answers[status]["content"][media_type]
        if media_type.endswith("json"):
            if (route, status) not in self._validators:
                schema = described["schema"] | {"components": self.description["components"]}
                self._validators[route, status] = jsonschema_rs.Draft202012Validator(schema)
            self._validators[route, status].validate(response.json())

    def case(self, name):
        if name not in self._cases:
            self._cases[name] = Case(self, name, self._build(KINDS[name])).released()
        return self._cases[name]

    def _build(self, kind):
        if isinstance(kind, Imported):
            return self.ask("POST /models/import", json=kind.document).json()["id"]
        if isinstance(kind, Defined):
            return self.ask("POST /models/define", json=kind.score).json()["id"]
        if isinstance(kind, Fitted):
            history = TRAINING_HISTORY if "windows" in kind.options else None
            queued = self.ask("POST /fit", **sent(TRAINING, history, kind.options))
            resource = ended(self.client, queued.json()["id"])
            assert resource["status"] == "ready", resource["error"]
            return resource["id"]
        route, parent = "POST /models/{id}/recalibrate", self.case(kind.parent)
        return parent.ask(route, **parent.table(**kind.options)).json()["id"]


@dataclass
class Case:
    """One model in the service."""

    service: Service
    alias: str
    id: str

    def ask(self, route, path=None, **request):
        own = {"id": self.id, "name": self.alias, "alias": self.alias}
        return self.service.ask(route, own | (path or {}), **request)

    @property
    def kind(self):
        return KINDS[self.alias]

    @cached_property
    def model(self):
        return Model.from_json(self.ask("GET /models/{id}/document").text)

    @property
    def horizons(self):
        """The option that a survival model needs if it has no horizons of its own."""
        document = self.model.document
        return {"horizons": [12]} if document.baseline and not document.horizons else {}

    @property
    def gives_totals_only(self):
        return self.model.document.risk_table == []

    @property
    def has_history(self):
        return self.model.document.history is not None

    def table(self, **options):
        return sent(ELSEWHERE, HISTORY if self.has_history else None, options)

    def patients(self, table):
        patients = table.select(list(SOURCES)).to_dicts()
        if self.has_history:
            histories = HISTORY.drop("hours").rows_by_key("patient_id", named=True)
            for patient, patient_id in zip(patients, table["patient_id"], strict=True):
                patient |= {"as_of": NOON.isoformat(), "history": histories[patient_id]}
        return patients

    @property
    def mapping(self):
        features = {
            feature.name: SOURCES[feature.name] | {"fill_missing": feature.name == "creat"}
            for feature in self.model.features
            if not (feature.definition or feature.formula)
        }
        if self.has_history:
            draft = self.ask("GET /models/{id}/fhir-mapping/draft").json()["mapping"]
            features |= {name: draft["features"][name] for name in self.model.definitions}
        timing = self.horizons and self.horizons | {"time_unit": "months"}
        return {"applies_to": "all", "features": features} | timing

    def predictions(self, table):
        body = {"model_id": self.alias, "fill_missing": True} | self.horizons
        body["patients"] = self.patients(table)
        body["patient_ids"] = table["patient_id"].to_list()
        return self.ask("POST /predict", json=body).json()["predictions"]

    def released(self):
        """With a card, a mapping, and an alias whose log holds predictions and their outcomes."""
        self.ask("PUT /models/{id}/card", json={"intended_use": "Tests."})
        self.ask("PUT /models/{id}/fhir-mapping", json=self.mapping)
        self.ask("PUT /aliases/{name}", json={"model_id": self.id})
        self.ask("PUT /aliases/{name}/monitoring", json={"mode": "live"})
        self.predictions(ELSEWHERE)
        receipt = self.ask("POST /aliases/{name}/outcomes", content=TABLE).json()
        assert receipt["matched"] == ELSEWHERE.height
        return self
