"""An assessment in words, for FHIR's notes and for cards."""

import re
from typing import Any

import numpy as np

from brp_gable.fhir.assessment import Assessment
from brp_gable.fhir.mapped import MappedModel
from brp_gable.text.model import ModelText
from brp_gable.text.values import percent, with_unit
from brp_gable_schemas.base import Level
from brp_gable_schemas.rules import value_text

# What Markdown would obey. "age <= 73" and "heart_rate" mean nothing to it, and stay readable.
_MARKUP = re.compile(
    r"[\\`*\[\]|~$@]|&(?=#?\w+;)|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.|^[-+>#=]", re.I
)
_NUMBERED = re.compile(r"^([0-9]+)([.)])(?= |$)")


def one_line(text: str) -> str:
    return " ".join((text if text.isprintable() else re.sub(r"[^\w -~]", _shown, text)).split())


def _shown(letter: re.Match[str]) -> str:
    return letter[0] if letter[0].isprintable() else " "


def markdown(text: str) -> str:
    """Markdown that shows the text as it is, on one line."""
    escaped = _MARKUP.sub(r"\\\g<0>", one_line(text))
    return re.sub("<(?![ =])", "&lt;", _NUMBERED.sub(r"\1\\\2", escaped))


def _risk_text(risk: float) -> str:
    """Never 0% or 100%, which would promise a certainty."""
    return percent(min(max(risk, 1e-9), 1 - 1e-9), 1).replace("<", "under ").replace(">", "over ")


def predicted(assessment: Assessment) -> list[float]:
    """The prediction at each horizon, or the only one."""
    answer = _answer(assessment)
    if "risks" in answer:
        return [risk["risk"] for risk in answer["risks"]]
    return [answer[assessment.mapped.model.scorer.link.name]]


def predictions(assessment: Assessment) -> list[str]:
    """Each of `predicted` as a phrase, such as "64.6% within 120 months"."""
    mapped, outcome = assessment.mapped, assessment.mapped.model.document.outcome
    if not mapped.model.scorer.link.is_risk:
        return [with_unit(_rounded(predicted(assessment)[0], 4), getattr(outcome, "unit", None))]
    within = [f" within {_span(horizon, mapped.time_unit)}" for horizon in mapped.horizons] or [""]
    return [
        _risk_text(risk) + span for risk, span in zip(predicted(assessment), within, strict=True)
    ]


def _span(horizon: float, unit: str) -> str:
    return f"{value_text(horizon)} {unit.removesuffix('s') if horizon == 1 else unit}"


def _rounded(number: float, digits: int) -> str:
    return value_text(float(f"{number:.{digits}g}"))


def rules_met(assessment: Assessment) -> list[str]:
    met, model = (
        {rule["id"] for rule in _answer(assessment)["activated_rules"]},
        assessment.mapped.model,
    )
    return [ModelText(model.document).text(rule) for rule in model.scorer.rules if rule.id in met]


def _answer(assessment: Assessment) -> dict[str, Any]:
    assert assessment.answer is not None
    return assessment.answer


def values_used(assessment: Assessment) -> list[str]:
    """Each as "hgb: 11.7 g/dL (2021-01-01)"."""
    lines = []
    for name, found in assessment.values.items():
        label = assessment.mapped.model.scorer.inputs[name].feature.label
        named = f"{label} ({name})" if label and label != name else name
        unit = f" {found.unit}" if found.unit not in (None, "1") else ""
        origin = "assumed" if found.filled else found.date
        if ends := (assessment.answer or {}).get("fill_range", {}).get(name):
            is_risk = assessment.mapped.model.scorer.link.is_risk
            low, high = (_risk_text(end) if is_risk else _rounded(end, 4) for end in ends)
            origin = f"assumed; the true value could give {low} to {high}"
        shown = _value(assessment.mapped, name, found.value)
        lines.append(f"{named}: {shown}{unit}" + (f" ({origin})" if origin else ""))
    return lines


def _value(mapped: MappedModel, name: str, value: Level) -> str:
    if isinstance(value, str):
        return value
    # Rounding must not move the value across a cutoff that is printed beside it.
    short = _rounded(value, 6)
    if float(short) == value:
        return short
    if not mapped.model.scorer.inputs[name].numeric:
        return value_text(value)
    rounded, exact = mapped.model.scorer.holding(name, np.array([float(short), value])).T
    return short if (rounded == exact).all() else value_text(value)


def provenance(mapped: MappedModel) -> str:
    return f"brp-gable model {mapped.id}, mapping revision {mapped.revision}"
