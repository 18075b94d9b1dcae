"""Is each column of a table coded as the model's own was?

A document tells a little of each feature's distribution: its range, its median, its lines' means
and its rules' supports. Each gives a lower bound on the share of patients who would have to change
for the column to be distributed as in training, and the greatest bound is the column's distance.
Other patients are at some distance too, so a column is named only if a simple recoding takes most
of the distance away, or if it is very far.
"""

import math
import warnings
from collections.abc import Callable, Iterator
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np

from brp_gable.arrays import Flags, Floats
from brp_gable.errors import ModelWarning
from brp_gable.features.measurements import MEASUREMENTS, measurement_named
from brp_gable.features.missing_codes import looks_like_a_code, shared_codes
from brp_gable.features.units import conversion
from brp_gable.scoring.conditions import OPERATORS, Test
from brp_gable.scoring.inputs import NO_LEVEL, Finding, Input, Inputs
from brp_gable.scoring.scorer import Scorer
from brp_gable_schemas.base import Notice
from brp_gable_schemas.display import percent
from brp_gable_schemas.document import CategoricalFeature, LinearTerm, NumericFeature, RuleTerm
from brp_gable_schemas.rules import MISSING_OPERATORS, value_text

SHIFTED = "predictor_shifted"
_SAMPLE = 4_000
# By the Dvoretzky-Kiefer-Wolfowitz inequality, chance passes sqrt(this / rows) once in 1,000 times.
_CHANCE = math.log(2 / 0.001) / 2
_LEFT_BY_A_RECODING = 1 / 3
# The least distance at which a recoding is tried. Words are seldom swapped.
_FAR_FOR_CODES, _FAR_FOR_AMOUNTS, _FAR_FOR_WORDS = 0.2, 0.35, 0.5
_MOST, _VERY_FAR = 0.5, 0.7
_MANY_ROWS = 0.05
_LONGEST_SCALE = 10
_USUAL_UNITS = sorted({"d", "wk", "mo", "a"}.union(*(each.units for each in MEASUREMENTS)))


class Shift(NamedTuple):
    notice: Notice
    gross: bool  # A model that was recalibrated on it would be wrong on correct data.
    codes: tuple[float, ...] = ()  # The values at fault, unless all are.


class _Share(NamedTuple):
    """Of the training rows with a value, between `least` and `most` passed all these tests."""

    tests: list[tuple[Test, Any]]
    least: float
    most: float

    def met(self, values: Floats) -> float:
        passed = np.logical_and.reduce([test(values, operand) for test, operand in self.tests])
        return int(np.count_nonzero(passed)) / len(values)


