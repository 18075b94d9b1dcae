"""What the outcome types tell the kernels. Importing this loads no compiler."""

from typing import NamedTuple

from brp_gable.arrays import Floats, Ints

GAUSSIAN, LOGISTIC, COX = 0, 1, 2
# With delayed entry, a risk set is those who leave later less those who enter later. Only this
# share of the latter is taken away, so that rounding never leaves a sum of 0 or less.
NOT_ENTERED = 1 - 1e-12


class Response(NamedTuple):
    """An outcome as the kernels take it. Survival rows come by falling time."""

    family: int
    y: Floats
    weight: Floats
    time_index: Ints  # Rises with each new time; empty unless the family is Cox.
    entry_row: Ints  # The first row at whose time this one had not entered; empty if none is late.
