"""Do today's patients resemble those that a model was fitted on?"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import structlog
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from brp_gable.errors import Fault
from brp_gable.model import Model
from brp_gable.scoring.explaining import Read
from brp_gable.scoring.inputs import NO_LEVEL, Inputs
from brp_gable.scoring.shift import SHIFTED, columns_as_given, expected_of
from brp_gable_schemas.interpretation import SMALLEST_GROUP

MOST_MODELS = 100
# Values are judged, and then forgotten, once there are so many of a feature.
JUDGED_TOGETHER, MOST_OF_A_CALL = 200, 1000
METRICS: dict[str, tuple[type[CounterMetricFamily | GaugeMetricFamily], list[str], str]] = {
    "patients": (CounterMetricFamily, [], f"Patients, in groups of {SMALLEST_GROUP} or more."),
    "out_of_range": (CounterMetricFamily, ["feature"], "Values outside the training range."),
    "filled": (CounterMetricFamily, ["feature"], "Missing values that were filled."),
    "gaps": (CounterMetricFamily, ["feature"], "Missing values that stayed missing."),
    "gap_share": (GaugeMetricFamily, ["feature"], "Share of training rows that lacked it."),
    SHIFTED: (GaugeMetricFamily, ["feature"], "1 if its latest values seem coded otherwise."),
    "rule_activations": (CounterMetricFamily, ["rule"], "Patients who met the rule."),
    "rule_support": (GaugeMetricFamily, ["rule"], "Share of training rows that met it."),
}


@dataclass
class Tally:
    """Of so many patients: how many met each rule, and had each feature out of range or missing."""

    patients: int = 0
    activated: Counter[str] = field(default_factory=Counter)
    out_of_range: Counter[str] = field(default_factory=Counter)
    filled: Counter[str] = field(default_factory=Counter)
    unfilled: Counter[str] = field(default_factory=Counter)
    # Of a large call, a sample of each feature's values. A sum of tallies has none.
    sample: Mapping[str, list[float]] = field(default_factory=dict, compare=False)

    @classmethod
    def of_inputs(cls, model: Model, inputs: Inputs) -> "Tally":
        predicted = inputs.usable
        tally = cls(int(predicted.sum()))
        for rule in model.scorer.rules:
            met = model.scorer.activation(rule, inputs.values)
            tally.activated[rule.id] = int(met[predicted].sum())
        for warning in inputs.warnings:
            patients = int(warning.rows[predicted].sum())
            tally._warned(warning.notice.code, warning.notice.feature, patients)
        for name, rows in inputs.filled.items():
            tally.filled[name] = int(rows[predicted].sum())
        columns = columns_as_given(model.scorer, inputs, MOST_OF_A_CALL)
        tally.sample = {name: values.tolist() for name, values in columns.items()}
        return tally

    def count(self, answers: Iterable[Mapping[str, Any]]) -> None:
        for answer in answers:
            self.patients += 1
            for rule in answer["activated_rules"]:
                self.activated[rule["id"]] += 1
            for warning in answer["warnings"]:
                self._warned(warning["code"], warning.get("feature"), 1)
            for name in answer["filled"]:
                self.filled[name] += 1

    def _warned(self, code: str, feature: str | None, patients: int) -> None:
        if code in ("out_of_range", "gap_used"):
            (self.unfilled if code == "gap_used" else self.out_of_range)[str(feature)] += patients

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.patients + other.patients,
            self.activated + other.activated,
            self.out_of_range + other.out_of_range,
            self.filled + other.filled,
            self.unfilled + other.unfilled,
        )


def sample_of(read: list[Read]) -> dict[str, list[float]]:
    columns = defaultdict(list)
    for values, filled, *_ in read[:: 1 + len(read) // MOST_OF_A_CALL]:
        for name, value in values.items():
            columns[name].append(math.nan if name in filled else value)
    return columns


class _Watch:
    def __init__(self, model: Model) -> None:
        self.features = list(model.scorer.features)
        self.supports = {rule.id: rule.support for rule in model.scorer.rules}
        in_terms = (f for f in model.document.features if f.name in model.scorer.formulas.in_terms)
        self.missing_shares = {f.name: f.missing_share for f in in_terms if f.missing_share}
        self.shown = Tally()
        self.held = Tally()
        self.expected = expected_of(model.scorer)
        self.latest: dict[str, list[float]] = {name: [] for name in self.expected}
        self.shifted = dict.fromkeys(self.expected, False)

    def see(self, model_id: str, sample: Mapping[str, list[float]]) -> None:
        for name, latest in self.latest.items():
            latest += sample.get(name, ())
            if len(latest) < JUDGED_TOGETHER:
                continue
            found = next(self.expected[name].shifts(np.array(latest)), None)
            if found and not self.shifted[name]:
                # The message would give the code, which is a value of some patients.
                cause = "It seems to have a code for missing."
                cause = cause if found.codes else found.notice.message
                structlog.get_logger().warning(
                    SHIFTED, model_id=model_id, feature=name, cause=cause
                )
            self.shifted[name] = found is not None
            latest.clear()

    def samples(self) -> Iterator[tuple[str, list[str], float]]:
        # A counter that moved with each call would tell its reader which rules one patient met.
        if self.held.patients >= SMALLEST_GROUP:
            self.shown, self.held = self.shown + self.held, Tally()
        yield "patients", [], self.shown.patients
        for name in self.features:
            yield "out_of_range", [name], self.shown.out_of_range[name]
            yield "filled", [name], self.shown.filled[name]
        for name, is_shifted in self.shifted.items():
            yield SHIFTED, [name], is_shifted
        for name, share in self.missing_shares.items():
            yield "gaps", [name], self.shown.unfilled[name]
            yield "gap_share", [name], share
        for rule, support in self.supports.items():
            yield "rule_activations", [rule], self.shown.activated[rule]
            if support is not None:
                yield "rule_support", [rule], support


class Drift:
    """Tallies for the models used last. Belongs to the event loop's thread."""

    def __init__(self) -> None:
        self._watches: dict[str, _Watch] = {}

    def _watch(self, model_id: str, model: Model) -> _Watch:
        known = self._watches.pop(model_id, None)
        watch = self._watches[model_id] = known or _Watch(model)
        if len(self._watches) > MOST_MODELS:
            del self._watches[next(iter(self._watches))]
        return watch

    def count(self, model_id: str, model: Model, answers: Iterable[Mapping[str, Any]]) -> None:
        self._watch(model_id, model).held.count(answers)

    def see(self, model_id: str, model: Model, read: list[Read]) -> None:
        self._watch(model_id, model).see(model_id, sample_of(read))

    def see_refused(self, model_id: str, model: Model, faults: Iterable[Fault]) -> None:
        """Where one code is refused, the others may be accepted with a wrong meaning."""
        unknown = Counter(fault.feature for fault in faults if fault.code == "unknown_level")
        sample = {name: [NO_LEVEL] * count for name, count in unknown.items()}
        self._watch(model_id, model).see(model_id, sample)

    def add(self, model_id: str, model: Model, tally: Tally) -> None:
        watch = self._watch(model_id, model)
        watch.held += tally
        watch.see(model_id, tally.sample)

    def collect(self) -> Iterator[Metric]:
        families = {
            name: kind(f"brp_gable_drift_{name}", text, labels=["model_id", *labels])
            for name, (kind, labels, text) in METRICS.items()
        }
        for model_id, watch in self._watches.items():
            for name, labels, value in watch.samples():
                families[name].add_metric([model_id, *labels], value)
        yield from families.values()