class Expected:
    """What a document tells of one feature's values in training."""

    def __init__(self, wanted: Input, training_rows: int | None) -> None:
        self.wanted, self.feature, self.training_rows = wanted, wanted.feature, training_rows
        self.present = 1 - (self.feature.missing_share or 0)
        self.lines: list[LinearTerm] = []
        self.shares: list[_Share] = []
        if self.feature.fill is not None and training_rows:  # The median, or the commonest level.
            usual = wanted.encode(self.feature.fill)
            if isinstance(self.feature, CategoricalFeature):
                self.shares.append(_Share([(np.equal, usual)], 1 / len(self.feature.levels), 1))
            else:
                sides = np.less_equal, np.greater_equal
                self.shares += [_Share([(side, usual)], 0.5, 1) for side in sides]

    def shifts(self, values: Floats) -> Iterator[Shift]:
        """`values` are encoded, with NaN for missing and `NO_LEVEL` for a level never seen."""
        rows, values = len(values), values[~np.isnan(values)]
        missing, then = 1 - len(values) / rows, self.feature.empty_share or 1 - self.present
        if self.training_rows and missing - then - self._chance(rows) > _MOST:
            yield self._shift(
                f"is missing in {percent(missing)} of the rows, far more than in training. Check "
                "that it is the right column, which `columns` can name."
            )
        if len(values) and isinstance(self.feature, CategoricalFeature):
            yield from self._of_levels(values, self.feature)
        elif len(values) and isinstance(self.feature, NumericFeature):
            yield from self._of_numbers(values, self.feature)

    def _shift(self, predicate: str, gross: bool = False, codes: tuple[float, ...] = ()) -> Shift:
        return Shift(Notice.about(self.feature.name, SHIFTED, predicate), gross, codes)

    def _chance(self, rows: int) -> float:
        return math.sqrt(_CHANCE * (1 / rows + 1 / (self.training_rows or math.inf)))

    def _outside(self, values: Floats) -> Flags:
        return (values < self.wanted.lowest) | (values > self.wanted.highest)

    def distance(self, values: Floats) -> float:
        bounds = [int(np.count_nonzero(self._outside(values))) / len(values)]
        for share in self.shares:
            met = share.met(values)
            bounds += [share.least - met, met - share.most]
        for line in self.lines:
            clipped = np.minimum(np.maximum(values, line.lower), line.upper)
            mean = clipped.sum() / len(values)
            if line.mean is not None and (apart := abs(mean - line.mean)) > 1e-9 * abs(mean):
                clipped -= mean
                spread = math.sqrt(clipped @ clipped / len(values)) + line.sd / self.present**0.5
                # The second bounds the total variation, given two means and standard deviations.
                bounds += [
                    apart / (line.upper - line.lower),
                    (apart / math.hypot(apart, spread)) ** 2,
                ]
        return float(max(bounds))

    def _of_levels(self, values: Floats, feature: CategoricalFeature) -> Iterator[Shift]:
        known, last = values[values != NO_LEVEL], len(feature.levels) - 1
        if not len(known):
            return
        are_codes = all(not isinstance(each, str) or each.isdigit() for each in feature.levels)
        distance, unknown = self.distance(known), 1 - len(known) / len(values)
        is_sure = distance > self._chance(len(known))
        # As 1 and 2 for 0 and 1: one code is refused, one is unused, and the rest mean otherwise.
        lacks_an_end = known.min() > 0 or known.max() < last
        if are_codes and unknown and lacks_an_end and (is_sure or unknown > 2 * _MANY_ROWS):
            yield self._shift(
                f"has codes that the model never saw in {percent(unknown)} of the rows, and never "
                f"has {value_text(feature.levels[0 if known.min() > 0 else last])}. It seems to be "
                "coded otherwise, so its other rows may be misread too. Map it with `levels`.",
                gross=True,
            )
            return
        is_far = is_sure and distance >= (_FAR_FOR_CODES if are_codes else _FAR_FOR_WORDS)
        may_turn = is_far and (are_codes or last == 1)
        if may_turn and self.distance(last - known) <= _LEFT_BY_A_RECODING * distance:
            yield self._shift(
                f"{self._against_training(known, feature)}, as if its codes were "
                f"{'swapped' if last == 1 else 'in reverse order'}. If they are, map them with "
                "`levels`.",
                gross=are_codes and distance >= _MOST,
            )

    def _against_training(self, known: Floats, feature: CategoricalFeature) -> str:
        def merit(share: _Share) -> tuple[bool, float]:
            met = share.met(known)
            apart = max(share.least - met, met - share.most)
            return apart > 0 and share.least == share.most, apart

        share = max(self.shares, key=merit)
        levels = (each for at, each in enumerate(feature.levels) if share.met(np.array([at])))
        return (
            f"is {' or '.join(map(value_text, levels))} in {percent(share.met(known))} of the "
            f"rows, and was in {'at least ' * (share.least < share.most)}{percent(share.least)} "
            "of the training rows"
        )

    def _of_numbers(self, values: Floats, feature: NumericFeature) -> Iterator[Shift]:
        if self._outside(values).any():
            codes = shared_codes(values, self.wanted.lowest, self.wanted.highest)
            if (coded := np.isin(values, codes)).any():
                gross = bool(coded.mean() >= _MANY_ROWS)
                yield self._shift(looks_like_a_code(values, codes), gross, codes)
                values = values[~coded]
        chance = self._chance(len(values))
        if chance >= 1 or (distance := self.distance(values)) <= chance:
            return
        outside = float(self._outside(values).mean())
        how = "has values that are unlike the training's"
        if outside > _MANY_ROWS:
            whose = "the training" if self.training_rows else "its stated"
            how = f"is outside {whose} range in {percent(outside)} of the rows"
        # Other patients are as a rule inside the range, so values outside it need less distance.
        is_far = distance >= _FAR_FOR_AMOUNTS or outside > 2 * _MANY_ROWS
        kinds = [_scale_shifts] * (outside > 0 and distance >= _FAR_FOR_CODES) + [
            _conversions,
            _powers_of_ten,
        ]
        for recodings in kinds if is_far else ():
            left = {cause: self.distance(recode(values)) for cause, recode in recodings(feature)}
            if (
                left
                and left[cause := min(left, key=left.__getitem__)] <= _LEFT_BY_A_RECODING * distance
            ):
                yield self._shift(f"{how}, {cause}", gross=True)
                return
        if (gross := outside - chance > _MOST) or distance - chance > _VERY_FAR:
            advice = "Check what it holds: `units` converts a unit, and `columns` names another."
            yield self._shift(f"{how}. {advice}", gross)


Recodings = Iterator[tuple[str, Callable[[Floats], Floats]]]


