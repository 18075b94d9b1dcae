"""From a published score or equation to a model document, which holds nothing but what it says."""

import ast
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from pydantic import ValidationError

from brp_gable.errors import DataError, FieldError
from brp_gable.features.formulas import Formula
from brp_gable.features.formulas.checking import Kind
from brp_gable.scoring.item_totals import item_totals
from brp_gable.scoring.scorer import Scorer
from brp_gable_schemas.base import Notice, place_and_message, whole_as_int
from brp_gable_schemas.document import Baseline, ModelDocument
from brp_gable_schemas.features import CategoricalFeature, Feature, NumericFeature
from brp_gable_schemas.published import PublishedScore, ScoreInput
from brp_gable_schemas.risk_table import StatedRisk
from brp_gable_schemas.rules import value_text
from brp_gable_schemas.terms import FormulaTerm

_MOST_NAMED = 10
_NOT_VALIDATED = Notice(
    code="not_validated",
    message="This model was entered from its source, and carries no validation on patients here.",
)


@contextmanager
def _reading(field: str) -> Iterator[None]:
    """So that a page can put each fault beside the field that has it."""
    try:
        yield
    except ValidationError as error:
        faults = map(place_and_message, error.errors())
        located = [(field, why) if field else (place, why) for place, why in faults]
        raise FieldError.of("invalid_score", located) from None
    except DataError as error:
        raise FieldError.of(error.code, [(field, error.message)]) from None


def document_of(given: Mapping[str, Any] | str | bytes) -> ModelDocument:
    with _reading(""):
        is_text = isinstance(given, str | bytes)
        read: Any = PublishedScore.model_validate_json if is_text else PublishedScore.model_validate
        score: PublishedScore = read(given)
    features = [_feature(name, each) for name, each in score.inputs.items()]
    kinds: dict[str, Kind] = {name: each.levels or "number" for name, each in score.inputs.items()}
    parts = _equation(score, kinds) if score.points is None else _points(score, kinds)
    with _reading("risks" if score.risks else "points" if score.points else "linear_predictor"):
        if not parts["terms"]:
            raise DataError("invalid_score", "It gives every patient the same prediction.")
        described = {"name": score.name, "source": score.source, "outcome": score.outcome}
        document = ModelDocument.of(**described, features=features, **parts)
    return document.revised(warnings=[_NOT_VALIDATED, *_remarks(document)])


def _feature(name: str, given: ScoreInput) -> Feature:
    keys = {key: value for key, value in given if value is not None}
    if given.definition and given.definition.unit:
        keys.setdefault("unit", given.definition.unit)
    with _reading(f"inputs.{name}"):
        if given.definition and keys.get("unit") != given.definition.unit:
            raise DataError("invalid_score", "Give its definition the same unit.")
        return (CategoricalFeature if given.levels else NumericFeature)(name=name, **keys)


def _points(score: PublishedScore, kinds: Mapping[str, Kind]) -> dict[str, Any]:
    table, horizons = [], None
    with _reading("risks"):
        for totals, stated in (score.risks or {}).items():
            if isinstance(stated, dict):
                horizons = sorted(stated)
            risks = [stated[at] for at in sorted(stated)] if isinstance(stated, dict) else [stated]
            table.append(StatedRisk(totals=totals, risks=risks))
    table.sort(key=lambda band: band.ends)
    # On some scales a high total is the good one. A linear predictor always rises with the risk.
    sign = -1 if table and table[-1].risks < table[0].risks else 1
    terms: list[FormulaTerm] = []
    with _reading("points"):
        for place, (text, points) in enumerate((score.points or {}).items(), 1):
            formula = Formula(text, kinds, f"Item {place}")
            if not (formula.is_test and formula.names):
                raise formula.syntax.error(0, "must test an input, as `age >= 65` does.")
            if points:
                terms.append(_term(f"P{place}", formula, sign * points, points))
    return {"intercept": 0.0, "terms": terms, "risk_table": table, "horizons": horizons}


def _equation(score: PublishedScore, kinds: Mapping[str, Kind]) -> dict[str, Any]:
    intercept, terms = 0.0, list[FormulaTerm]()
    with _reading("linear_predictor"):
        whole = Formula(score.linear_predictor or "", kinds, "The equation")
        for sign, text in whole.syntax.summands:
            part = Formula(text, kinds)
            if part.names:
                factor, rest = _factored(part, kinds)
                terms.append(_term(f"F{len(terms) + 1}", rest, sign * factor))
            elif math.isfinite(constant := part.of_patient({})):
                intercept += sign * constant
            else:
                raise DataError("invalid_formula", f"`{text}` cannot be computed.")
    parts: dict[str, Any] = {"intercept": intercept, "terms": terms}
    if survival := score.baseline_survival:
        times = sorted(survival)
        hazards = [abs(math.log(survival[time])) for time in times]
        with _reading("baseline_survival"):
            if hazards != sorted(hazards):
                raise DataError("invalid_score", "Survival cannot rise with time.")
            steps: dict[str, Any] = {"times": times, "cumulative_hazard": hazards}
            baseline = Baseline(reference=0.0, max_time=times[-1], stated=True, **steps)
        parts |= {"baseline": baseline, "horizons": [*map(whole_as_int, times)]}
    return parts


def _factored(part: Formula, kinds: Mapping[str, Kind]) -> tuple[float, Formula]:
    """`2.3 * log(age)` is the term `log(age)` with the coefficient 2.3, as a paper lists it."""
    root = part.syntax.root
    if isinstance(root, ast.BinOp) and isinstance(root.op, ast.Mult):
        for factor, rest in zip(part.tree.operands, (root.right, root.left), strict=True):
            if factor.op == "number":
                return factor.numbers[0], Formula(part.syntax.written(rest), kinds)
    return 1.0, part


def _term(
    id: str, formula: Formula, coefficient: float, points: float | None = None
) -> FormulaTerm:
    text, names = formula.syntax.text, formula.names
    return FormulaTerm(id=id, text=text, features=names, coefficient=coefficient, points=points)


def _remarks(document: ModelDocument) -> Iterator[Notice]:
    """What may be a slip in the typing."""
    used = {name for term in document.terms for name in term.features}
    for name in (feature.name for feature in document.features if feature.name not in used):
        yield Notice.about(name, "unused_input", "is an input that no term uses.")
    if (table := document.risk_table) is None:
        return
    ends = [band.ends for band in table]
    totals = item_totals(Scorer(document))
    if lacking := [each for each in totals if not any(low < each < high for low, high in ends)]:
        named = ", ".join(map(value_text, lacking[:_MOST_NAMED]))
        which = f"a total of {named}{' and others' * (len(lacking) > _MOST_NAMED)}"
        message = (
            f"The score states no prediction for {which if table else 'any total'}. Such a patient "
            "gets the total alone, until the score is recalibrated."
        )
        yield Notice(code="no_stated_risk", message=message)
