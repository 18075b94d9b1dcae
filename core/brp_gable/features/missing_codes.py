"""Numbers that stand apart from a column's others, as codes for a missing value do."""

import re

import numpy as np

from brp_gable.arrays import Floats, Ints
from brp_gable_schemas.display import percent
from brp_gable_schemas.rules import value_text

_CODE = re.compile(r"-[1-9]|9|-?(9+[6-9]|88+|77+)|-?9+\.9+")
_SAMPLE = 100_000
_PILE_SAMPLE = 20_000
_MOST_CODES = 15


def shared_codes(values: Floats, low: float = np.inf, high: float = -np.inf) -> tuple[float, ...]:
    """The codes outside a range that are in too many rows to be one patient's own value."""
    zero = [0.0] if zeros_stand_apart(values) else []
    codes = sorted({*codes_at_ends(values), *far_piles(values), *zero})
    return tuple(x for x in codes if not low <= x <= high and np.count_nonzero(values == x) >= 3)


def looks_like_a_code(values: Floats, codes: tuple[float, ...]) -> str:
    return (
        f"has {' and '.join(map(value_text, codes))} in {percent(np.isin(values, codes).mean())} "
        "of its values, which looks like a code for missing. If it is, list it in `na_values`; it "
        "now counts as a measurement."
    )


def zeros_stand_apart(values: Floats) -> bool:
    """Zeros among blood pressures, unlike those of a dose or the near ones of a count."""
    if np.fmin.reduce(values) != 0 or (zeros := np.count_nonzero(values == 0)) < 3:
        return False
    others = values[:_SAMPLE][values[:_SAMPLE] > 0]
    if not len(others) or others.min() <= 0.2 * np.ptp(others) or len(np.unique(others)) < 20:
        return False
    # Many zeros may be real, unless the rest lie around a centre that is far from zero.
    return bool(zeros <= len(values) / 10 or others.mean() > 3.3 * others.std())


def far_piles(values: Floats) -> list[float]:
    """Values that many rows share, further from all the others than those are from each other."""
    sample = values[:: max(1, len(values) // _PILE_SAMPLE)]
    found, counts = np.unique(sample[~np.isnan(sample)], return_counts=True)
    high = _piles_above(found, counts)
    rest = len(found) - len(high)
    low = -_piles_above(-found[:rest][::-1], counts[:rest][::-1])
    # A value that few rows have could be a patient's own, and 0 has a warning to itself.
    shared = found[(counts >= 3) & (found != 0)]
    return [float(value) for value in (*low, *high) if value in shared]


def limit_below_a_far_group(values: Floats) -> float | None:
    """Some high values, close together and far from the rest, as ages over 89 shifted by 210."""
    ordered = np.sort(values[:: max(1, len(values) // _PILE_SAMPLE)])
    ordered = ordered[~np.isnan(ordered)]
    steps = np.diff(ordered)
    if np.count_nonzero(steps) < 20:
        return None
    edge = int(steps.argmax())
    group, distance = ordered[edge + 1 :], steps[edge]
    is_tight = np.ptp(group) < distance * min(len(group), 10) / 30
    is_far = distance > ordered[edge] - ordered[0] and np.count_nonzero(steps[:edge]) >= 20
    is_found = is_tight and is_far and 3 <= len(group) <= len(ordered) / 3
    return float(group[0] - distance / 2) if is_found else None


def _piles_above(found: Floats, counts: Ints) -> Floats:
    for edge in range(max(5, len(found) - _MOST_CODES), len(found)):
        distance, spread = found[edge] - found[edge - 1], found[edge - 1] - found[0]
        piled = counts[edge:].sum() >= 2 * len(found[edge:]) and counts[edge:].max() >= 3
        # Among a few values, such as doses, wide steps are usual.
        if piled and distance > max(spread * (1 if edge >= 20 else 4), found[-1] - found[edge]):
            return found[edge:]
    return found[:0]


def codes_at_ends(values: Floats) -> list[float]:
    """Values such as 999 or -99 at either end of a column, well apart from all the others."""
    low, high = np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)
    if not low < high or not (_is_code(low) or _is_code(high)):
        return []
    found, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    first, last = 0, len(found) - 1
    while last - first > 1 and _is_code(found[last]) and found[last] > 0:
        last -= 1
    while last - first > 1 and _is_code(found[first]) and found[first] < 0:
        first += 1
    # Peeling may have gone on into real values, such as an age of 99 below a code of 999.
    codes: list[float] = []
    for edge in range(last, len(found) - 1):
        if _is_far(found[edge + 1] - found[edge], found[edge] - found[first], counts[edge + 1 :]):
            codes += found[edge + 1 :].tolist()
            last = edge
            break
    for edge in range(first, 0, -1):
        piled_below_zero = found[edge] >= 0 and last - edge >= 10 and counts[:edge].max() >= 3
        alone = edge < 3 and (found[edge] > 1 or found[edge - 1] < -1 or found[edge + 1] < 1)
        distance, spread = found[edge] - found[edge - 1], found[last] - found[edge]
        if (piled_below_zero and alone) or _is_far(distance, spread, counts[:edge]):
            codes += found[:edge].tolist()
            break
    return codes


def _is_code(value: float) -> bool:
    return _CODE.fullmatch(value_text(value)) is not None


def _is_far(distance: float, spread: float, counts: Ints) -> bool:
    """The more rows share the value, the less distance it takes."""
    return bool(distance > 1 and distance > spread * (0.3 if counts.max() >= 5 else 1))
