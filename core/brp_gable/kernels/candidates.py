"""The candidates of a search: each parent's cutoffs, and the bins between them."""

from typing import NamedTuple

from brp_gable.arrays import Floats, Ints
from brp_gable.kernels.jit import inline, inner, kernel
from brp_gable.kernels.sample import Sample
from brp_gable.kernels.simd import LANES, load, prefetch, store

NO_CUT = 2**31 - 1
ROWS_AT_ONCE, CUTS_AT_ONCE = 32, 5
SPARE_BINS = 4  # Predictors are counted in fours; those that fill up a four go to the first bins.


class Ranked(NamedTuple):
    """The predictors as ranks: a level's number, or the last sorted position of a value."""

    values: Floats  # predictors x rows
    ranks: Ints  # rows x predictors, padded to whole lanes
    order: Ints  # predictors x sorted rows; a row is complemented unless it is last of its value
    levels: Ints  # 0 for a numeric predictor
    is_categorical: Ints
    shift: Ints  # Ranks that agree above this bit share a bucket.
    first_bucket: Ints


class Limits(NamedTuple):
    max_rules: int
    max_degree: int
    least_rows: int
    spacing: int


class Rules(NamedTuple):
    """Rule k is its parent AND low < rank <= high. Rule 0 is the constant."""

    parent: Ints
    predictor: Ints
    low: Ints
    high: Ints


class Parents(NamedTuple):
    """By rule: its rows, and the bins of its histogram. A rule that is no parent has no rows."""

    members: Ints  # rules x sample rows
    size: Ints
    cuts: Ints  # rules x cutoffs x predictors
    most_cuts: Ints
    first_bin: Ints  # rules x predictors
    runs_on: Floats  # By bin: 1 where a candidate that starts in it also takes in the next.
    candidate_bin: Ints
    bucket_counts: Ints  # rules x buckets
    codes: Ints  # The buckets or bins of the rows at hand, by predictor.
    held: Ints  # By training row: its count in the parent at hand, else 0.


@inner
def _rank_column(values: Floats, order: Ints, ranks: Ints) -> None:
    last = len(order) - 1
    following = values[order[last]]
    for position in range(last, -1, -1):
        row = order[position]
        if values[row] != following:
            last, following = position, values[row]
        ranks[row] = last
        order[position] = row if position == last else ~row


@kernel
def rank_columns(
    values: Floats, levels: Ints, order: Ints, by_column: Ints, ranks: Ints, first: int
) -> None:
    """Fill columns of `ranks` from `first` on, and mark in their `order` where each value ends."""
    for k in range(len(by_column)):
        if levels[first + k]:
            for row in range(len(ranks)):
                by_column[k, row] = values[first + k, row]
        else:
            _rank_column(values[first + k], order[first + k], by_column[k])
    for row in range(len(ranks)):
        for k in range(len(by_column)):
            ranks[row, first + k] = by_column[k, row]


@inner
def _value_reaching(
    order: Ints, held: Ints, start: int, end: int, count: int, target: float
) -> tuple[int, int]:
    """In one bucket, the rank of the first value whose count reaches `target`, and that count.

    `count` is that of the bucket's last value. Going backwards never leaves the bucket's own
    positions, however many rows share its first value.
    """
    rank, reached = -1, count
    for position in range(min(end, len(order)) - 1, start - 1, -1):
        row = order[position]
        if row >= 0:
            if count < target:
                break
            rank, reached = position, count
        if rank >= 0:
            count -= held[row if row >= 0 else ~row]
    return rank, reached


@inner
def _find_cuts(ranked: Ranked, limits: Limits, parents: Parents, rule: int, j: int, m: int) -> int:
    low, high = limits.least_rows, m - limits.least_rows
    target = low + ((high - low) % limits.spacing) / 2
    counts, shift = parents.bucket_counts[rule, ranked.first_bucket[j] :], ranked.shift[j]
    cuts, bucket, count, reached = 0, -1, 0, 0
    while target <= high:
        if reached < target:
            while count < target:
                bucket += 1
                count += counts[bucket]
            rank, reached = _value_reaching(
                ranked.order[j], parents.held, bucket << shift, (bucket + 1) << shift, count, target
            )
            if reached > high:
                break
            parents.cuts[rule, cuts, j] = rank
            cuts += 1
        target += limits.spacing
    return cuts


