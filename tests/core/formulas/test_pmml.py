"""The exported PMML against `Model.predict`, on JPMML."""

import shutil
from xml.etree.ElementTree import fromstring

import pytest
from jpmml_evaluator import JavaError, make_backend, make_evaluator

from brp_gable import DataError
from tests.cohorts import paper_model
from tests.core.formulas.drawn import FAILS, drawn, tangled
from tests.core.formulas.test_one_meaning import FILLS, check_published
from tests.core.test_sql import (
    AWKWARD,
    OUTCOMES,
    Database,
    categorical,
    linear,
    model_of,
    numeric,
    rule,
)


class Engine(Database):
    def scored(self, pmml, rows):
        """An invalid value is an error of its row, which then has no outputs."""
        evaluator = make_evaluator(pmml.encode(), backend=self.connection).verify()
        names = [field.getName() for field in evaluator.getOutputFields()]
        for row in rows:
            try:
                found = evaluator.evaluate(row)
                yield {name: found.get(name) for name in names}
            except JavaError as error:
                if error.className != "org.jpmml.evaluator.ValueCheckException":
                    raise
                yield dict.fromkeys(names)

    def select(self, sql, types, rows, table=None):
        return [*self.scored(sql, rows)]

    def agrees(self, model, rows, **options):
        return self.check(model, {}, rows, sql=model.export("pmml", **options), **options)


@pytest.fixture(scope="module")
def jpmml():
    if not shutil.which("java"):
        pytest.skip("JPMML needs Java.")
    backend = make_backend("py4j")
    with backend.gateway.java_process as java:
        yield Engine("pmml", backend)
        backend.destroyGateway()
        java.terminate()


@pytest.mark.parametrize("seed", range(12))
def test_random_formulas(jpmml, seed):
    model, rows, plain = drawn(seed)
    assert jpmml.agrees(model, rows) == plain.count(None) + plain.count(FAILS)
    model, rows = tangled(seed, [*OUTCOMES][seed // 3])
    jpmml.agrees(model, rows, fill_missing=FILLS[seed % 4])


@pytest.mark.parametrize("seed", range(6))
def test_a_published_score(jpmml, seed):
    check_published(jpmml, seed, format="pmml")


@pytest.mark.parametrize("outcome", OUTCOMES)
@pytest.mark.parametrize("fill", [False, True, ["x"]])
def test_missing_values_sets_lines_and_errors(jpmml, outcome, fill):
    features = [
        numeric("x", na_values=[999]),
        numeric("lab", missing_share=0.2),
        categorical("ward", ["A", "b c", 3], na_values=["unknown"]),
    ]
    terms = [
        linear(0.4, "x", -1, 3),
        linear(-200, "lab", 0, 5) | {"mean": 0.01},
        rule(0.5, ("ward", "in", ("A", 3)), ("lab", "present", None)),
        rule(-0.3, ("lab", "<=", 0.001), ("ward", "==", "b c")),
    ]
    rows = [
        {"x": x, "lab": lab, "ward": ward}
        for x in (-5, 0.5, 999, None, "NA", "high", float("inf"))
        for lab in (0.001, 9, None)
        for ward in ("A", "b c", "3", "unknown", "D")
    ]
    refused = jpmml.agrees(model_of(features, terms, outcome, version=2), rows, fill_missing=fill)
    assert 0 < refused < len(rows)


def test_names_and_levels_stay_text(jpmml):
    names = [name for name in (*AWKWARD, "<a> & &amp;") if "\n" not in name]
    features = [categorical(name, names) for name in names]
    model = model_of(features, [rule(0.1 + at, (n, "==", n)) for at, n in enumerate(names)])
    assert jpmml.agrees(model, [dict.fromkeys(names, level) for level in names]) == 0


def test_a_fitted_model_at_other_horizons(jpmml):
    model = paper_model()
    typical = {"age": 70, "hgb": 12.5, "creat": 1.2}
    assert jpmml.agrees(model, [typical, typical | {"age": 90}], horizons=[12, 60.5]) == 0


def test_a_summary_of_a_history_is_a_described_input():
    definition = {"summary": "highest", "codes": ["HR"], "window": "24h"}
    model = model_of([numeric("hr", definition=definition)], [linear(1, "hr", 0, 1)], version=3)
    notes = [note.text for note in fromstring(model.export("pmml")).findall(".//{*}Annotation")]
    assert notes[0].startswith("Needs hr, highest HR in 24 hours")


@pytest.mark.parametrize(
    "feature",
    [categorical("probability", [1, 2]), categorical("a\nb", [1, 2]), categorical("x", [1, "1"])],
)
def test_what_pmml_cannot_hold_is_refused_by_name(feature):
    with pytest.raises(DataError, match=f"PMML cannot .*{feature['name'][0]}") as refusal:
        model_of([feature], [rule(1, (feature["name"], "==", 1))]).export("pmml")
    assert refusal.value.code == "not_exportable"
