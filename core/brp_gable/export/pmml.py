"""A model as PMML 4.4: a regression on fields that are derived from the inputs, one for each term.

A value that the model cannot take is invalid. A row that gets no prediction for another reason has
missing outputs.
"""

import math
import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from pydantic import Field

from brp_gable.errors import DataError
from brp_gable.export import Exporter
from brp_gable.export._predictions import about, horizons_of, predictions
from brp_gable.export._steps import MISSING, Expr, Steps, case, joined
from brp_gable.features.values import level_key
from brp_gable.scoring.conditions import OPERATORS
from brp_gable.scoring.formulas import value_key
from brp_gable.scoring.scorer import Scorer
from brp_gable.text.model import ModelText
from brp_gable.text.values import level_text
from brp_gable.version import __version__
from brp_gable_schemas.document import CategoricalFeature, Feature, LinearTerm, RuleTerm, Term
from brp_gable_schemas.options import PredictionOptions
from brp_gable_schemas.rules import Condition, value_text

_FUNCTIONS = {"<": "lessThan", "<=": "lessOrEqual", ">": "greaterThan", ">=": "greaterOrEqual"}
_FUNCTIONS |= {"==": "equal", "!=": "notEqual", "in": "isIn", "log": "ln", "**": "pow"}
_TARGET, _USABLE = "brp_gable_score", "brp_gable_usable"
_MOST_CHOICES = 200
_NOT_XML = re.compile("[\0-\x1f\ud800-\udfff\ufffe\uffff]")
_NUMBER = {"optype": "continuous", "dataType": "double"}


class PmmlOptions(PredictionOptions):
    model_id: str | None = Field(default=None, max_length=200, description="For the heading.")


def write_pmml(scorer: Scorer, options: PmmlOptions) -> str:
    document, words = scorer.document, ModelText(scorer.document)
    root = Element("PMML", xmlns="http://www.dmg.org/PMML-4_4", version="4.4")
    header = SubElement(
        root, "Header", description=_prose(" ".join(about(scorer, options.model_id)))
    )
    SubElement(header, "Application", name="brp-gable", version=__version__)
    dictionary = SubElement(root, "DataDictionary")
    model = SubElement(root, "RegressionModel", modelName=_prose(words.title))
    model.set("functionName", "regression")
    schema, output, local = (
        SubElement(model, tag) for tag in ("MiningSchema", "Output", "LocalTransformations")
    )
    given = {name: f"brp_gable_input_{at}" for at, name in enumerate(scorer.inputs, 1)}
    for name, each in scorer.inputs.items():
        dictionary.append(_data_field(each.feature))
        SubElement(schema, "MiningField", name=name, invalidValueTreatment="returnInvalid")
        _derived(local, given[name]).append(_as_given(each.feature))
        SubElement(header, "Annotation").text = _prose(_described(each.feature, words))
    for warning in scorer.trust_warnings:
        SubElement(header, "Annotation").text = _prose(warning.message)
    SubElement(dictionary, "DataField", _NUMBER, name=_TARGET)
    SubElement(schema, "MiningField", name=_TARGET, usageType="target")

    steps = Steps(scorer, given, options.fill_missing)
    fields = {name: expression for expression, name in steps.steps.items()}
    fields[_USABLE] = case([(joined("and", steps.checks), 1)], 0) if steps.checks else 1
    terms = {term.id: f"brp_gable_term_{at}" for at, term in enumerate(document.all_terms)}
    later = {terms[term.id]: _term(scorer, term, steps) for term in document.all_terms}
    etas = {"linear_predictor": document, "competing_predictor": document.rival}
    outputs: dict[str, Expr] = {}
    for name, own in etas.items():
        if own:
            shares = (("*", term.coefficient, terms[term.id]) for term in own.terms)
            later[f"brp_gable_{name}"] = joined("+", [own.intercept, *shares])
            outputs[name] = f"brp_gable_{name}"
    times = horizons_of(scorer, options.horizons)
    outputs = predictions(scorer, [*outputs.values()], times, later) | outputs
    fields |= {name: _if_usable(expression) for name, expression in later.items()}
    for name, expression in fields.items():
        _derived(local, name).append(_written(expression))
    for name, expression in outputs.items():
        field = SubElement(output, "OutputField", _NUMBER, name=name, feature="transformedValue")
        field.append(_written(_if_usable(expression)))
    table = SubElement(model, "RegressionTable", intercept=value_text(document.intercept))
    for term in document.terms:
        coefficient = value_text(term.coefficient)
        SubElement(table, "NumericPredictor", name=terms[term.id], coefficient=coefficient)
    if taken := scorer.inputs.keys() & {_TARGET, *given.values(), *fields, *outputs}:
        message = f"PMML cannot have an input named '{min(taken)}', as one of the results is."
        raise DataError("not_exportable", message)
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, encoding="unicode")}\n'


