"""An assessment in words, for FHIR's notes and for cards."""

import math
import re
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from brp_gable.features.definitions import in_words, is_generated
from brp_gable.fhir.assessment import Assessment
from brp_gable.fhir.mapped import MappedModel
from brp_gable.text.model import points_text
from brp_gable.text.values import with_unit
from brp_gable_schemas.base import Level
from brp_gable_schemas.display import percent
from brp_gable_schemas.rules import value_text

# What Markdown would obey. "age <= 73" and "heart_rate" mean nothing to it, and stay readable.
_MARKUP = re.compile(
    r"[\\`*\[\]|~$@]|&(?=#?\w+;)|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.|^[-+>#=]", re.I
)
_NO_EFFECT = 1e-9
# Most lines are words, numbers and units, which need none of that.
_PLAIN = re.compile(r"(?!.*(?://|(?i:www)|  ))[A-Za-z][A-Za-z0-9 ()%,./:;-]*(?<! )")
_NUMBERED = re.compile(r"^([0-9]+)([.)])(?= |$)")


def one_line(text: str) -> str:
    return " ".join((text if text.isprintable() else re.sub(r"[^\w -~]", _shown, text)).split())


def _shown(letter: re.Match[str]) -> str:
    return letter[0] if letter[0].isprintable() else " "


def markdown(text: str) -> str:
    """Markdown that shows the text as it is, on one line."""
    if _PLAIN.fullmatch(text):
        return text
    escaped = _MARKUP.sub(r"\\\g<0>", one_line(text))
    return re.sub("<(?![ =])", "&lt;", _NUMBERED.sub(r"\1\\\2", escaped))


def _risk_text(risk: float) -> str:
    """Never 0% or 100%, which would promise a certainty."""
    if 0.001 <= risk <= 0.999:
        return f"{risk:.1%}"
    return percent(min(max(risk, 1e-9), 1 - 1e-9), 1).replace("<", "under ").replace(">", "over ")


class Phrases(NamedTuple):
    """For one horizon, such as "64.6% within 120 months", "58.0%" and, if any competes, "9.1%"."""

    own: str
    cohort: str | None
    competing: str | None
    range: str | None


def predictions(assessment: Assessment) -> list[Phrases]:
    mapped, answer = assessment.mapped, assessment.answers[0]
    if not assessment.predicted:
        return [Phrases("not stated for this total", None, None, None)]
    phrases = []
    for own, at in zip(assessment.predicted, answer.get("risks", [answer]), strict=True):
        horizon = at.get("horizon")
        within = "" if horizon is None else f" within {_span(horizon, mapped.time_unit)}"
        observed = mapped.cohort.observed.get(horizon)
        ends = [_prediction_text(mapped, at[end]) for end in ("low", "high") if end in at]
        phrases.append(
            Phrases(
                _prediction_text(mapped, own) + within,
                None if observed is None else _prediction_text(mapped, observed),
                _risk_text(at["competing_risk"]) if "competing_risk" in at else None,
                " to ".join(ends) or None,
            )
        )
    return phrases


def _prediction_text(mapped: MappedModel, value: float) -> str:
    if mapped.model.scorer.link.is_risk:
        return _risk_text(value)
    return with_unit(_rounded(value, 4), mapped.text.outcome_unit)


def reasons(
    assessment: Assessment, values: Mapping[str, str], most: int | None = None
) -> list[str]:
    """The largest first, each as "hgb: 9 g/dL (2021-01-01) raises the risk (...)".

    `values` has each feature's words, and the rest is no markup.
    """
    lines = []
    for reason in assessment.answers[0]["reasons"][:most]:
        if abs(effect := reason["effect"]) > _NO_EFFECT:
            named = [values[name] for name in reason["features"]]
            verb = "add" if assessment.mapped.text.adds_to else "raise" if effect > 0 else "lower"
            verb += "s" * (len(named) == 1)
            lines.append(f"{' and '.join(named)} {verb} {_effect(assessment.mapped, effect)}")
    return lines


