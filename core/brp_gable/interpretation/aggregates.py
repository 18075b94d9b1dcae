"""The interpretation that may be stored and sent: small groups are pooled or withheld."""

from collections.abc import Mapping

import numpy as np

from brp_gable.arrays import Floats
from brp_gable.dataset import Dataset
from brp_gable.interpretation import activation, ale
from brp_gable.interpretation.exact import ExactInterpretation
from brp_gable.interpretation.participants import participants
from brp_gable.interpretation.subgroups import ExactGroup, ExactSplit, KaplanMeier
from brp_gable.model import Model
from brp_gable.text.values import round_times
from brp_gable_schemas.base import Notice
from brp_gable_schemas.interpretation import (
    SMALLEST_GROUP,
    Group,
    Interpretation,
    Overlap,
    PenaltyCurve,
    Split,
    SurvivalCurve,
)

MOST_PATTERNS = 500
MOST_TIME_STEPS = 25
TOO_FEW_ROWS = Notice(
    code="too_few_rows",
    message=f"Nothing is shown of a table of fewer than {SMALLEST_GROUP} usable rows.",
)


def aggregate(
    model: Model,
    data: Dataset,
    cv_results: Mapping[str, Floats] | None = None,
    penalty: float | None = None,
) -> Interpretation:
    """Missing values and levels never seen are allowed, as they are in a fit."""
    found = coarsened(ExactInterpretation(model, model.scorer.read_dataset(data), data.outcome))
    described = participants(data) if len(data) >= SMALLEST_GROUP else None
    curve = penalty_curve(cv_results, penalty)
    return found.model_copy(update={"participants": described, "cross_validation": curve})


def coarsened(exact: ExactInterpretation) -> Interpretation:
    rows, outcome = exact.rows, exact._outcome
    if rows < SMALLEST_GROUP:
        none = Overlap(rules=[], jaccard=[])
        return Interpretation(
            rows=rows, ale={}, overlap=none, patterns=[], subgroups={}, warnings=[TOO_FEW_ROWS]
        )
    groups, grid = rows // SMALLEST_GROUP, np.zeros(1)
    if outcome and outcome.follow_up is not None:
        end = np.partition(outcome.follow_up, -SMALLEST_GROUP)[-SMALLEST_GROUP]
        grid = round_times(float(end), min(MOST_TIME_STEPS, max(groups, 4)))
    splits = exact.subgroups if outcome else {}
    return Interpretation(
        rows=rows,
        events=outcome.events if outcome else None,
        # Twenty quantiles of a small table would all but list its values.
        ale=ale.local_effects(exact.model.scorer, exact._values, min(ale.INTERVALS, groups)),
        overlap=exact.overlap,
        patterns=activation.patterns(exact.rules, exact.activation, SMALLEST_GROUP, MOST_PATTERNS),
        subgroups={rule: _coarse_split(split, grid) for rule, split in splits.items()},
    )


def penalty_curve(
    cv_results: Mapping[str, Floats] | None, penalty: float | None
) -> PenaltyCurve | None:
    if not cv_results:
        return None
    table = np.array([cv_results[key] for key in ("penalty", "mean_deviance", "se_deviance")])
    penalties, means, errors = table[:, np.isfinite(table).all(axis=0)].tolist()
    if not penalties:
        return None
    return PenaltyCurve(penalty=penalties, mean_deviance=means, se_deviance=errors, chosen=penalty)


def _coarse_split(split: ExactSplit, grid: Floats) -> Split:
    sides = (split.satisfied, split.not_satisfied)
    # The larger side goes too: with the totals it would give the smaller one away.
    if any(side and side.patients < SMALLEST_GROUP for side in sides):
        return Split(satisfied=None, not_satisfied=None)
    satisfied, not_satisfied = (side and _coarse_group(side, grid) for side in sides)
    return Split(satisfied=satisfied, not_satisfied=not_satisfied)


def _coarse_group(group: ExactGroup, grid: Floats) -> Group:
    curve = group.curve and _coarse_curve(group.curve, grid)
    return Group(patients=group.patients, curve=curve, rate=group.rate, mean=group.mean)


def _coarse_curve(curve: KaplanMeier, grid: Floats) -> SurvivalCurve:
    coarse = curve.at(grid[curve.at(grid).at_risk >= SMALLEST_GROUP])
    return SurvivalCurve(**{name: values.tolist() for name, values in vars(coarse).items()})
