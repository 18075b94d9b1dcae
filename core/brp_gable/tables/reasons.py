"""Each row's leading reasons, as a column of a scored file."""

import numpy as np
import polars as pl

from brp_gable.arrays import Floats, Ints
from brp_gable.scoring.inputs import Inputs
from brp_gable.scoring.scorer import Scorer

MOST_REASONS = 3


def leading_reasons(
    scorer: Scorer, inputs: Inputs, scores: Floats, horizons: list[float]
) -> pl.Series:
    """As `age is 78 (+0.52); sex is F (-0.2)`. Null for a row without a prediction."""
    terms, usable = scorer.document.all_terms, inputs.usable
    column = pl.repeat(None, inputs.rows, dtype=pl.String, eager=True)
    if not (terms and usable.any()):
        return column
    values = {name: each[usable] for name, each in inputs.values.items()}
    contributions = {term.id: scorer.contribution(term, values) for term in terms}
    effects = scorer.reasons.effects(
        contributions, scorer.reasons.slopes(scores[usable], horizons).T
    )
    sizes = np.abs(effects)
    rows, parts = np.flatnonzero(usable), []
    for _ in range(min(MOST_REASONS, len(effects))):
        largest, part = sizes.argmax(axis=0), column.clone()
        sizes[largest, np.arange(len(rows))] = -1
        for position, effect in enumerate(effects):
            if len(at := np.flatnonzero(largest == position)):
                features = scorer.reasons.features[position]
                facts = [_facts(scorer, inputs, name, rows[at]) for name in features]
                size = pl.Series(effect[at]).round_sig_figs(3)
                sign = pl.when(size >= 0).then(pl.lit("+")).otherwise(pl.lit(""))
                text = pl.format("{} ({}{})", pl.concat_str(facts, separator=" and "), sign, size)
                part.scatter(rows[at], pl.select(text).to_series())
        parts.append(part)
    return pl.select(pl.concat_str(parts, separator="; ")).to_series()


def _facts(scorer: Scorer, inputs: Inputs, name: str, rows: Ints) -> pl.Series:
    """Each different value is put into words once."""
    fact, assumed = scorer.reasons.facts[name], inputs.assumed(name)[rows]
    values, positions = np.unique(inputs.values[name][rows], return_inverse=True)
    texts = [
        fact.text(x, taken) for taken in (False, True)[: 1 + bool(assumed.any())] for x in values
    ]
    return pl.Series(texts).gather(positions + len(values) * assumed)
