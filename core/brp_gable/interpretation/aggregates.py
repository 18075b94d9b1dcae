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
from brp_gable.outcomes.base import Survival
from brp_gable.text.model import round_times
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
    message=f"No figure is given for a table of fewer than {SMALLEST_GROUP} usable rows.",
)


def aggregate(
    model: Model,
    data: Dataset,
    cv_results: Mapping[str, Floats] | None = None,
    penalty: float | None = None,
) -> Interpretation:
    """Missing values and levels never seen take the model's fill, as they do in a fit."""
    rows, curve = len(data), penalty_curve(cv_results, penalty)
    if rows < SMALLEST_GROUP:
        return Interpretation(
            rows=rows,
            ale={},
            overlap=Overlap(rules=[], jaccard=[]),
            patterns=[],
            subgroups={},
            cross_validation=curve,
            warnings=[TOO_FEW_ROWS],
        )
    inputs = model.scorer.read_dataset(data)
    exact = ExactInterpretation(model, inputs, data.outcome)
    groups = rows // SMALLEST_GROUP
    grid = np.zeros(1)
    if isinstance(data.outcome, Survival):
        end = np.partition(data.outcome.time, -SMALLEST_GROUP)[-SMALLEST_GROUP]
        grid = round_times(float(end), min(MOST_TIME_STEPS, max(groups, 4)))
    return Interpretation(
        rows=rows,
        events=data.outcome.events,
        participants=participants(data),
        # Twenty quantiles of a small table would all but list its values.
        ale=ale.local_effects(model.scorer, inputs.values, min(ale.INTERVALS, groups)),
        overlap=exact.overlap,
        patterns=activation.patterns(exact.rules, exact.activation, SMALLEST_GROUP, MOST_PATTERNS),
        subgroups={rule: _coarse_split(split, grid) for rule, split in exact.subgroups.items()},
        cross_validation=curve,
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
