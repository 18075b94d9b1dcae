"""What the audit and the metrics are told of a call that sent a patient's record."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from prometheus_client.core import CounterMetricFamily, Metric
from pydantic import JsonValue
from starlette.requests import Request

from brp_gable.fhir.mapped import MappedModel
from brp_gable_schemas.base import Notice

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
