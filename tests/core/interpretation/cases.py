"""Made-up models with their patients: any outcome, any number of terms, any names."""

from dataclasses import dataclass

import numpy as np

from brp_gable import Model
from brp_gable.arguments import outcome_for
from brp_gable.dataset import Dataset, Predictor
from brp_gable_schemas.document import ModelDocument
from brp_gable_schemas.rules import Condition, rule_text

KINDS = ("binary", "continuous", "survival")
PLAIN = ("age", "pressure", "albumin", "stage")
AWKWARD = (
    r"cost in $ or $\frac{a}",
    '<script>alert(1)</script> & "it\'s" a very long name, which runs on and on AND x <= 3',
    "血红蛋白\x07\n__proto__",
    "__proto__",
)
LEVELS = ("$1 to $5", "<b>II</b>", "=SUM(A1)")


@dataclass
class Case:
    model: Model
    X: dict
    y: np.ndarray

    @property
    def patient(self):
        return {name: values[:1].tolist()[0] for name, values in self.X.items()}

    @property
    def data(self):
        *numeric, (name, levels) = self.X.items()
        positions = np.array([LEVELS.index(level) for level in levels], dtype=float)
        predictors = (
            *(Predictor(*column) for column in numeric),
            Predictor(name, positions, LEVELS),
        )
        return Dataset(predictors, outcome_for(self.model, self.y, len(self.y)))


def case(kind, terms=6, names=PLAIN, rows=400, seed=0):
    """The last name is categorical. The first term, if there is one, is linear."""
    rng = np.random.default_rng(seed)
    X = {name: rng.normal(60, 12, rows).round(1) for name in names[:-1]}
    X[names[-1]] = rng.choice(np.array(LEVELS, dtype=object), rows)
    made = [_rule(f"R{at}", X, rng, 1.2 / terms**0.5) for at in range(1, terms)]
    eta = sum((rule["coefficient"] * met for rule, met in made), np.zeros(rows))
    listed = [rule for rule, _ in made]
    if terms:
        clipped = X[names[0]].clip(40, 80)
        eta = eta + 0.03 * clipped
        limits = {"lower": 40, "upper": 80, "sd": 11.0, "mean": float(clipped.mean())}
        listed.insert(
            0, {"id": "L1", "kind": "linear", "feature": names[0], "coefficient": 0.03} | limits
        )
    unit = "units" if names == PLAIN else "$/m$"
    numeric = {"type": "numeric", "min": 10, "max": 110, "fill": 60, "unit": unit}
    features = [{"name": name} | numeric for name in names[:-1]]
    features.append(
        {"name": names[-1], "type": "categorical", "levels": list(LEVELS), "fill": LEVELS[0]}
    )
    y, parts = _outcome(kind, eta, "death" if names == PLAIN else "$dead$ <i>", unit, rng)
    document = {
        "format": "brp-gable-model",
        "format_version": 1,
        "features": features,
        "terms": listed,
    }
    return Case(Model(ModelDocument.model_validate(document | parts)), X, y)


def competing_case(terms=3, names=PLAIN):
    """The first feature raises the event's hazard, and the competing events' much more."""
    made, rng = case("survival", terms, names), np.random.default_rng(1)
    document = made.model.document.model_dump()
    age = made.X[names[0]].clip(40, 80)
    line = {"id": "CL1", "kind": "linear", "feature": names[0], "lower": 40, "upper": 80}
    line |= {"coefficient": 0.2, "sd": 11.0, "mean": float(age.mean())}
    baseline = document["baseline"] | {"reference": 0.2 * float(age.mean())}
    document["outcome"] |= {"type": "competing_risks", "positive": 1, "competing": [2]}
    document |= {"format_version": 2, "competing": {"terms": [line], "baseline": baseline}}
    rival = rng.exponential(50 * np.exp(0.2 * (age.mean() - age))).round()
    code = np.where(rival < made.y["time"], 2, made.y["event"])
    y = np.rec.fromarrays([code, np.minimum(rival, made.y["time"])], names="event,time")
    return Case(Model(ModelDocument.model_validate(document)), made.X, y)


def _rule(name, X, rng, size):
    conditions, met = [], True
    for feature in rng.choice(list(X), rng.integers(1, 4), replace=False).tolist():
        if X[feature].dtype == object:
            op, value = "==", LEVELS[rng.integers(3)]
            met = met & (X[feature] == value)
        else:
            op, value = ("<=", ">")[rng.integers(2)], float(rng.integers(52, 68))
            met = met & (X[feature] <= value if op == "<=" else X[feature] > value)
        conditions.append(Condition(feature=feature, op=op, value=value))
    rule = {"id": name, "kind": "rule", "text": rule_text(conditions), "conditions": conditions}
    return rule | {"coefficient": float(rng.normal(0, size)), "support": float(met.mean())}, met


def _outcome(kind, eta, name, unit, rng):
    mean = float(eta.mean())
    if kind == "continuous":
        spec = {"type": kind, "target": name, "unit": unit}
        return eta + rng.normal(size=len(eta)), {"outcome": spec, "intercept": 0.0}
    if kind == "binary":
        spec = {"type": kind, "target": name, "positive": 1, "negative": 0}
        y = (rng.logistic(size=len(eta)) < eta - mean).astype(int)
        return y, {"outcome": spec, "intercept": -mean}
    death, end = rng.exponential(50 * np.exp(mean - eta)), rng.uniform(0, 120, len(eta))
    y = np.empty(len(eta), dtype=[("event", bool), ("time", float)])
    y["event"], y["time"] = death <= end, np.minimum(death, end).round()
    times = np.arange(1.0, 121)
    steps = {"times": times.tolist(), "cumulative_hazard": (times / 50).tolist()}
    return y, {
        "outcome": {"type": kind, "time": "time", "event": name, "time_unit": "months"},
        "intercept": 0.0,
        "horizons": [12, 60],
        "baseline": {"reference": mean, "max_time": 120} | steps,
    }
