"""An assessment as a FHIR resource."""

from collections.abc import Iterable, Mapping
from typing import Any

from brp_gable.fhir import wording
from brp_gable.fhir.assessment import Assessment
from brp_gable.fhir.mapped import MappedModel
from brp_gable.fhir.record.times import period

Json = dict[str, Any]
MODEL_SYSTEM = "urn:brp-gable:model"
REVISION_SYSTEM = "urn:brp-gable:mapping-revision"
PROBLEM_SYSTEM = "urn:brp-gable:problem"
# FHIR's own name for each kind of problem. The others are "value".
ISSUE_TYPES = {
    "missing": "required",
    "no_patient": "required",
    "stale": "business-rule",
    "unusable": "business-rule",
    "undated": "business-rule",
    "conflict": "business-rule",
    "outside_valid_range": "business-rule",
    "several_patients": "business-rule",
    "incomplete": "incomplete",
    "incomplete_bundle": "incomplete",
    "prefetch_missing": "incomplete",
    "unknown_code": "code-invalid",
    "unknown_modifier": "extension",
    "invalid_bundle": "structure",
}


def prediction_resource(assessment: Assessment, as_fraction: bool) -> Json:
    mapped = assessment.mapped
    unit = getattr(mapped.model.document.outcome, "unit", None)
    # A Patient with neither id nor fullUrl cannot be pointed to, yet a subject is required.
    subject = {"reference": assessment.subject} if assessment.subject else {"type": "Patient"}
    codings = [
        {"system": MODEL_SYSTEM, "code": mapped.id},
        {"system": REVISION_SYSTEM, "code": f"{mapped.id}/{mapped.revision}"},
    ]
    method = {"coding": codings, "text": wording.provenance(mapped)}
    shared = {"status": "final", "subject": subject, "method": method}
    notes = [note.message for note in assessment.notes]
    if values := wording.values_used(assessment):
        notes.append(f"Values used: {'; '.join(values.values())}.")
    why = _why(assessment, values)
    if not assessment.predicted:
        notes.append(why)
    if not mapped.model.scorer.link.is_risk:
        value = {"value": assessment.predicted[0], "unit": unit} if assessment.predicted else {}
        if value:
            notes.append(_rationale(mapped, "prediction", wording.predictions(assessment)[0], why))
        resource = {
            "resourceType": "Observation",
            **shared,
            "code": _concept(mapped.outcome),
            "effectiveDateTime": assessment.as_of.text,
            "valueQuantity": _filled(value),
            # Unlike `basis`, this may not point to a Condition.
            "derivedFrom": _references(assessment, mapped.observed),
        }
    else:
        resource = {
            "resourceType": "RiskAssessment",
            **shared,
            "code": _concept(mapped.title),
            "occurrenceDateTime": assessment.as_of.text,
            "basis": _references(assessment, mapped.sources),
            "prediction": _predictions(assessment, as_fraction, why),
        }
    return _filled(resource | {"note": [{"text": wording.markdown(note)} for note in notes]})


def _references(assessment: Assessment, features: Iterable[str]) -> list[Json]:
    used = (assessment.values[name] for name in features)
    references = dict.fromkeys(each for found in used for each in (found.basis, *found.summarised))
    return [{"reference": reference} for reference in references if reference]


def _predictions(assessment: Assessment, as_fraction: bool, why: str) -> list[Json]:
    mapped = assessment.mapped
    if not assessment.predicted:
        return []
    periods = [period(assessment.as_of, horizon, mapped.time_unit) for horizon in mapped.horizons]
    rationales = [_rationale(mapped, "risk", each, why) for each in wording.predictions(assessment)]
    predictions = (
        {
            "outcome": _concept(mapped.outcome),
            "probabilityDecimal": risk if as_fraction else risk * 100,
            "whenPeriod": when,
            "rationale": text,
        }
        for risk, when, text in zip(assessment.predicted, periods or [{}], rationales, strict=True)
    )
    return list(map(_filled, predictions))


def _rationale(mapped: MappedModel, noun: str, phrases: wording.Phrases, why: str) -> str:
    text = f"The {noun} is {phrases.own}."
    if phrases.cohort:
        text += f" In the model's cohort it was {phrases.cohort}. {mapped.cohort.note}"
    if phrases.range:
        text += f" The patient's range is {phrases.range}. {mapped.model.scorer.range_note}"
    if phrases.competing:
        text += f" The risk that a competing event comes first is {phrases.competing}."
    return wording.one_line(f"{text} {why}")


def _why(assessment: Assessment, values: Mapping[str, str]) -> str:
    heading = f"Reasons, measured from {assessment.mapped.average_name}"
    total = wording.total(assessment)
    parts = {
        "Total": [total] if total else [],
        heading: wording.reasons(assessment, values),
        "Rules met": wording.rules_met(assessment),
    }
    return " ".join(f"{name}: {'; '.join(lines)}." for name, lines in parts.items() if lines)


def _concept(text: str) -> Json:
    return {"text": wording.one_line(text) or "unnamed"}


def _filled(element: Json) -> Json:
    """FHIR allows no null and nothing empty."""
    return {key: value for key, value in element.items() if value not in (None, "", [], {})}


def refusal_outcome(assessment: Assessment) -> Json:
    issues = [
        _issue(assessment.mapped, problem.code, problem.message, no_value.place)
        for problem, no_value in zip(assessment.problems, assessment.lacking.values(), strict=True)
    ]
    return {"resourceType": "OperationOutcome", "issue": issues}


def error_outcome(mapped: MappedModel, code: str, message: str) -> Json:
    return {"resourceType": "OperationOutcome", "issue": [_issue(mapped, code, message)]}


def _issue(mapped: MappedModel, code: str, message: str, place: str | None = None) -> Json:
    coding = {"system": PROBLEM_SYSTEM, "code": code}
    issue = {
        "severity": "error",
        "code": ISSUE_TYPES.get(code, "value"),
        "details": {"coding": [coding], "text": wording.one_line(message)},
        "diagnostics": wording.one_line(f"{message} ({wording.provenance(mapped)})"),
    }
    return issue | {"expression": [place]} if place else issue
