"""Which patients meet which rules: their overlap, and the patterns that occur."""

from collections.abc import Mapping

import numpy as np

from brp_gable.arrays import Flags, Floats, Ints
from brp_gable.interpretation.participants import listable
from brp_gable.scoring.scorer import Scorer
from brp_gable_schemas.interpretation import Overlap, Pattern


def activation_matrix(scorer: Scorer, values: Mapping[str, Floats], rows: int) -> Flags:
    """Patients by rules. Each rule's column is contiguous."""
    by_rule = np.empty((len(scorer.rules), rows), dtype=bool)
    for position, rule in enumerate(scorer.rules):
        by_rule[position] = scorer.activation(rule, values)
    return by_rule.T


def overlap(rules: list[str], activation: Flags, weights: Floats | None = None) -> Overlap:
    bits = np.packbits(activation.T, axis=1)
    both = np.zeros((len(rules), len(rules)))
    for position, rule in enumerate(bits):
        if weights is None:
            both[position] = np.bitwise_count(bits & rule).sum(axis=1)
        else:
            met = weights * activation[:, position]
            both[position] = [met @ other for other in activation.T]
    either = np.add.outer(both.diagonal(), both.diagonal()) - both
    return Overlap(rules=rules, jaccard=(both / np.where(either > 0, either, 1)).tolist())


def patterns(
    rules: list[str],
    activation: Flags,
    smallest: int = 1,
    most: int | None = None,
    groups: Ints | None = None,
) -> list[Pattern]:
    """The patterns, commonest first, and last a pool of those too rare or too many to list."""
    keys = _pattern_keys(activation)
    _, first, counts = np.unique(keys, return_index=True, return_counts=True)
    listed = listable(keys, smallest, most, groups)
    found = [
        Pattern(rules=[rules[at] for at in np.flatnonzero(activation[row])], patients=count)
        for row, count in zip(first[listed].tolist(), counts[listed].tolist(), strict=True)
    ]
    if pooled := len(activation) - int(counts[listed].sum()):
        found.append(Pattern(rules=[], patients=pooled, pooled=True))
    return found


def _pattern_keys(activation: Flags) -> Ints:
    """A number for each row, the same for two rows only if they meet the same rules."""
    keys = np.zeros(len(activation), dtype=np.int64)
    for column in activation.T:
        if keys.max() >= 2**62:
            keys = np.unique(keys, return_inverse=True)[1]
        keys *= 2
        keys += column
    return keys
