"""The one splitter, for the folds of a fit and those of its validation."""

import numpy as np

from brp_gable.arrays import Flags, Ints
from brp_gable.errors import DataError
from brp_gable.fitting.evidence import effective_patients
from brp_gable.outcomes import Outcome


def split_into_folds(outcome: Outcome, wanted: int, rng: np.random.Generator) -> Ints:
    """A fold for each row: the user's own, or stratified and with an event in every fold."""
    if outcome.fold_labels is not None:
        return outcome.fold_labels
    keys, group_of = [outcome.strata], np.arange(len(outcome.y))
    if outcome.groups is not None:
        # In the order of their share of events, the groups that have an event lie side by side,
        # and so do those that have a row without one. Each fold then gets some of both.
        group_of = np.unique(outcome.groups, return_inverse=True)[1]
        keys += [] if outcome.events is None else [outcome.y]
        keys = [np.bincount(group_of, key) / np.bincount(group_of) for key in keys]
    shuffled = rng.permutation(len(keys[0]))
    dealt = shuffled[np.lexsort([key[shuffled] for key in keys])]
    labels = np.empty(len(dealt), dtype=np.int64)
    labels[dealt] = np.arange(len(dealt)) % max(1, min(wanted, effective_patients(outcome)))
    return labels[group_of]


def check_groups(outcome: Outcome) -> None:
    if outcome.groups is None:
        return
    _, first, group_of = np.unique(outcome.groups, return_index=True, return_inverse=True)
    if len(first) < 2:
        message = "`groups` puts all the rows in use in one group. A model needs several patients."
        raise DataError("one_group", message)
    if (folds := outcome.fold_labels) is not None and (
        split := len(np.unique(group_of[folds != folds[first][group_of]]))
    ):
        raise DataError(
            "invalid_option",
            f"The labels in `cv` split {split} of the {len(first)} `groups` between folds. Give "
            "all of a patient's rows one label, or give `cv` a number.",
        )


def has_event(outcome: Outcome) -> Flags:
    """False in every row of an outcome that has no events."""
    flags: Flags = (outcome.y == 1) & (outcome.events is not None)
    return flags


def thinned(outcome: Outcome, rows: Ints, most: int, rng: np.random.Generator) -> Ints:
    """`most` of these rows, of which up to half have the rarer outcome."""
    events = has_event(outcome)[rows]
    rarer, commoner = sorted((rows[~events], rows[events]), key=len)
    few = rng.choice(rarer, min(len(rarer), most // 2), replace=False)
    return np.sort(np.append(few, rng.choice(commoner, most - len(few), replace=False)))
