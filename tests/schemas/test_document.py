import json

import pytest

from brp_gable import DataError, Model
from brp_gable_schemas.rules import Condition
from tests.cohorts import paper_model, reference
from tests.core.scoring.models import document


def changed(path, value):
    fields = place = document("survival")
    *steps, last = path
    for step in steps:
        place = place[step]
    place[last] = value
    return json.dumps(fields)


def test_the_papers_document_comes_out_as_it_went_in():
    assert json.loads(paper_model().to_json()) == reference("paper_model")


def test_metadata_is_kept_as_it_is():
    metadata = {"board": {"approved": True, "votes": [3, None, 1.5]}}
    exported = Model.from_json(changed(["metadata"], metadata)).to_json()
    assert json.loads(exported)["metadata"] == metadata


@pytest.mark.parametrize(
    ("path", "value", "says"),
    [
        (["format_version"], 5, "newer than this release"),
        (["intercpt"], 0, "intercpt: unknown key"),
        (["terms", 1, "conditions", 0, "value"], 1.3, "text disagrees"),
        (["terms", 1, "text"], "creat <= 1.3", "text disagrees"),
        (["terms", 1, "id"], "L1", "id of its own"),
        (["terms", 0, "feature"], "weight", "not in features"),
        (["terms", 0, "feature"], "sex", "needs a numeric feature"),
        (["terms", 0, "lower"], 81, "lower is above upper"),
        (["terms", 0, "coefficient"], float("nan"), "finite"),
        (["terms", 0, "coefficient"], "0.05", "valid number"),
        (["terms", 0, "coefficient"], 1e299, "overflow"),
        (["features", 2, "levels"], ["F", "male"], "does not list"),
        (["features", 2, "fill"], "X", "not one of the levels"),
        (["features", 1, "name"], "age", "listed twice"),
        (["baseline"], None, "needs a baseline"),
        (["baseline", "times"], [12, 6], "must rise"),
        (["baseline", "cumulative_hazard"], [0.3, 0.1], "never fall"),
        (["baseline", "cumulative_hazard"], [0.1], "differ in length"),
        (["horizons"], [25], "max_time"),
    ],
)
def test_a_document_that_could_mislead_is_refused(path, value, says):
    with pytest.raises(DataError, match=says):
        Model.from_json(changed(path, value))


@pytest.mark.parametrize(
    ("op", "value", "text"),
    [
        ("<=", 73.0, "73"),
        (">", 0.1 + 0.2, "0.30000000000000004"),
        ("<=", 1e-7, "1e-07"),
        ("==", 'grün "A"', '"grün \\"A\\""'),
        ("==", "1", '"1"'),
    ],
)
def test_a_condition_reads_exactly_as_it_is_tested(op, value, text):
    assert Condition(feature="x AND y", op=op, value=value).text == f"x AND y {op} {text}"
