"""One patient's rules are looked up by interval, and a column's are compared: both must agree."""

import json
import math
import random

import pytest

from brp_gable import Model
from brp_gable_schemas.rules import Condition
from tests.core.scoring.models import document, rule

CUTOFFS = [-1.5, 0, 5e-324, 1.2, math.nextafter(1.2, 2), 3, 1e300]
LEVELS = list("abcde")


def condition(draw, name):
    if draw.random() < 0.15:
        return {"feature": name, "op": draw.choice(["missing", "present"])}
    if name != "ward":
        return {"feature": name, "op": draw.choice(["<=", ">"]), "value": draw.choice(CUTOFFS)}
    if draw.random() < 0.5:
        return {"feature": name, "op": "==", "value": draw.choice(LEVELS)}
    return {"feature": name, "op": "in", "value": sorted(draw.sample(LEVELS, 2))}


@pytest.mark.filterwarnings("ignore::brp_gable.ModelWarning")
@pytest.mark.parametrize("rules", [1, 64, 65, 300])
def test_values_at_and_beside_every_cutoff_meet_the_same_rules(rules):
    draw, names = random.Random(rules), ["a", "b", "ward"]
    features = [{"name": name, "type": "numeric", "min": -2, "max": 9} for name in names[:2]]
    features.append({"name": "ward", "type": "categorical", "levels": LEVELS})
    terms = []
    for k in range(rules):
        tests = [condition(draw, name) for name in draw.sample(names, draw.randint(1, 3))]
        terms.append(rule(f"R{k}", draw.random()) | {"conditions": tests, "text": text_of(tests)})
    features = [each | {"missing_share": 0.1} for each in features]
    changes = {"format_version": 2, "features": features, "terms": terms}
    model = Model.from_json(json.dumps(document("continuous") | changes))

    near = [math.nextafter(x, to) for x in CUTOFFS for to in (x, -math.inf, math.inf)]
    values = {"a": [*near, 3, 0, -0.0, None], "b": [*near, None], "ward": [*LEVELS, None]}
    patients = [{name: draw.choice(values[name]) for name in names} for _ in range(300)]
    alone = [answer["value"] for answer in model.explain(patients, fill_missing=True)]
    assert alone == model.predict(patients, fill_missing=True).tolist()
    assert len(set(alone)) > 1


def text_of(tests):
    return " AND ".join(Condition(**test).text for test in tests)