def _effect(mapped: MappedModel, effect: float) -> str:
    if mapped.model.scorer.competing:
        span, points = _span(mapped.horizons[0], mapped.time_unit), 100 * abs(effect)
        amount = f"{points:.1f}" if points >= 0.05 else "under 0.1"
        return f"the risk within {span} by {amount} percentage points"
    if sum_name := mapped.text.adds_to:
        added = effect / (mapped.model.document.point_worth or 1)
        return f"{_rounded(added, 4)} to the {sum_name}"
    if mapped.text.multiplied is None:
        return f"it by {_rounded(abs(effect), 3)}"
    return f"the risk ({mapped.text.multiplied} {mapped.text.change(effect)})"


@lru_cache(256)
def _span(horizon: float, unit: str) -> str:
    return f"{value_text(horizon)} {unit.removesuffix('s') if horizon == 1 else unit}"


def _rounded(number: float, digits: int) -> str:
    return value_text(float(f"{number:.{digits}g}"))


def total(assessment: Assessment) -> str:
    """Of a points score, such as "7 points". Empty for any other model."""
    points = assessment.answers[0].get("points")
    return "" if points is None else points_text(points)


def rules_met(assessment: Assessment) -> list[str]:
    texts = assessment.mapped.rule_texts
    return [
        texts[rule["id"]] + (f" ({points_text(rule['points'])})" if "points" in rule else "")
        for rule in assessment.answers[0]["activated_rules"]
    ]


def values_used(assessment: Assessment) -> dict[str, str]:
    """By feature, each as "hgb: 11.7 g/dL (2021-01-01)" or "highest HR in 1 day: 131, at 03:20"."""
    lines = {}
    for name, found in assessment.values.items():
        label = assessment.mapped.model.scorer.inputs[name].feature.label
        named = f"{label} ({name})" if label and label != name else name
        unit = f" {found.unit}" if found.unit not in (None, "1") else ""
        origin = "assumed" if found.filled else found.date
        query = assessment.mapped.observed.get(name)
        shown = found.comparator + _value(assessment.mapped, name, found.value)
        if definition := assessment.mapped.model.scorer.definitions.get(name):
            words = in_words(definition)
            named = (
                label or words if is_generated(name, definition) else f"{label or name} ({words})"
            )
            if definition.summary == "any":
                shown = "yes" if found.value else "no"
            if found.date:
                lines[name] = f"{named}: {shown}{unit}, {found.date}"
                continue
        if query and query.source.pick != "newest" and found.date:
            origin = f"{found.date}, the {query.source.pick} of {query.window or 'all'}"
        if ends := (assessment.answer or {}).get("fill_range", {}).get(name):
            is_risk = assessment.mapped.model.scorer.link.is_risk
            low, high = (_risk_text(end) if is_risk else _rounded(end, 4) for end in ends)
            origin = f"assumed; the true value could give {low} to {high}"
        lines[name] = f"{named}: {shown}{unit}" + (f" ({origin})" if origin else "")
    for name, value in assessment.derived.items():
        feature = assessment.mapped.model.scorer.features[name].feature
        shown = "not known"
        if not math.isnan(value):
            shown = with_unit(_value(assessment.mapped, name, value), feature.unit)
        origin = "assumed" if name in assessment.answers[0]["filled"] else feature.formula
        lines[name] = f"{feature.label or name}: {shown} ({origin})"
    return lines


def _value(mapped: MappedModel, name: str, value: Level) -> str:
    if isinstance(value, str):
        return value
    # Rounding must not move the value across a cutoff that is printed beside it.
    short = _rounded(value, 6)
    if float(short) == value:
        return short
    if not mapped.model.scorer.features[name].numeric:
        return value_text(value)
    rounded, exact = mapped.model.scorer.holding(name, np.array([float(short), value])).T
    near = mapped.model.scorer.formulas.cutoffs(name) or ()
    return short if (rounded == exact).all() and float(short) not in near else value_text(value)


def provenance(mapped: MappedModel) -> str:
    return f"brp-gable model {mapped.id}, mapping revision {mapped.revision}"
