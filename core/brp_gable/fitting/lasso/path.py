"""The lasso on all training rows, or on some of them, along falling penalties."""

import math
from threading import local

import numpy as np
from numpy.typing import NDArray

from brp_gable.arrays import Flags, Floats, Ints
from brp_gable.fitting.lasso.columns import Columns
from brp_gable.fitting.threads import ThreadPool, batches
from brp_gable.fitting.training import TrainingData
from brp_gable.kernels.cholesky import Factor
from brp_gable.kernels.design import (
    CHUNK,
    ROW_PADDING,
    TILE,
    DesignMatrix,
    choose_sources,
    list_rows,
)
from brp_gable.kernels.elementary import padded
from brp_gable.kernels.losses import Curvature, Rows
from brp_gable.kernels.path import Problem, Scratch, State, follow_path
from brp_gable.kernels.simd import LANES, aligned_empty, aligned_zeros
from brp_gable.outcomes.weighting import Weights, weighted

WORDS_COMPARED = 256  # Enough rows to tell which rules are alike; any choice gives the same sums.
GRID_SIZE = 100
# Tolerances for `follow_path`. The first leaves about a hundredth of a step on the grid undone.
ALONG_THE_PATH = (1e-5, 0.05)
FINAL = (1e-13, 0.0)
NEGLIGIBLE = 1e-8  # A term that moves eta by less is what is left of a zero.


