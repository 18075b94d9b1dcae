"""Random formulas, each with a plain reading of it, and the models and patients to try them on."""

import math
import operator
from random import Random

from brp_gable import Model
from tests.core.test_sql import OUTCOMES, categorical, linear, model_of, numeric, rule

NUMBERS = [None, 0.0, 0.0, 1.0, -1.0, 2.0, 0.1, 0.5, -2.5, 3.0, 7.25, 120.0, -800.0, 1e90, 1e-90]
LEVELS = {"ward": ["A", "high care", "C"], "grade": [1, 2, 4], "flag": [0, 1]}
TYPES = {"x": "DOUBLE PRECISION", "y": "DOUBLE PRECISION", "my z": "DOUBLE PRECISION"}
TYPES |= {"ward": "TEXT", "grade": "INTEGER", "flag": "INTEGER"}
SIGNS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
SIGNS |= {"**": math.pow}
TESTS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
TESTS |= {"==": operator.eq, "!=": operator.ne}
FUNCTIONS = {"log": math.log, "exp": math.exp, "sqrt": math.sqrt, "abs": abs, "-": operator.neg}
FAILS = "fails"


def strict(function, *parts):
    def read(patient):
        values = [part(patient) for part in parts]
        if None in values:
            return None
        if abs(result := function(*values)) > 1e150:
            raise OverflowError
        return 0.0 if abs(result) < 1e-150 else float(result)

    return read


def chosen(test, then, otherwise):
    return lambda p: None if (met := test(p)) is None else then(p) if met else otherwise(p)


def connected(settling, first, second):
    def read(patient):
        if (one := first(patient)) == settling or (other := second(patient)) == settling:
            return settling
        return None if None in (one, other) else 1 - settling

    return read


def number(rng, depth):
    """A formula's text, and a function that reads it: None is missing, and a failure raises."""
    kind = rng.choice(["name", "name", "constant"] + ["sign"] * 5 * bool(depth))
    kind = rng.choice([kind] * 4 + ["function", "extreme", "if", "test"]) if depth else kind
    if kind == "name":
        name = rng.choice(["x", "y", "my z", "grade", "flag"])
        return f"`{name}`" if " " in name else name, operator.itemgetter(name)
    if kind == "constant":
        value = rng.choice([0, 1, 2, 3, 0.1, 0.5, 10])
        return str(value), lambda _: value
    if kind == "test":
        return condition(rng, depth)
    (a, first), (b, second), (c, third) = (number(rng, depth - 1) for _ in range(3))
    if kind == "sign":
        return f"({a} {(sign := rng.choice([*SIGNS]))} {b})", strict(SIGNS[sign], first, second)
    if kind == "function":
        return f"({(name := rng.choice([*FUNCTIONS]))}({a}))", strict(FUNCTIONS[name], first)
    if kind == "extreme":
        function = rng.choice([min, max])
        return f"{function.__name__}({a}, {b}, {c})", strict(function, first, second, third)
    text, test = condition(rng, depth - 1)
    return f"({a} if {text} else {b})", chosen(test, first, second)


def condition(rng, depth):
    kind = rng.choice(["level", "comparison", "in"] + ["and", "or", "not"] * bool(depth))
    if kind == "level":
        name, is_in = rng.choice([*LEVELS]), rng.random() < 0.6
        some, read = rng.sample(LEVELS[name], rng.choice([1, 2])), operator.itemgetter(name)
        text = f"({name} {'in' if is_in else 'not in'} {some})"
        return text, strict(lambda level: (level in some) == is_in, read)
    part = number if kind in ("comparison", "in") else condition
    (a, first), (b, second) = (part(rng, max(depth - 1, 0)) for _ in range(2))
    if kind == "comparison":
        sign = rng.choice([*TESTS])  # Times 1, since a number may be none of a name's levels.
        return f"(1 * {a} {sign} 1 * {b})", strict(TESTS[sign], first, second)
    if kind == "in":
        return f"(1 * {a} in [0, 2, -1])", strict(lambda value: value in (0, 2, -1), first)
    if kind == "not":
        return f"(not {a})", strict(operator.not_, first)
    return f"({a} {kind} {b})", connected(int(kind == "or"), first, second)


def plainly(read, patient):
    try:
        return read(patient)
    except (ArithmeticError, ValueError):
        return FAILS


def patients(rng, count):
    choices = dict.fromkeys(["x", "y", "my z"], NUMBERS)
    choices |= {name: [*levels, *levels, None] for name, levels in LEVELS.items()}
    return [{name: rng.choice(each) for name, each in choices.items()} for _ in range(count)]


def features():
    numbers = [numeric(name, min=-1e99, max=1e99) for name in ("x", "y", "my z")]
    return numbers + [categorical(name, levels) for name, levels in LEVELS.items()]


def drawn(seed, count=25):
    """A model whose prediction is one formula's value, with patients and the plain results."""
    rng = Random(seed)
    text, read = number(rng, 3)
    derived = numeric("f", formula=f"{text} + 0 * (flag if 1 < 0 else 0)", min=-1e150, max=1e150)
    terms = [linear(1, "f", -1e150, 1e150)]
    model = model_of([*features(), derived], terms, "continuous", version=4)
    rows = patients(rng, count)
    return model, rows, [plainly(read, row) for row in rows]


def tangled(seed, outcome, count=25):
    """Formulas over formulas, which terms use beside their inputs, each filled in its own way."""
    rng = Random(seed)
    derived = [
        numeric("inner", formula=number(rng, 2)[0]),
        numeric("amount", formula=f"inner if {condition(rng, 1)[0]} else {number(rng, 1)[0]}"),
        categorical("sign", [0, 1], formula=condition(rng, 2)[0], missing_share=0.1),
    ]
    terms = [
        linear(0.3, "amount", -2, 5),
        rule(0.7, ("sign", "==", 1), ("x", "<=", 1)),
        rule(-0.4, ("sign", "missing", None)),
        rule(0.2, ("amount", ">", 0.3), ("ward", "in", ("A", "C"))),
    ]
    return model_of([*features(), *derived], terms, outcome, version=4), patients(rng, count)


def published(seed, count=25):
    """A score of random items, or an equation, for each kind of outcome in turn."""
    rng, outcome = Random(seed), ["binary", "continuous", "survival"][seed % 3]
    inputs = {name: {"levels": LEVELS[name]} if name in LEVELS else {} for name in TYPES}
    score, is_timed = {"outcome": OUTCOMES[outcome], "inputs": inputs}, outcome == "survival"
    if seed % 2:
        parts = (f"0.3 * min(3, abs({number(rng, 2)[0]}), x)" for _ in range(2))
        score["linear_predictor"] = f"{' - '.join(parts)} - 1"
        score |= {"baseline_survival": {2: 0.9, 5: 0.7}} if is_timed else {}
    else:
        score["points"] = {f"flag or {condition(rng, 2)[0]}": 1.5, "x > 0.1": 1, "grade == 2": -1}
        risks = {"<1": 0.1, "1-1.5": 0.2}  # A higher total has none.
        score["risks"] = {k: {2: v, 5: 2 * v} if is_timed else v for k, v in risks.items()}
    return Model.define(score), patients(rng, count)
