"""Every kind of model through every route, page, export and command. `test_drawn` has the plots."""

import csv
import io
import json
import re
from typing import get_args

import numpy as np
import polars as pl
import pytest
import typer
from pydantic import BaseModel

from brp_gable import Model
from brp_gable.export import formats
from brp_gable_schemas.document import ModelDocument
from brp_gable_schemas.options import Method
from brp_gable_service import cli
from tests.core.fhir.records import bundle
from tests.core.test_sql import sqlite
from tests.service.cds.record_system import RecordSystem
from tests.service.matrix.calls import BUILDING, DELETING, DRAWING, call
from tests.service.matrix.kinds import ELSEWHERE, HISTORY, KINDS, SOURCES, Defined, Fitted
from tests.service.matrix.service import Case, as_texts, record_of

pytestmark = pytest.mark.filterwarnings("ignore::brp_gable.ModelWarning")
# One with a missing value, and one without.
WITH_RECORDS = [ELSEWHERE["creat"].is_null().arg_max(), ELSEWHERE["creat"].is_null().arg_min()]


def is_about_one_model(route):
    return re.search("{id}|/aliases/{name}|{alias}|/import", route) is not None


def test_every_route_and_page_answers(case):
    for route in filter(is_about_one_model, case.service.routes):
        if route not in {*BUILDING, *DELETING, *DRAWING}:
            call(case, route)


def test_the_lists_and_all_other_routes_answer_with_every_model_stored(service):
    *_, case = map(service.case, KINDS)
    assert {*BUILDING, *DELETING, *DRAWING} <= set(service.routes)
    for route in service.routes:
        if not is_about_one_model(route) and route not in BUILDING:
            call(case, route)


def test_a_copy_can_be_released_and_deleted(case):
    copy = case.ask("POST /models/import", content=case.model.to_json()).json()
    copy = Case(case.service, f"copy-{case.alias}", copy["id"])
    assert copy.model == case.model
    copy.ask("PUT /aliases/{name}", json={"model_id": copy.id})
    copy.ask("PUT /aliases/{name}/monitoring", json={"mode": "silent"})
    copy.predictions(ELSEWHERE.head(3))
    for route in DELETING:
        copy.ask(route)
    copy.ask("GET /models/{id}", refusal="model_not_found")


def in_columns(case, rows):
    """The predictions in the rows of a scored file or a query."""
    link = case.model.scorer.link
    if case.gives_totals_only:
        return np.array([[float(row["points"])] for row in rows])
    names = [f"risk_{time:g}" for time in link.horizons(case.horizons.get("horizons"))]
    return np.array([[float(row[name]) for name in names or [link.name]] for row in rows])


def in_csv(case, text):
    return in_columns(case, csv.DictReader(io.StringIO(text.lstrip("\ufeff"))))


def by_sql(case, query):
    return in_columns(case, selected(query))


def selected(query):
    cohort = ELSEWHERE.select("patient_id", "prediction_time", *SOURCES)
    types = {name: "TEXT" if kind == pl.String else "REAL" for name, kind in cohort.schema.items()}
    with sqlite() as database:
        database.connection.execute(f"CREATE TABLE results ({', '.join(HISTORY.columns)})")
        marks = ", ".join("?" * HISTORY.width)
        database.connection.executemany(f"INSERT INTO results VALUES ({marks})", HISTORY.rows())
        return database.select(query, types, cohort.to_dicts())


def by_library(case):
    if case.gives_totals_only:
        return case.model.linear_predictor(case.patients(ELSEWHERE))[:, None]
    predicted = case.model.predict(case.patients(ELSEWHERE), **case.horizons, fill_missing=True)
    return predicted.reshape(ELSEWHERE.height, -1)


def test_the_library_the_routes_the_commands_and_sql_give_one_prediction(case, command):
    options, name = as_texts(case.horizons), case.model.scorer.link.name
    name = "points" if case.gives_totals_only else name
    query = options | {"fill_missing": "true"}
    scored = case.ask("POST /models/{id}/predict-file", **case.table(**query))
    in_sql = {"dialect": "sqlite"} | ({"history_table": "results"} if case.has_history else {})
    exported = case.ask("GET /models/{id}/export", params=query | in_sql)
    found = {
        "/predict": [
            [at["risk"] for at in answer["risks"]] if "risks" in answer else [answer[name]]
            for answer in case.predictions(ELSEWHERE)
        ],
        "/predict-file": in_csv(case, scored.text),
        "/export": by_sql(case, exported.text),
        "predict": in_csv(case, command("predict model.json table.csv --fill-missing", options)),
        "export": by_sql(case, command("export model.json --fill-missing", options | in_sql)),
    }
    for way, predicted in found.items():
        np.testing.assert_allclose(predicted, by_library(case), rtol=1e-9, err_msg=way)


