"""Do today's patients resemble those that a model was fitted on?"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from brp_gable.model import Model
from brp_gable.scoring.inputs import Inputs
from brp_gable_schemas.interpretation import SMALLEST_GROUP

MOST_MODELS = 100


@dataclass
class Tally:
    """Of so many patients: how many met each rule, and had each feature out of range or missing."""

    patients: int = 0
    activated: Counter[str] = field(default_factory=Counter)
    out_of_range: Counter[str] = field(default_factory=Counter)
    filled: Counter[str] = field(default_factory=Counter)
    gaps: Counter[str] = field(default_factory=Counter)

    @classmethod
    def of_inputs(cls, model: Model, inputs: Inputs) -> "Tally":
        predicted = inputs.usable
        tally = cls(int(predicted.sum()))
        for rule in model.scorer.rules:
            met = model.scorer.activation(rule, inputs.values)
            tally.activated[rule.id] = int(met[predicted].sum())
        for doubt in inputs.warnings:
            tally._warned(doubt.notice.code, doubt.notice.feature, int(doubt.rows[predicted].sum()))
        for name, rows in inputs.filled.items():
            tally.filled[name] = int(rows[predicted].sum())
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
            (self.gaps if code == "gap_used" else self.out_of_range)[str(feature)] += patients

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.patients + other.patients,
            self.activated + other.activated,
            self.out_of_range + other.out_of_range,
            self.filled + other.filled,
            self.gaps + other.gaps,
        )


class _Watch:
    def __init__(self, model: Model) -> None:
        self.features = list(model.scorer.inputs)
        self.supports = {rule.id: rule.support for rule in model.scorer.rules}
        self.gap_shares = {f.name: f.missing_share for f in model.features if f.missing_share}
        self.shown = Tally()
        self.held = Tally()

    def publish(self) -> Tally:
        # A counter that moved with each call would tell its reader which rules one patient met.
        if self.held.patients >= SMALLEST_GROUP:
            self.shown, self.held = self.shown + self.held, Tally()
        return self.shown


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

    def add(self, model_id: str, model: Model, tally: Tally) -> None:
        self._watch(model_id, model).held += tally

    def collect(self) -> Iterator[Metric]:
        by_feature, by_rule = ["model_id", "feature"], ["model_id", "rule"]
        patients = CounterMetricFamily(
            "brp_gable_drift_patients",
            f"Patients predicted. Drift counters move in groups of {SMALLEST_GROUP} or more.",
            labels=["model_id"],
        )
        outside = CounterMetricFamily(
            "brp_gable_drift_out_of_range", "Values outside the training range.", labels=by_feature
        )
        filled = CounterMetricFamily(
            "brp_gable_drift_filled", "Missing values that were filled.", labels=by_feature
        )
        gaps = CounterMetricFamily(
            "brp_gable_drift_gaps", "Missing values that counted as gaps.", labels=by_feature
        )
        gap_shares = GaugeMetricFamily(
            "brp_gable_drift_gap_share", "Share of training rows that lacked it.", labels=by_feature
        )
        activated = CounterMetricFamily(
            "brp_gable_drift_rule_activations", "Patients who met the rule.", labels=by_rule
        )
        supports = GaugeMetricFamily(
            "brp_gable_drift_rule_support", "Share of training rows that met it.", labels=by_rule
        )
        for model_id, watch in self._watches.items():
            tally = watch.publish()
            patients.add_metric([model_id], tally.patients)
            for name in watch.features:
                outside.add_metric([model_id, name], tally.out_of_range[name])
                filled.add_metric([model_id, name], tally.filled[name])
            for name, share in watch.gap_shares.items():
                gaps.add_metric([model_id, name], tally.gaps[name])
                gap_shares.add_metric([model_id, name], share)
            for rule, support in watch.supports.items():
                activated.add_metric([model_id, rule], tally.activated[rule])
                supports.add_metric([model_id, rule], support)
        yield from (patients, outside, filled, gaps, gap_shares, activated, supports)
