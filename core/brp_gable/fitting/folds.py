"""The one splitter, for the folds of a fit and those of its validation."""

from dataclasses import replace

import numpy as np

from brp_gable.arrays import Ints
from brp_gable.outcomes import Outcome


def split_into_folds(outcome: Outcome, wanted: int, rng: np.random.Generator) -> Ints:
    """A fold for each row: the user's own, or stratified and with an event in every fold."""
    if outcome.fold_labels is not None:
        return outcome.fold_labels
    if outcome.groups is not None:
        # A group is dealt as one of its rows: that with the event, if it has one.
        by_event = np.argsort(-outcome.strata, kind="stable")
        groups, first = np.unique(outcome.groups[by_event], return_index=True)
        one_each = replace(outcome.take(by_event[first]), groups=None)
        return split_into_folds(one_each, wanted, rng)[np.searchsorted(groups, outcome.groups)]
    shuffled = rng.permutation(len(outcome.y))
    dealt = shuffled[np.argsort(outcome.strata[shuffled], kind="stable")]
    labels = np.empty(len(dealt), dtype=np.int64)
    labels[dealt] = np.arange(len(dealt)) % max(1, min(wanted, outcome.effective_size))
    return labels
