"""The interpretation that may be stored and sent: small groups are pooled or withheld."""

from collections.abc import Mapping

import numpy as np

from brp_gable.arrays import Floats
from brp_gable.dataset import Dataset, Predictor
from brp_gable.errors import DataError
from brp_gable.interpretation import activation, ale
from brp_gable.interpretation.exact import ExactInterpretation
from brp_gable.interpretation.subgroups import ExactGroup, ExactSplit, last_times
from brp_gable.metrics.design import StudyDesign
from brp_gable.model import Model
from brp_gable.scoring.inputs import Inputs
from brp_gable.text.values import round_times
from brp_gable_schemas.base import Notice
from brp_gable_schemas.interpretation import (
    SMALLEST_GROUP,
    Group,
    Interpretation,
    LevelCount,
    Overlap,
    Participants,
    PenaltyCurve,
    Quartiles,
    RangePoint,
    Split,
    SurvivalCurve,
)

MOST_PATTERNS = 500
MOST_TIME_STEPS = MOST_RANGES = 25
TOO_FEW_ROWS = Notice(
    code="too_few_rows",
    message=f"Nothing is shown of a table of fewer than {SMALLEST_GROUP} usable rows.",
)
_WITHHELD = Split(satisfied=None, not_satisfied=None)
MOST_LEVELS = 12


def aggregate(
    model: Model,
    data: Dataset,
    cv_results: Mapping[str, Floats] | None = None,
    penalty: float | None = None,
    prevalence: float | None = None,
) -> Interpretation:
    """Missing values and levels never seen are allowed, as they are in a fit."""
    outcome = data.outcome.at_prevalence(prevalence) if prevalence else data.outcome
    found = coarsened(ExactInterpretation(model, model.scorer.read_dataset(data), outcome))
    described = None if TOO_FEW_ROWS in found.warnings else participants(data)
    curve = penalty_curve(cv_results, penalty)
    return found.model_copy(update={"participants": described, "cross_validation": curve})


def check_pair(model: Model, interpretation: ExactInterpretation | Interpretation) -> None:
    """Another model's numbers would be shown under the wrong words."""
    if isinstance(interpretation, ExactInterpretation):
        same = interpretation.model.terms == model.terms
    else:
        same = interpretation.overlap.rules in ([], [rule.id for rule in model.scorer.rules])
    if not same:
        raise DataError("invalid_model", "The interpretation is that of another model.")


def coarsened(exact: ExactInterpretation | Interpretation) -> Interpretation:
    """A group is small by its patients, however many rows they have."""
    if not isinstance(exact, ExactInterpretation):
        return exact
    rows, outcome, design = exact.rows, exact._outcome, exact._design
    if design.patients() < SMALLEST_GROUP:
        none = Overlap(rules=[], jaccard=[])
        return Interpretation(
            rows=rows, ale={}, overlap=none, patterns=[], subgroups={}, warnings=[TOO_FEW_ROWS]
        )
    parts, grid = design.patients() // SMALLEST_GROUP, np.zeros(1)
    if outcome and outcome.follow_up is not None:
        order = np.argsort(outcome.follow_up)
        end = last_times(outcome.follow_up[order], design.take(order).groups)[-SMALLEST_GROUP]
        grid = round_times(float(end), min(MOST_TIME_STEPS, max(parts, 4)))
    splits = {}
    for rule, met in zip(exact.rules, exact.activation.T, strict=True) if outcome else ():
        # The larger side goes too: with the totals it would give the smaller one away.
        is_small = any(0 < design.patients(side) < SMALLEST_GROUP for side in (met, ~met))
        splits[rule] = _WITHHELD if is_small else _coarse_split(exact.subgroups[rule], grid)
    # Twenty quantiles of a small table would all but list its values.
    intervals = min(ale.INTERVALS, parts)
    return Interpretation(
        rows=rows,
        events=outcome.events if outcome else None,
        ale=ale.local_effects(exact.model.scorer, exact._values, design.weights, intervals),
        overlap=exact.overlap,
        patterns=activation.patterns(
            exact.rules, exact.activation, SMALLEST_GROUP, MOST_PATTERNS, design.groups
        ),
        subgroups=splits,
        ranges=ranges(exact, min(MOST_RANGES, parts)),
    )


def ranges(exact: ExactInterpretation, groups: int) -> list[RangePoint] | None:
    scorer, values = exact.model.scorer, exact._values
    last = scorer.link.horizons(None)[-1:]
    if scorer.ranges is None or (scorer.link.has_horizons and not last):
        return None
    eta = scorer.eta(Inputs(exact.rows, values))
    shares = {term.id: scorer.contribution(term, values) for term in exact.model.terms}
    variance = scorer.ranges.variance(shares, exact.rows)
    ends = scorer.ranges.bounds(eta, variance, next(iter(last), None))
    table = np.column_stack([scorer.link.predict(eta, last), *ends])[np.argsort(eta)]
    medians = (np.median(part, axis=0).tolist() for part in np.array_split(table, groups))
    return [RangePoint(predicted=middle, low=low, high=high) for middle, low, high in medians]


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
    sides = {name: side and _coarse_group(side, grid) for name, side in vars(split).items()}
    return Split(**sides)


def _coarse_group(group: ExactGroup, grid: Floats) -> Group:
    if (curve := group.curve) is None:
        return Group(patients=group.patients, rate=group.rate, mean=group.mean)
    coarse = curve.at(grid[curve.at(grid).at_risk >= SMALLEST_GROUP])
    if not len(coarse.times):  # With delayed entry, few may be at risk at any one time.
        return Group(patients=group.patients)
    columns = {name: values.tolist() for name, values in vars(coarse).items()}
    return Group(patients=group.patients, curve=SurvivalCurve(**columns))


def participants(data: Dataset) -> Participants:
    """A study's first table, of the rows as they were sampled, whatever their weights."""
    outcome, design = data.outcome, StudyDesign.of(data.outcome)
    numeric = {p.name: _quartiles(p.values, design) for p in data.predictors if not p.levels}
    return Participants(
        quartiles={name: found for name, found in numeric.items() if found},
        levels={p.name: _level_counts(p, design) for p in data.predictors if p.levels},
        follow_up=None if outcome.follow_up is None else _quartiles(outcome.follow_up, design),
        target=_quartiles(outcome.y, design) if outcome.events is None else None,
    )


def _quartiles(values: Floats, design: StudyDesign) -> Quartiles | None:
    known = ~np.isnan(values)
    if design.patients(known) < 4 * SMALLEST_GROUP:
        return None
    lower, median, upper = np.quantile(values[known], [0.25, 0.5, 0.75]).tolist()
    return lower, median, upper


def _level_counts(predictor: Predictor, design: StudyDesign) -> list[LevelCount]:
    levels, known = predictor.levels or (), ~np.isnan(predictor.values)
    codes = predictor.values[known].astype(np.intp)
    present, counts = np.unique(codes, return_counts=True)
    listed = activation.listable(codes, SMALLEST_GROUP, MOST_LEVELS, design.take(known).groups)
    return [LevelCount(level=levels[present[k]], patients=int(counts[k])) for k in sorted(listed)]