@pytest.mark.parametrize("row", WITH_RECORDS)
def test_fhir_and_cds_hooks_give_the_librarys_prediction(case, row):
    record, expected = record_of(ELSEWHERE.row(row, named=True)), by_library(case)[row]
    resource = case.ask("POST /models/{id}/fhir/predict", json=bundle(*record)).json()
    request = RecordSystem(case.service.client, record).request(case.alias)
    [card] = case.ask("POST /cds-services/{alias}", json=request).json()["cards"]
    in_bold = re.findall(r"\*\*[<>]?(-?[0-9][0-9.]*)([^*]*)", card["detail"])
    on_card = [float(number) for number, rest in in_bold if "point" not in rest]
    if case.gives_totals_only:
        assert "prediction" not in resource
        assert f"Total: {expected[0]:g} point" in resource["note"][-1]["text"]
        assert (on_card, f": {expected[0]:g} point" in card["summary"]) == ([], True)
    elif case.model.scorer.link.is_risk:
        percents = [at["probabilityDecimal"] for at in resource["prediction"]]
        assert percents == pytest.approx(100 * expected)
        assert on_card == pytest.approx(100 * expected, abs=0.1)
    else:
        assert [resource["valueQuantity"]["value"]] == pytest.approx(expected)
        assert on_card == pytest.approx(expected, rel=1e-3)


def test_a_scores_table_has_each_patients_total_and_prediction(case):
    table = case.ask("GET /models/{id}/rules").json().get("points_table")
    assert (table is not None) == case.model.scorer.is_score
    if table:
        assert table == case.model.points_table()
        by_total = {row["total"]: row.get("risk", row.get("value", row["total"])) for row in table}
        looked_up = [by_total[answer["points"]] for answer in case.predictions(ELSEWHERE)]
        assert looked_up == pytest.approx(by_library(case)[:, 0])


def test_the_commands_give_what_the_routes_give(case, command, tmp_path):
    def written():
        return Model.from_json((tmp_path / "new.json").read_bytes())

    options = as_texts(case.horizons)
    command("evaluate model.json table.csv -o validation.json", options)
    evaluated = case.ask("POST /models/{id}/evaluate", **case.table(**options)).json()
    assert (
        json.loads((tmp_path / "validation.json").read_bytes())["metrics"] == evaluated["metrics"]
    )

    command("recalibrate model.json table.csv -o new.json", options)
    updated = case.ask("POST /models/{id}/recalibrate", **case.table(**options)).json()
    assert written().terms == Case(case.service, "", updated["id"]).model.terms
    assert written().definitions == case.model.definitions

    for format in formats():
        exported = case.ask("GET /models/{id}/export", params=options | {"format": format})
        line = f"export model.json --format {format} --model-id {case.id}"
        assert command(line, options).strip() == exported.text.strip()

    if isinstance(case.kind, Defined):
        (tmp_path / "score.json").write_text(json.dumps(case.kind.score))
        assert case.model.terms[0].text in command("define score.json -o new.json")
        assert written() == case.model == Model.define(case.kind.score)

    if isinstance(case.kind, Fitted):
        assert "ward" in command("inspect training.csv")
        command("fit training.csv -o new.json", case.kind.options)
        assert written().terms == case.model.terms


@pytest.mark.parametrize("case", ["survival-history", "imported-summaries"], indirect=True)
def test_a_table_of_features_gives_the_librarys_prediction_also_when_sql_builds_it(case, command):
    own = {"definitions": case.model.definitions}
    assert own["definitions"]
    written = pl.read_csv(command("features table.csv", own).encode())
    query = command(
        "features --dialect sqlite --history-table results --history-columns unit=unit", own
    )
    for table in (written, selected(query)):
        predicted = case.model.predict(table, fill_missing=True)
        np.testing.assert_allclose(predicted.reshape(ELSEWHERE.height, -1), by_library(case))


def test_no_command_is_left_out():
    run_for_each_model = {
        "fit",
        "define",
        "inspect",
        "features",
        "predict",
        "evaluate",
        "recalibrate",
        "export",
        "report",
    }
    know_no_model = {"serve", "worker", "migrate", "audit", "backup", "keys", "samples"}
    assert set(typer.main.get_command(cli.app).commands) == run_for_each_model | know_no_model


def parts_of(value):
    """Each field that is filled anywhere in a document, alone and with its value."""
    if isinstance(value, list | tuple | dict):
        for each in value.values() if isinstance(value, dict) else value:
            yield from parts_of(each)
    elif isinstance(value, BaseModel):
        for name, field in value:
            if field is not None and field != []:
                yield f"{type(value).__name__}.{name}"
                if isinstance(field, str | int):
                    yield f"{type(value).__name__}.{name} = {field}"
                yield from parts_of(field)


def possible_parts():
    schema = ModelDocument.model_json_schema()
    for title, shape in (schema["$defs"] | {"ModelDocument": schema}).items():
        for name, field in shape.get("properties", {}).items():
            yield f"{title}.{name}"
            for choice in field.get("anyOf", [field]):
                yield from (f"{title}.{name} = {value}" for value in choice.get("enum", []))


def test_the_kinds_have_every_outcome_method_operator_and_optional_field(service):
    documents = [service.case(name).model.document for name in KINDS]
    assert sorted(set(possible_parts()) - set(parts_of(documents))) == []
    methods = {each.training.options.get("method") for each in documents if each.training}
    assert methods == set(get_args(Method))
