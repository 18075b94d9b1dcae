"""What was observed at each total of a points score.

The folds' own scores have other items. So a held-out patient counts for the total whose prediction
is nearest to the one that the patient got.
"""

import numpy as np

from brp_gable.metrics.design import Design
from brp_gable.metrics.followup import Status, follow_up_order
from brp_gable.metrics.intervals import student
from brp_gable.metrics.performance import Predictions
from brp_gable.model import Model
from brp_gable.outcomes import Outcome
from brp_gable_schemas.base import Estimate
from brp_gable_schemas.interpretation import SMALLEST_GROUP
from brp_gable_schemas.validation import ObservedTotals

_PREFERRED_GROUP = 30  # Neighbouring totals are joined until they have so many patients.


def observed_totals(model: Model, predictions: Predictions) -> list[ObservedTotals]:
    predictions = predictions.take(follow_up_order(predictions.outcome))
    design, horizons, link = Design.of(predictions.outcome), predictions.horizons, model.scorer.link
    if design.patients() < SMALLEST_GROUP or (link.has_horizons and not horizons):
        return []
    table = model.points_table(horizons[-1:] or None)
    steps = np.array([row.get("risk", row.get("value")) for row in table])
    own = predictions.risks[:, -1] if horizons else link.predict(predictions.eta, [])
    nearest = np.searchsorted(steps[:-1] / 2 + steps[1:] / 2, own)
    found, first = [], 0
    for last in range(len(table)):
        rows = (first <= nearest) & (nearest <= last)
        enough = min(design.patients(rows), design.patients(nearest > last)) >= _PREFERRED_GROUP
        if enough or last == len(table) - 1:
            observed = _observed(predictions.outcome.take(rows), design.take(rows), horizons)
            ends = {"lowest": table[first]["total"], "highest": table[last]["total"]}
            found.append(ObservedTotals(**ends, rows=int(rows.sum()), observed=observed))
            first = last + 1
    return found


def _observed(outcome: Outcome, design: Design, horizons: list[float]) -> list[Estimate | None]:
    if outcome.events is None:
        return [student(design.mean(outcome.y), design.size())]
    statuses = [Status.at(horizon, outcome, design) for horizon in horizons]
    statuses = statuses or [Status.of_classes(outcome.y, design)]
    return [status.rate() if status.is_firm else None for status in statuses]