def _if_usable(expression: Expr) -> Expr:
    return "case", ("==", _USABLE, 1), expression


def _prose(text: str) -> str:
    return _NOT_XML.sub(" ", text)


def _described(feature: Feature, words: ModelText) -> str:
    parts = [feature.label, feature.unit and f"in {feature.unit}", words.definition(feature.name)]
    if feature.definition:
        parts.append("which the caller must work out from the patient's history")
    return f"Needs {', '.join([feature.name, *filter(None, parts)])}: {words.range(feature.name)}."


def _levels(feature: Feature) -> list[str]:
    return [*map(level_text, feature.levels)] if isinstance(feature, CategoricalFeature) else []


def _data_field(feature: Feature) -> Element:
    levels = _levels(feature)
    if _NOT_XML.search("".join([feature.name, *levels])) or len({*levels}) < len(levels):
        fault = "has a control character, or two levels that are written alike"
        raise DataError("not_exportable", f"PMML cannot hold {feature.name!r}, which {fault}.")
    field = Element("DataField", _NUMBER, name=feature.name)
    if feature.label:
        field.set("displayName", _prose(feature.label))
    if not levels:
        ends = {"leftMargin": value_text(MISSING), "rightMargin": value_text(-MISSING)}
        SubElement(field, "Interval", ends, closure="openOpen")
    else:
        field.set("optype", "categorical")
    own = getattr(feature, "levels", ())
    if any(isinstance(level, str) for level in own):
        field.set("dataType", "string")
    for level in levels:
        SubElement(field, "Value", value=level)
    keys = {*map(level_key, own)}
    for code in dict.fromkeys(["", "NA", *(feature.na_values or ())]):
        if level_key(code) not in keys:
            SubElement(field, "Value", value=_prose(level_text(code)), property="missing")
    return field


def _derived(parent: Element, name: str) -> Element:
    return SubElement(parent, "DerivedField", _NUMBER, name=name)


def _as_given(feature: Feature) -> Element:
    if not (levels := _levels(feature)):
        return Element("FieldRef", field=feature.name, mapMissingTo=value_text(MISSING))
    places = Element("MapValues", outputColumn="place", dataType="double")
    places.set("mapMissingTo", value_text(MISSING))
    SubElement(places, "FieldColumnPair", field=feature.name, column="level")
    table = SubElement(places, "InlineTable")
    for place, level in enumerate(levels):
        row = SubElement(table, "row")
        SubElement(row, "level").text, SubElement(row, "place").text = level, str(place)
    return places


def _term(scorer: Scorer, term: Term, steps: Steps) -> Expr:
    if isinstance(term, LinearTerm):
        value = steps.values[term.feature]
        clipped = ("min", ("max", value, term.lower), term.upper)
        return case([(("==", value, MISSING), term.mean or 0)], clipped)
    if isinstance(term, RuleTerm):
        tests = [part for test in term.conditions for part in _tests(scorer, test, steps)]
        return case([(joined("and", tests), 1)], 0)
    return steps.values[value_key(term)]


def _tests(scorer: Scorer, test: Condition, steps: Steps) -> Iterator[Expr]:
    value, meaning = steps.values[test.feature], OPERATORS[test.op]
    operand = scorer.features[test.feature].operand(test)
    yield "==" if meaning.test(math.nan, operand) else "!=", value, MISSING
    if isinstance(operand, frozenset):
        yield "in", value, *sorted(operand)
    elif operand is not None:
        yield test.op, value, operand


def _written(expression: Expr) -> Element:
    if isinstance(expression, str):
        return Element("FieldRef", field=expression)
    if not isinstance(expression, tuple):
        constant = Element("Constant", dataType="double")
        constant.text = value_text(expression)
        return constant
    op, *operands = expression
    if op == "floor":  # PMML's own gives an integer, which may have only 32 bits.
        op, operands = "-", [*operands, ("modulo", *operands, 1)]
    if op == "case" and len(operands) > 2 * _MOST_CHOICES:
        message = f"PMML would nest too deep for a choice among more than {_MOST_CHOICES} cases."
        raise DataError("not_exportable", message)
    if op == "case":  # Without a last result, it is missing.
        op, operands = "if", [*operands[:2], ("case", *operands[2:])] if operands[3:] else operands
    applied = Element(
        "Apply", function="sum" if op == "+" and operands[2:] else _FUNCTIONS.get(op) or op
    )
    applied.extend(map(_written, operands))
    return applied


EXPORTER = Exporter(PmmlOptions, write_pmml)
