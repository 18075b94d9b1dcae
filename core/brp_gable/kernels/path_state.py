"""What a lasso path is given, what it keeps between penalties, and the room that it works in."""

from typing import NamedTuple

from brp_gable.arrays import Floats, Ints
from brp_gable.kernels import cholesky
from brp_gable.kernels.design import Design
from brp_gable.kernels.losses import Curvature, Rows

ACTIVE, CACHED, WASTED, STARTED = 0, 1, 2, 3


class Problem(NamedTuple):
    family: int
    y: Floats
    everyone: Rows
    design: Design
    weight: Floats  # Of each column in the penalty.
    slack: Floats  # A gradient that passes the penalty by less is rounding error.
    ridge: Floats  # Damps steps only. Along collinear columns, a step runs until one reaches zero.


class State(NamedTuple):
    """Where one path stands."""

    rows: Rows
    beta: Floats
    gradient: Floats  # The model's, at beta.
    anchor: Floats  # The last point at which the loss was evaluated.
    anchor_gradient: Floats
    anchor_loss: Floats
    miss: Floats  # By how much the model missed the gradient in the last step along the path.
    curvature: Curvature
    hessian: Floats  # slots x columns
    slot: Ints  # By column, or -1.
    active: Ints
    sign: Floats  # By position in `active`.
    is_active: Ints
    factor: cholesky.Factor
    counters: Ints


class Scratch(NamedTuple):
    eta: Floats
    slope: Floats
    curvature: Curvature
    moved: Floats  # By column.
    descent: Floats  # Minus the penalised gradient, by position in `active`.
    step: Floats
    batch: Ints  # The columns whose Hessian is taken together, one in each lane.
    urgency: Floats
    vectors: Floats  # rows x lanes
    spare: Floats
    products: Floats  # columns x lanes
