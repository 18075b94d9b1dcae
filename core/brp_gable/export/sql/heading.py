"""The comments that head the SELECT: what it predicts, and the units that it takes for granted."""

import re

from brp_gable.scoring.scorer import Scorer
from brp_gable.text.model import ModelText
from brp_gable_schemas.document import CategoricalFeature, Feature
from brp_gable_schemas.rules import value_text


def heading(scorer: Scorer, model_id: str | None) -> str:
    lines = [
        f"brp-gable model {scorer.document.name or ''}",
        *([f"Its id is {model_id}"] if model_id else []),
        _predicted(scorer),
        *(_needed(wanted.feature) for wanted in scorer.inputs.values()),
        *(notice.message for notice in scorer.trust_warnings),
    ]
    return "".join(f"\n  /* {_harmless(line)} */" for line in lines)


def _predicted(scorer: Scorer) -> str:
    text = ModelText(scorer.document)
    parts = [f"Gives the {text.wording.prediction.lower()} {text.outcome}"]
    if scorer.link.is_risk or text.outcome_unit:
        parts.append("as a fraction" if scorer.link.is_risk else f"in {text.outcome_unit}")
    if time := getattr(scorer.document.outcome, "time", None):
        parts.append(f"by each time in {text.time_unit or f'the unit of the column {time}'}")
    if scorer.rival:
        parts.append("as a cumulative incidence, beside that of the competing events")
    return f"{', '.join(parts)}."


def _needed(feature: Feature) -> str:
    if isinstance(feature, CategoricalFeature):
        return f"Needs {feature.name}, one of {', '.join(map(value_text, feature.levels))}."
    unit = f" in {feature.unit}" if feature.unit else ""
    fitted = f"{value_text(feature.min)} to {value_text(feature.max)}"
    return f"Needs {feature.name}{unit}, fitted on {fitted}."


def _harmless(text: str) -> str:
    """Without the signs that could end a comment, or that a driver or a client would act on."""
    spelled = text.replace("%", " percent").replace("*", "^").replace('"', "")
    return " ".join(re.sub(r"[^\w.,/^()<=>+-]", " ", spelled).split())
