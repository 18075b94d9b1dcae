"""Whether what a record leaves in doubt could lift a prediction to a threshold."""

from itertools import product
from math import prod

from brp_gable.fhir.assessment import Assessment
from brp_gable.fhir.wording import predicted, predicted_in
from brp_gable_schemas.base import Level
from brp_gable_schemas.fhir import ConditionSource, GenderSource

MOST_COMBINATIONS = 64


def could_reach(assessment: Assessment, threshold: float) -> bool:
    """At the first horizon. It is true whenever that cannot be ruled out."""
    assert assessment.answer is not None
    if predicted(assessment)[0] >= threshold:
        return True
    if any(warning.code == "out_of_range" for warning in assessment.warnings):
        return True  # The value may be in another unit.
    # A gap that the model learnt from is what it expects of a test that was not done.
    doubts = [doubt for doubt in assessment.doubts if doubt.code != "gap_used"]
    if any(doubt.code == "inactive_record" for doubt in doubts):
        return True
    doubted = list(dict.fromkeys(doubt.feature for doubt in doubts if doubt.feature))
    ranges = assessment.answer.get("fill_range", {})
    if len(doubted) == 1 and doubted[0] in ranges:
        return bool(max(ranges[doubted[0]]) >= threshold)
    choices = [_possible_values(assessment, name) for name in doubted]
    if not all(choices) or prod(map(len, choices)) > MOST_COMBINATIONS:
        return True
    mapped, inputs = assessment.mapped, assessment.inputs
    patients = [inputs | dict(zip(doubted, each, strict=True)) for each in product(*choices)]
    answers = mapped.model.scorer.explain(patients, mapped.horizons, fill_missing=True)
    return any(predicted_in(answer, mapped)[0] >= threshold for answer in answers)


def _possible_values(assessment: Assessment, name: str) -> list[Level]:
    """None for a measurement, which could be anything."""
    source = assessment.mapped.sources[name]
    if isinstance(source, ConditionSource):
        return [source.present, source.absent]
    return list(set(source.values.values())) if isinstance(source, GenderSource) else []