class Scaled:
    """A design, in which column j is (the original - `shift[j]`) / `scale[j]`, with the `sd[j]`."""

    def __init__(self, data: TrainingData, columns: Columns, threads: ThreadPool) -> None:
        rows, flags = len(data), len(columns.bits)
        weights, total = data.family.row_weights, data.family.total_weight
        self.length = (rows // ROW_PADDING + 1) * ROW_PADDING  # Of a vector over the rows.
        linear = aligned_zeros(len(columns.linear), self.length, dtype=np.float32)
        self.shift, self.scale = np.zeros(flags + len(linear)), np.ones(flags + len(linear))

        def standardise(batch: slice) -> None:
            values = np.array([linear.values(data) for linear in columns.linear[batch]])
            self.shift[flags:][batch] = means = np.average(values, axis=1, weights=weights)
            values -= means[:, None]
            largest = np.abs(values).max(axis=1)  # Divided out first, or tiny values square to 0.
            values /= largest[:, None]
            spread = np.sqrt(np.einsum("ij,ij->i", values, weighted(values, weights)) / total)
            self.scale[flags:][batch] = largest * spread
            np.divide(values, spread[:, None], out=linear[batch, :rows], casting="same_kind")

        threads.map(standardise, batches(len(linear), rows))
        self.sd = np.concatenate((_spreads(columns.bits, rows, weights), np.ones(len(linear))))
        self.design = _as_differences(columns.bits, linear)


def _as_differences(bits: Ints, linear: NDArray[np.float32]) -> DesignMatrix:
    """Each rule is stored as its difference from its source in a spanning tree."""
    compared = np.ascontiguousarray(bits[:, :: bits.shape[1] // WORDS_COMPARED + 1])
    sequence = np.arange(len(bits), dtype=np.uint32)
    source = sequence.copy()
    choose_sources(compared, sequence, source, _count(compared))
    before = bits[source] * (source != np.arange(len(bits)))[:, None]
    gained_and_lost = np.stack((bits & ~before, before & ~bits), axis=1)
    changes = gained_and_lost.reshape(2 * len(bits), -1)
    chunks = -(-_count(changes) // CHUNK)
    first_chunk = np.concatenate(([0], np.cumsum(chunks)))
    listed = np.full((first_chunk[-1], CHUNK), linear.shape[1] - 1, dtype=np.uint32)
    list_rows(changes, first_chunk, listed.reshape(-1))
    change = np.repeat(np.arange(len(changes), dtype=np.uint32), chunks)
    by_tile = np.argsort((listed[:, 0] // TILE).astype(np.uint16), kind="stable")
    return DesignMatrix(
        bits=bits,
        sequence=sequence,
        source=source,
        rows=listed.take(by_tile, axis=0),
        owner=change[by_tile] // 2,
        sign=np.where(change[by_tile] % 2, -1.0, 1.0),
        linear=linear,
    )


def _spreads(bits: Ints, rows: int, weights: Weights) -> Floats:
    if weights is None:
        support = _count(bits) / rows
        return np.sqrt(support * (1 - support))
    met = (np.unpackbits(each.view(np.uint8), count=rows, bitorder="little") for each in bits)
    # Each side by itself, since one may weigh less than the other's rounding error.
    sides = np.array([np.bincount(each, weights, minlength=2) for each in met])
    return np.asarray(np.sqrt(sides.prod(axis=1)) / weights.sum())


def _count(bits: Ints) -> Ints:
    return np.asarray(np.bitwise_count(bits.view(np.uint64)).sum(axis=1, dtype=np.int64))


class Lasso:
    """Minimises loss / divisor + penalty * sum of weight * sd * |coefficient|.

    Its paths give coefficients on the design's scale; `original_scale` converts them.
    """

    def __init__(
        self,
        data: TrainingData,
        columns: Columns,
        threads: ThreadPool,
        weights: Floats | None = None,
    ) -> None:
        self.family, self.rows, self.columns = data.family, len(data), columns
        self.scaled = Scaled(data, columns, threads)
        self.size = len(self.scaled.sd)
        self.width = padded(self.size)
        self.most_active = min(self.size, 2 * self.rows + 2)
        self._own = local()
        weight, slack = np.zeros(self.width), np.full(self.width, np.inf)
        weight[1 : self.size] = self.scaled.sd[1:] * (1 if weights is None else weights)
        slack[int(not self.family.has_intercept) : self.size] = 1e-11 * self.family.total_weight
        ridge = np.full(self.width, 1e-10 * self.family.total_weight)
        y = aligned_zeros(self.scaled.length)
        y[: self.rows] = (self.family.y - self.family.centre) / self.family.scale
        late = self.family.entry_row
        spare = self.scaled.length - self.rows if len(late) else 0
        self._entry_row = np.pad(late, (0, spare), constant_values=self.rows)
        everyone = self.counting(np.ones(self.rows, dtype=bool))
        self.problem = Problem(
            self.family.code, y, everyone, self.scaled.design, weight, slack, ridge
        )
        self.divisor = self.family.divisor(everyone.weight)
        self.saturated_loss = self.family.saturated_loss(everyone.deaths)
        self.null = np.zeros(self.width)
        self.null[0] = self.family.null_intercept()
        self.largest_penalty = self._least_penalty_without_terms()

    def counting(self, training: Flags) -> Rows:
        counted = aligned_zeros(self.scaled.length)
        counted[: self.rows] = weighted(training, self.family.row_weights)
        return Rows(counted, self.family.deaths(counted), self._entry_row)

    def grid(self) -> Floats:
        smallest = 1e-2 if self.rows < self.columns.offered else 1e-4
        return self.largest_penalty * smallest ** (np.arange(GRID_SIZE) / (GRID_SIZE - 1))

    def solve(self, penalty: float, near: Floats | None = None) -> Floats:
        """The coefficients on all rows, fully converged. `near` is a place to start."""
        if penalty >= self.largest_penalty:
            return self.null
        path = Path(self, start=near)
        if near is None:
            halvings = math.log2(self.largest_penalty / max(penalty, 1e-9 * self.largest_penalty))
            path.follow(self.largest_penalty * 0.5 ** np.arange(0.5, halvings, 0.5))
        return np.asarray(path.follow(np.array([penalty]), FINAL)[0][0])

    def original_scale(self, beta: Floats) -> tuple[float, Floats]:
        """The intercept, and a coefficient for each of `columns.all`."""
        beta, scaled = beta[: self.size], self.scaled
        matters = np.abs(beta[1:]) * scaled.sd[1:] > NEGLIGIBLE
        coefficients = beta[1:] * matters * self.family.scale / scaled.scale[1:]
        intercept = self.family.centre + beta[0] * self.family.scale
        return float(intercept - (coefficients * scaled.shift[1:]).sum()), coefficients

    def curvature_space(self) -> Curvature:
        for_cox = len(self.problem.everyone.deaths)
        return Curvature(aligned_zeros(self.scaled.length), *aligned_zeros(2, for_cox))

    @property
    def scratch(self) -> Scratch:
        """The calling thread's."""
        if not hasattr(self._own, "scratch"):
            eta, slope = aligned_zeros(2, self.scaled.length)
            moved, descent, step = aligned_zeros(3, self.width + 2 * LANES)
            for_cox = len(self.problem.everyone.deaths)
            self._own.scratch = Scratch(
                eta=eta,
                slope=slope,
                curvature=self.curvature_space(),
                moved=moved,
                descent=descent,
                step=step,
                batch=np.zeros(LANES + 1, dtype=np.int64),
                urgency=np.zeros(LANES + 1),
                vectors=aligned_zeros(self.scaled.length, LANES),
                spare=aligned_zeros(for_cox, LANES),
                products=aligned_zeros(self.width, LANES),
            )
        scratch: Scratch = self._own.scratch
        return scratch

    def _least_penalty_without_terms(self) -> float:
        path = Path(self)
        path.follow(np.zeros(0))
        penalised = self.problem.weight > 0
        gradients = np.abs(path.state.gradient[penalised]) - self.problem.slack[penalised] / 2
        largest = (gradients / self.problem.weight[penalised]).max(initial=0.0)
        return float(largest * self.family.scale / self.divisor)


class Path:
    """Solutions on the `training` rows, each starting from the one before."""

    def __init__(
        self, lasso: Lasso, training: Flags | None = None, start: Floats | None = None
    ) -> None:
        self.lasso, self.holds_out = lasso, training is not None
        family = lasso.family
        rows = lasso.problem.everyone if training is None else lasso.counting(training)
        share = float(rows.weight.sum()) / family.total_weight
        self.penalty_scale = lasso.divisor * share / family.scale
        self.held_out = family.divisor(lasso.problem.everyone.weight - rows.weight)
        self.saturated_loss = lasso.saturated_loss - family.saturated_loss(rows.deaths)
        most, width = lasso.most_active, lasso.width
        stride = padded(most) + 2 * LANES
        beta, gradient, anchor, anchor_gradient, miss = aligned_zeros(5, width)
        beta[:] = lasso.null if start is None else start
        self.state = State(
            rows=rows,
            beta=beta,
            gradient=gradient,
            anchor=anchor,
            anchor_gradient=anchor_gradient,
            anchor_loss=np.zeros(1),
            miss=miss,
            curvature=lasso.curvature_space(),
            hessian=aligned_empty(most, width),
            slot=np.full(width, -1, dtype=np.int64),
            active=np.zeros(most, dtype=np.uint32),
            sign=np.zeros(most),
            is_active=np.zeros(width, dtype=np.uint8),
            factor=Factor(aligned_empty(most, stride), *aligned_zeros(2, stride)),
            counters=np.zeros(4, dtype=np.int64),
        )

    def follow(
        self, penalties: Floats, tolerances: tuple[float, float] = ALONG_THE_PATH
    ) -> tuple[Floats, Floats]:
        """At each penalty, the coefficients, and the held-out deviance per row or event."""
        lasso = self.lasso
        coefficients = np.empty((len(penalties), lasso.width))
        loss = np.empty(len(penalties) if self.holds_out else 0)
        follow_path(
            *(lasso.problem, self.state, lasso.scratch, penalties * self.penalty_scale),
            *(*tolerances, coefficients, loss),
        )
        per_unit = 2 * lasso.family.scale**2 / (self.held_out or 1)
        return coefficients, (loss - self.saturated_loss) * per_unit