@inline
def prefetch_ranks(ranks: Ints, rows: Ints, members: Ints, k: int, size: int) -> None:
    at = rows[members[min(k + ROWS_AT_ONCE, size - 1)]] * ranks.shape[1]
    for j in range(0, ranks.shape[1], 2 * LANES):
        prefetch(ranks, at + j)


@inner
def _count_buckets(ranked: Ranked, sample: Sample, parents: Parents, rule: int) -> None:
    counts, members, codes = parents.bucket_counts[rule], parents.members[rule], parents.codes
    stride, size = ranked.ranks.shape[1], parents.size[rule]
    for bucket in range(len(counts)):
        counts[bucket] = 0
    for k in range(size):
        prefetch_ranks(ranked.ranks, sample.rows, members, k, size)
        at, drawn = sample.rows[members[k]] * stride, sample.drawn[members[k]]
        for j in range(0, stride, LANES):
            buckets = load(ranked.ranks, at + j) >> load(ranked.shift, j)
            store(codes, j, buckets + load(ranked.first_bucket, j))
        for j in range(len(ranked.levels)):
            counts[codes[j] & NO_CUT] += drawn  # The mask spares a test of the sign.


@inner
def count_new_rules(
    ranked: Ranked, sample: Sample, parents: Parents, parent: int, first: int, last: int
) -> None:
    """Count the buckets of one rule, or the smaller of two: its sibling has the parent's rest."""
    smaller = first if parents.size[first] <= parents.size[last] else last
    _count_buckets(ranked, sample, parents, smaller)
    counts = parents.bucket_counts
    for bucket in range(counts.shape[1] if first < last else 0):
        counts[first + last - smaller, bucket] = counts[parent, bucket] - counts[smaller, bucket]


@inner
def _uses(rules: Rules, rule: int, predictor: int) -> bool:
    while rule > 0 and rules.predictor[rule] != predictor:
        rule = rules.parent[rule]
    return rule > 0


@inner
def add_candidates(
    ranked: Ranked,
    limits: Limits,
    sample: Sample,
    rules: Rules,
    parents: Parents,
    rule: int,
    candidates: Rules,
    count: int,
    bins: int,
) -> tuple[int, int]:
    """Append the candidates under `rule`. Returns the new numbers of candidates and of bins."""
    held = 0
    for k in range(parents.size[rule]):
        i = parents.members[rule, k]
        parents.held[sample.rows[i]] = sample.drawn[i]
        held += sample.drawn[i]
    for slot in range(parents.cuts.shape[1]):
        for j in range(parents.cuts.shape[2]):
            parents.cuts[rule, slot, j] = NO_CUT
    parents.most_cuts[rule] = 0
    for j in range(len(ranked.levels)):
        levels, usable = ranked.levels[j], not _uses(rules, rule, j)
        cuts = _find_cuts(ranked, limits, parents, rule, j, held) if usable and not levels else 0
        parents.most_cuts[rule] = max(parents.most_cuts[rule], cuts)
        parents.first_bin[rule, j] = bins
        for k in range(max(levels, cuts + 1)):
            parents.runs_on[bins] = k < cuts
            if levels:
                rows = parents.bucket_counts[rule, ranked.first_bucket[j] + k]
                wanted = min(rows, held - rows) >= limits.least_rows and (k > 0 or levels > 2)
                low, high = k - 1, k
            else:
                wanted = k > 0
                low, high = parents.cuts[rule, max(k - 1, 0), j], NO_CUT
            if usable and wanted:
                candidates.parent[count], candidates.predictor[count] = rule, j
                candidates.low[count], candidates.high[count] = low, high
                parents.candidate_bin[count] = bins
                count += 1
            bins += 1
    for k in range(parents.size[rule]):
        parents.held[sample.rows[parents.members[rule, k]]] = 0
    return count, bins
