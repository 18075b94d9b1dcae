"""A random formula has one meaning: in the library, a file, a call, a record and SQL."""

import csv
import io
import json
import warnings

import pytest
import sqlglot

from brp_gable import ModelWarning, PatientError
from brp_gable.fhir.assessment import assess_json
from brp_gable.fhir.mapped import MappedModel
from brp_gable.fhir.record.times import read_as_of
from brp_gable_schemas.fhir import FhirMapping
from tests.core.fhir.records import AS_OF, MAPPING, bundle, observation, patient
from tests.core.formulas.drawn import FAILS, LEVELS, TYPES, drawn, published, tangled
from tests.core.tables.files import predicted
from tests.core.test_sql import OUTCOMES, database
from tests.service.conftest import client, make_client, migrated_sqlite, sqlite_url
from tests.service.helpers import import_document

__all__ = ["client", "database", "make_client", "migrated_sqlite", "sqlite_url"]
CODES = dict(zip(TYPES, ["718-7", "2160-0", "1975-2", "8867-4", "9279-1", "8310-5"], strict=True))
FILLS = [False, True, ["x", "y", "ward"], ["amount"]]


def expected_of(model, plain):
    """A prediction, or the code of the refusal."""
    if plain is None or plain == FAILS:
        return "missing_feature" if plain is None else "not_computable"
    return pytest.approx(model.document.intercept + plain, rel=1e-9, abs=1e-9)


def or_codes(read):
    try:
        with warnings.catch_warnings(action="ignore", category=ModelWarning):
            return read()
    except PatientError as error:
        return {(fault.feature, fault.code) for fault in error.faults}


def or_code(read):
    found = or_codes(read)
    return found.pop()[1] if isinstance(found, set) else found


def from_a_record(model, row):
    sources, results = {}, []
    for name, code in CODES.items():
        source, value = {"source": "observation", "loinc": [code], "max_age_days": 99}, row[name]
        if name in LEVELS:
            sources[name] = source | {"values": {f"c{at}": x for at, x in enumerate(LEVELS[name])}}
            coding = value is not None and [{"code": f"c{LEVELS[name].index(value)}"}]
            result = observation(code, None, None, valueCodeableConcept={"coding": coding})
        else:
            sources[name], result = source | {"unit": "g/L"}, observation(code, value, "g/L")
        results += [result] * (value is not None)
    used = {name: sources[name] for name in model.scorer.inputs}
    mapping = FhirMapping.model_validate(MAPPING | {"horizons": None, "features": used})
    record = json.dumps(bundle(patient(), *results)).encode()
    found = assess_json(MappedModel("m", model, mapping, 1), record, read_as_of(AS_OF))
    if found.answer:
        return found.answer["value"]
    return found.problems[0].code.replace("missing", "missing_feature")


def test_the_draws_have_values_missing_values_and_failures():
    results = [each for seed in range(12) for each in drawn(seed)[2]]
    assert min(results.count(None), results.count(FAILS)) > 10 < len({*results})


@pytest.mark.parametrize("seed", range(40))
def test_in_the_library_a_file_and_a_record(seed):
    model, rows, plain = drawn(seed, 12)
    content = io.StringIO()
    csv.writer(content).writerows([["id", *TYPES], *(["p", *row.values()] for row in rows)])
    for row, result, line in zip(rows, plain, predicted(model, content.getvalue()), strict=True):
        expected = expected_of(model, result)
        assert or_code(lambda row=row: model.predict([row])[0]) == expected, row
        assert or_code(lambda row=row: model.explain([row])[0]["value"]) == expected, row
        assert from_a_record(model, row) == expected, row
        assert float(line["value"]) == expected if line["value"] else isinstance(expected, str)


def test_in_a_call(client):
    for seed in range(8):
        model, rows, plain = drawn(seed, 10)
        model_id = import_document(client, model.document.model_dump(mode="json"))
        for row, result in zip(rows, plain, strict=True):
            answer = client.post("/predict", json={"model_id": model_id, "patient": row}).json()
            found = answer.get("code") or answer["predictions"][0]["value"]
            assert found == expected_of(model, result), row


@pytest.mark.parametrize("seed", range(30))
def test_columns_and_one_patient_fill_and_refuse_alike(seed):
    model, rows = tangled(seed, "continuous", 12)
    fill = {"fill_missing": FILLS[seed % 4]}
    for row in rows:
        one = or_codes(lambda row=row: model.explain([row], **fill)[0]["value"])
        many = or_codes(lambda row=row: model.predict([row], **fill)[0])
        assert one <= many if isinstance(one, set) else one == pytest.approx(many), row


@pytest.mark.parametrize("seed", range(8))
def test_in_sql(database, seed):
    model, rows, plain = drawn(seed)
    assert database.check(model, TYPES, rows) == plain.count(None) + plain.count(FAILS)
    model, rows = tangled(seed, [*OUTCOMES][seed // 2])
    database.check(model, TYPES, rows, fill_missing=FILLS[seed % 4])


def check_published(engine, seed, **options):
    """A total for which the score states nothing has its points, and no prediction."""
    model, rows = published(seed)
    for row, found in zip(rows, engine.select(model.export(**options), TYPES, rows), strict=True):
        answer = or_code(lambda row=row: model.explain([row])[0])
        answer = {} if isinstance(answer, str) else answer
        answer |= {f"risk_{at['horizon']:g}": at["risk"] for at in answer.get("risks", ())}
        names = found.keys() - {"row_id", *TYPES}
        assert names >= answer.keys() & {"points", "probability", "value", "risk_2", "risk_5"}
        expected = {name: answer.get(name) for name in names}
        assert {name: found[name] for name in names} == pytest.approx(expected, abs=1e-9), row


@pytest.mark.parametrize("seed", range(6))
def test_a_published_score_in_sql(database, seed):
    check_published(database, seed, format="sql", dialect=database.dialect)


@pytest.mark.parametrize(("dialect", "parser"), [("mssql", "tsql"), ("oracle", "oracle")])
def test_the_other_databases_get_their_own_sql(dialect, parser):
    sql = tangled(0, "binary")[0].export("sql", dialect=dialect)
    assert sqlglot.parse_one(sql, read=parser).named_selects[0] == "probability"
