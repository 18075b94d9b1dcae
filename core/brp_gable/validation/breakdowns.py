"""The same figures for parts of the patients: by subgroup, by site, and by total of points."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from brp_gable.arrays import Flags, Ints
from brp_gable.dataset import Predictor
from brp_gable.errors import DataError, LimitError
from brp_gable.frames import Cells
from brp_gable.metrics.curves import quantile_edges
from brp_gable.metrics.design import StudyDesign
from brp_gable.metrics.followup import Status, follow_up_order
from brp_gable.metrics.intervals import student
from brp_gable.metrics.performance import Curves, Predictions, measure
from brp_gable.metrics.pooling import Pooled, Scale, pooled
from brp_gable.model import Model
from brp_gable.outcomes import Outcome
from brp_gable.text.values import level_text
from brp_gable.validation.comparison import Comparator
from brp_gable.validation.warnings import TOLERATED_RATIO, tolerated_intercept
from brp_gable_schemas.base import Estimate, Notice
from brp_gable_schemas.interpretation import SMALLEST_GROUP
from brp_gable_schemas.rules import value_text
from brp_gable_schemas.validation import AcrossSites, Figures, ObservedTotals, Site, Subgroup

MOST_GROUPS = 200
_MOST_CODES = 12
_RANGES = 4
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
_PREFERRED_GROUP = 30  # Neighbouring totals are joined until they have so many patients.


def _measure_part(
    predictions: Predictions, other: Comparator | None, rows: Ints | Flags, wanted: Curves
) -> dict[str, Any]:
    """The fields of a subgroup or a site."""
    own = predictions.take(rows)
    performance, headline = measure(own, wanted)
    if other is None:
        return dict(performance)
    other = replace(other, predictions=other.predictions.take(rows), description=None)
    return dict(
        other.completed(own, performance),
        comparison=other.compare(own, performance, headline, wanted),
    )


def by_subgroup(
    predictions: Predictions,
    columns: Iterable[Predictor],
    wanted: Curves = "all",
    other: Comparator | None = None,
) -> tuple[list[Subgroup], list[Notice]]:
    """Groups too small to show are left out, with a warning that does not name them."""
    groups, warnings, design = [], [], predictions.design
    for column in columns:
        shown = 0
        for name, members in _groups(column):
            if design.patients(members) < SMALLEST_GROUP:
                continue
            groups.append((column.name, name, members))
            shown += int(members.sum())
            if len(groups) > MOST_GROUPS:
                raise LimitError(
                    "too_many_subgroups",
                    f"The limit is {MOST_GROUPS} subgroups, and '{column.name}' passes it. "
                    "Give `subgroups` fewer columns, or columns with fewer levels.",
                )
        if hidden := len(column.values) - shown:
            message = (
                f"Groups of '{column.name}' with fewer than {SMALLEST_GROUP} patients are not "
                f"shown. They hold {hidden:,} of the rows."
            )
            warnings.append(Notice(code="small_subgroups", message=message, feature=column.name))
    subgroups = [
        Subgroup(column=column, group=name, **_measure_part(predictions, other, members, wanted))
        for column, name, members in groups
    ]
    return subgroups, warnings


def _groups(column: Predictor) -> Iterator[tuple[str, Flags]]:
    values, missing = column.values, np.isnan(column.values)
    distinct, counts = np.unique(values[~missing], return_counts=True)
    if column.levels is not None or len(distinct) <= _MOST_CODES:
        for code in distinct[counts >= SMALLEST_GROUP]:
            level = code if column.levels is None else column.levels[int(code)]
            yield level_text(level), values == code
    else:
        edges = quantile_edges(values[~missing], _RANGES)
        for low, high in zip([-np.inf, *edges], [*edges, np.inf], strict=True):
            limits = [(">", low), ("<=", high)]
            name = " and ".join(f"{op} {value_text(at)}" for op, at in limits if np.isfinite(at))
            yield name or "(given)", (values > low) & (values <= high)
    if missing.sum() >= SMALLEST_GROUP:
        yield "(missing)", missing


def grouping(name: str, cells: Cells) -> Predictor:
    """A column of numbers stays one; in any other, each distinct text is a level."""
    if cells.dtype != object:
        return Predictor(name, np.where(np.isfinite(cells), cells, np.nan))
    given = [None if _is_missing(cell) else cell for cell in cells.tolist()]
    if all(cell is None or isinstance(cell, int | float | np.number) for cell in given):
        return grouping(name, np.array(given, dtype=np.float64))
    levels = sorted({str(cell) for cell in given if cell is not None})
    codes = {level: float(code) for code, level in enumerate(levels)}
    values = [math.nan if cell is None else codes[str(cell)] for cell in given]
    return Predictor(name, np.array(values), tuple(levels))


def _is_missing(cell: Any) -> bool:
    return cell is None or str(cell) in ("nan", "<NA>", "NaT", "")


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


def by_site(
    predictions: Predictions, other: Comparator | None = None
) -> tuple[list[Site], list[AcrossSites], list[Notice]]:
    if predictions.outcome.sites is None:
        return [], [], []
    design, members = predictions.design, _rows_by_site(predictions.outcome.sites)
    sites = [
        Site(site=name, **_measure_part(predictions, other, rows, "benefit"))
        for name, rows in members.items()
        if design.take(rows).patients() >= SMALLEST_GROUP
    ]
    wanted: list[tuple[str, Scale, float | None]] = [(*each, None) for each in _SCALES.items()]
    wanted += [("observed_over_expected", "log", horizon) for horizon in predictions.horizons]
    across, folds = [], int(predictions.folds.max()) + 1
    warnings: list[Notice] = []
    for metric, scale, horizon in wanted:
        parts = _at(sites, horizon)
        given = [each.metrics[metric] for each in parts if metric in each.metrics]
        # Without a site that is high by chance, the model is low, so that site looks higher still.
        widening = folds / (folds - 1) if folds > 1 and metric in _LEVELS else 1.0
        if found := pooled(given, scale, widening):
            ends = {"average": found.average, "new_site": found.new_site}
            across.append(AcrossSites(metric=metric, horizon=horizon, **ends))
            warnings = _differing(metric, horizon, found, parts) or warnings
    if hidden := len(members) - len(sites):
        message = (
            f"Sites with fewer than {SMALLEST_GROUP} patients are not shown: {hidden} of the "
            f"{len(members)}. They count in the overall metrics."
        )
        warnings.append(Notice(code="small_subgroups", message=message))
    return sites, across, warnings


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


def by_total(model: Model, predictions: Predictions) -> list[ObservedTotals]:
    """What was observed at each total of a points score.

    The folds' own scores have other items. So a held-out patient counts for the total whose
    prediction is nearest to the one that the patient got.
    """
    predictions = predictions.take(follow_up_order(predictions.outcome))
    design, horizons, link = predictions.design, predictions.horizons, model.scorer.link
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


def _observed(
    outcome: Outcome, design: StudyDesign, horizons: list[float]
) -> list[Estimate | None]:
    if outcome.events is None:
        return [student(design.mean(outcome.y), design.size())]
    statuses = [Status.at(horizon, outcome, design) for horizon in horizons]
    statuses = statuses or [Status.of_classes(outcome.y, design)]
    return [status.rate() if status.is_firm else None for status in statuses]
