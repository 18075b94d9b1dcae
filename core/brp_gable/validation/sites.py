"""How a model does at each hospital, and what a new one can expect."""

import math
import re

import numpy as np
from numpy.typing import NDArray

from brp_gable.arrays import Ints
from brp_gable.errors import DataError
from brp_gable.metrics.design import Design
from brp_gable.metrics.performance import Predictions
from brp_gable.metrics.pooling import Pooled, Scale, pooled
from brp_gable.outcomes import Outcome
from brp_gable.validation.benchmark import Benchmark, measure_part
from brp_gable.validation.faults import TOLERATED_RATIO, tolerated_intercept
from brp_gable_schemas.base import Notice
from brp_gable_schemas.interpretation import SMALLEST_GROUP
from brp_gable_schemas.rules import value_text
from brp_gable_schemas.validation import AcrossSites, Figures, Site

# Each fold costs a whole fit, so very many sites are left out in batches.
MOST_ALONE, BATCHES = 20, 10
_SCALES: dict[str, Scale] = {
    "auc": "logit",
    "concordance": "logit",
    "r2": "identity",
    "calibration_slope": "identity",
    "calibration_intercept": "identity",
}
_LEVELS = {
    "calibration_intercept": "a calibration intercept",
    "observed_over_expected": "an observed over expected",
}
_SURE = 0.01


def _rows_by_site(sites: NDArray[np.str_]) -> dict[str, Ints]:
    order = np.argsort(sites, kind="stable")
    names, starts = np.unique(sites[order], return_index=True)
    members = zip(names.tolist(), np.split(order, starts[1:]), strict=True)
    # So that site 2 comes before site 10.
    return dict(sorted(members, key=lambda pair: re.sub(r"\d+", _padded, pair[0])))


def _padded(digits: re.Match[str]) -> str:
    return digits[0].zfill(20)


def check_sites(outcome: Outcome) -> None:
    if outcome.sites is None:
        return
    sites = _rows_by_site(outcome.sites)
    if len(sites) < 2:
        raise DataError(
            "one_group", "`site` has only one value. Comparing sites needs two or more."
        )
    outcome.check()
    for name, rows in sites.items():
        own = outcome.take(rows)
        if own.events == 0 or (own.events == len(rows) and own.follow_up is None):
            # The name of a very small site could be one patient's identifier.
            which = f"The site '{name}'" if len(rows) >= SMALLEST_GROUP else "A site"
            lacking = "no events" if own.events == 0 else "only events"
            raise DataError(
                "site_without_events",
                f"{which} has {lacking} in its {len(rows):,} rows, so the model cannot be judged "
                "there. Join it to another `site`, or leave its rows out.",
            )


def site_folds(sites: NDArray[np.str_]) -> Ints:
    """A fold for each site, or if they are many, batches of about equal size."""
    _, numbers, counts = np.unique(sites, return_inverse=True, return_counts=True)
    if len(counts) <= MOST_ALONE:
        return numbers
    batches, sizes = np.empty(len(counts), dtype=np.intp), np.zeros(BATCHES)
    for site in np.argsort(-counts, kind="stable"):
        batches[site] = smallest = sizes.argmin()
        sizes[smallest] += counts[site]
    return batches[numbers]


def by_site(
    predictions: Predictions, other: Benchmark | None = None
) -> tuple[list[Site], list[AcrossSites], list[Notice]]:
    if predictions.outcome.sites is None:
        return [], [], []
    design, members = Design.of(predictions.outcome), _rows_by_site(predictions.outcome.sites)
    sites = [
        Site(site=name, **measure_part(predictions, other, rows, "none"))
        for name, rows in members.items()
        if design.take(rows).patients() >= SMALLEST_GROUP
    ]
    wanted: list[tuple[str, Scale, float | None]] = [(*each, None) for each in _SCALES.items()]
    wanted += [("observed_over_expected", "log", horizon) for horizon in predictions.horizons]
    across, folds = [], int(predictions.folds.max()) + 1
    notices: list[Notice] = []
    for metric, scale, horizon in wanted:
        parts = _at(sites, horizon)
        given = [each.metrics[metric] for each in parts if metric in each.metrics]
        # Without a site that is high by chance, the model is low, so that site looks higher still.
        widening = folds / (folds - 1) if folds > 1 and metric in _LEVELS else 1.0
        if found := pooled(given, scale, widening):
            ends = {"average": found.average, "new_site": found.new_site}
            across.append(AcrossSites(metric=metric, horizon=horizon, **ends))
            notices = _differing(metric, horizon, found, parts) or notices
    if hidden := len(members) - len(sites):
        message = (
            f"Sites with fewer than {SMALLEST_GROUP} patients are not shown: {hidden} of the "
            f"{len(members)}. They count in the overall metrics."
        )
        notices.append(Notice(code="small_subgroups", message=message))
    return sites, across, notices


def _at(sites: list[Site], horizon: float | None) -> list[Figures]:
    if horizon is None:
        return list(sites)
    return [part for site in sites for part in site.horizons if part.horizon == horizon]


def _differing(
    metric: str, horizon: float | None, found: Pooled, parts: list[Figures]
) -> list[Notice]:
    """If the level differs surely, and so much that many sites would be miscalibrated."""
    if metric not in _LEVELS or found.p_value > _SURE:
        return []
    tolerated = math.log(TOLERATED_RATIO)
    if horizon is None:
        tolerated = float(np.median([tolerated_intercept(part.metrics) for part in parts]))
    if found.spread < tolerated:
        return []
    when = "" if horizon is None else f" at horizon {value_text(horizon)}"
    message = (
        f"The predictions are too high at some sites and too low at others: a new site can expect "
        f"{_LEVELS[metric]}{when} from {found.new_site.low:.3g} to {found.new_site.high:.3g}. "
        "Evaluate the model at a hospital before it is used there."
    )
    return [Notice(code="sites_differ", message=message)]
