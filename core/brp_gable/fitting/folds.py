"""The one splitter, for the folds of a fit and those of its validation."""

import numpy as np

from brp_gable.arrays import Ints
from brp_gable.errors import DataError
from brp_gable.fitting.evidence import effective_patients
from brp_gable.outcomes import Outcome


def split_into_folds(outcome: Outcome, wanted: int, rng: np.random.Generator) -> Ints:
    """A fold for each row: the user's own, or stratified and with an event in every fold."""
    if outcome.fold_labels is not None:
        return outcome.fold_labels
    strata, group_of = outcome.strata, np.arange(len(outcome.y))
    if outcome.groups is not None:
        # By their share of events, those with an event lie together, as do those with another row.
        group_of = np.unique(outcome.groups, return_inverse=True)[1]
        strata = np.bincount(group_of, strata) / np.bincount(group_of)
    shuffled = rng.permutation(len(strata))
    dealt = shuffled[np.argsort(strata[shuffled], kind="stable")]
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
