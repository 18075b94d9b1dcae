"""What the outcome types tell the kernels. Importing this loads no compiler."""

from typing import NamedTuple

from brp_gable.arrays import Floats, Ints

GAUSSIAN, LOGISTIC, COX = 0, 1, 2


class Response(NamedTuple):
    """An outcome as the kernels take it. Survival rows come by falling time."""

    family: int
    y: Floats
    weight: Floats
    time_index: Ints  # Rises with each new time; empty unless the family is Cox.