def _line(factor: float, offset: float = 0) -> Callable[[Floats], Floats]:
    return lambda values: factor * values + offset


def _scale_shifts(feature: NumericFeature) -> Recodings:
    ends = feature.limits or (0, 0)
    if all(isinstance(end, int) for end in ends) and 1 < ends[1] - ends[0] <= _LONGEST_SCALE:
        for step in (-1, 1):
            start = f"{ends[0] - step}, and the model's from {ends[0]}"
            yield f"as if its scale counted from {start}. If it does, recode it.", _line(1, step)


def _conversions(feature: NumericFeature) -> Recodings:
    known = measurement_named(feature.name) or measurement_named(feature.label or "")
    units, equivalents = (known.units, known.equivalents) if known else (_USUAL_UNITS, ())
    pairs = list(permutations(units, 2)) if known else []
    for given, own in [(unit, feature.unit) for unit in units] if feature.unit else pairs:
        if change := conversion(given, own, equivalents):
            advice = "give that in `units`" if feature.unit else "convert it"
            cause = f"as if it were in {given} and the model's in {own}. If it is, {advice}."
            yield cause, _line(float(change.factor), float(change.offset))


def _powers_of_ten(feature: NumericFeature) -> Recodings:
    advice = "convert it"
    if feature.unit:
        advice = f"the model's is {feature.unit}, and `units` converts to that"
    for factor in (10, 100, 1000, 10**6):
        for size, change in (("large", 1 / factor), ("small", factor)):
            cause = f"as if its numbers were about {factor:,} times too {size}. Check its unit"
            yield f"{cause}{':' if feature.unit else ', and'} {advice}.", _line(change)


def expected_of(scorer: Scorer) -> dict[str, Expected]:
    counts = scorer.document.training or scorer.document.recalibration
    rows = counts.rows if counts else None
    found = {name: Expected(each, rows) for name, each in scorer.features.items()}
    for term in scorer.document.all_terms:
        if isinstance(term, LinearTerm):
            found[term.feature].lines += [term] * (term.lower < term.upper)
        if not isinstance(term, RuleTerm):
            continue
        for own in map(found.__getitem__, names := term.features):
            tests = [test for test in term.conditions if test.feature == own.feature.name]
            if all(test.op not in MISSING_OPERATORS for test in tests):
                # Whoever meets a rule on several features meets its part on each.
                least = min(term.support / own.present, 1)
                compiled = [(OPERATORS[test.op].test, own.wanted.operand(test)) for test in tests]
                own.shares.append(_Share(compiled, least, least if len(names) == 1 else 1))
    return found


def columns_as_given(scorer: Scorer, inputs: Inputs, most: int = _SAMPLE) -> dict[str, Floats]:
    """A sample of the rows, as `Expected.shifts` takes them: without the values filled in."""
    rows = np.arange(min(inputs.rows, most))
    if inputs.rows > most:
        rows = np.sort(np.random.default_rng(0).choice(inputs.rows, most, replace=False))
    columns = {name: inputs.values[name][rows] for name in scorer.features}
    for values in columns.values():
        values[np.isinf(values)] = np.nan  # A formula that could not be computed.
    for name, filled in inputs.filled.items():
        columns[name][filled[rows]] = np.nan
    for found in (*inputs.errors, *inputs.warnings):
        if found.notice.code == "unknown_level":
            columns[str(found.notice.feature)][found.rows[rows]] = NO_LEVEL
    return {name: values for name, values in columns.items() if name not in inputs.absent}


def shifts(scorer: Scorer, inputs: Inputs) -> list[Shift]:
    if inputs.rows < 2 or not inputs.values:
        return []
    expected, columns = expected_of(scorer), columns_as_given(scorer, inputs)
    return [shift for name, values in columns.items() for shift in expected[name].shifts(values)]


def checked(scorer: Scorer, inputs: Inputs) -> Inputs:
    """Issue the warnings. A column of one value asks "what if?", as partial dependence does."""
    for notice, *_ in shifts(scorer, inputs):
        values = inputs.values[str(notice.feature)]
        if np.fmin.reduce(values) < np.fmax.reduce(values) or (values == NO_LEVEL).any():
            warnings.warn(notice.message, ModelWarning, stacklevel=3)
    return inputs


def shifted_rows(scorer: Scorer, inputs: Inputs) -> list[Finding]:
    """Each warning, with the rows whose prediction it puts in doubt."""
    every_row = np.ones(inputs.rows, dtype=bool)
    return [
        Finding(notice, np.isin(inputs.values[str(notice.feature)], codes) if codes else every_row)
        for notice, _, codes in shifts(scorer, inputs)
    ]
