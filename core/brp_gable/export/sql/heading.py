"""The comments that head the SELECT: what it predicts, and the units that it takes for granted."""

import re

from brp_gable import Model
from brp_gable_schemas.document import CategoricalFeature, Feature
from brp_gable_schemas.rules import value_text


def heading(model: Model) -> str:
    lines = [
        f"brp-gable model {model.document.name or ''}",
        _predicted(model),
        *map(_needed, model.features),
        *(notice.message for notice in model.trust_warnings),
    ]
    return "".join(f"\n  /* {_harmless(line)} */" for line in lines)


def _predicted(model: Model) -> str:
    outcome = model.document.outcome
    if outcome.type == "binary":
        return f"Gives the probability that {outcome.target} is {value_text(outcome.positive)}."
    if outcome.type == "continuous":
        return f"Gives {outcome.target}{f' in {outcome.unit}' if outcome.unit else ''}."
    unit = outcome.time_unit or f"the unit of the column {outcome.time}"
    return f"Gives the risk of {outcome.event}, as a fraction, by each time in {unit}."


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
