"""What the audit and the metrics are told of a call that sent a patient's record."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from prometheus_client.core import CounterMetricFamily, Metric
from pydantic import JsonValue
from starlette.requests import Request

from brp_gable.fhir.assessment import Assessment
from brp_gable.fhir.mapped import MappedModel
from brp_gable_schemas.base import Notice
from brp_gable_service.monitoring.recorder import AliasLog, Entry

# These tell of the record system or of the mapping. Other cautions tell of the patient.
UNSEEN = frozenset({"incomplete", "other_codes", "passed_over", "sibling_code", "withheld"})


class RecordCautions:
    def __init__(self) -> None:
        self.counts: Counter[tuple[str, str]] = Counter()

    def collect(self) -> Iterator[Metric]:
        calls = CounterMetricFamily(
            "brp_gable_record_cautions",
            "Calls whose record may hold something that was not seen or not understood.",
            labels=["model_id", "code"],
        )
        for labels, count in self.counts.items():
            calls.add_metric(labels, count)
        yield calls


def entry_of(assessment: Assessment, patient_id: str | None, refusal: str | None = None) -> Entry:
    """For an alias's log. `refusal` is a reason for no prediction that is not a gap."""
    missing = assessment.mapped.sources.keys() - assessment.inputs.keys()
    if assessment.gaps or refusal:
        reason = refusal or next(iter(assessment.gaps.values())).code
        return Entry(patient_id, None, reason, missing)
    return Entry(patient_id, assessment.answer, None, missing)


def log_call(
    log: AliasLog | None,
    mapped: MappedModel,
    entry: Entry,
    shown: bool = False,
    as_of: float | None = None,
) -> None:
    if log:
        shown = shown and entry.answer is not None
        log.add(log.rows(mapped.id, mapped.model, [entry], shown, mapped.revision, as_of))


def audit_call(
    request: Request,
    mapped: MappedModel,
    given: list[dict[str, Any]],
    doubts: Iterable[Notice] = (),
    **detail: JsonValue,
) -> None:
    """A call that gave no prediction is audited too."""
    state = request.app.state
    if codes := sorted(UNSEEN.intersection(doubt.code for doubt in doubts)):
        detail["cautions"] = [*codes]
        state.record_cautions.counts.update((mapped.id, code) for code in codes)
    state.predictions.explained(mapped.id, mapped.model, given, revision=mapped.revision, **detail)
