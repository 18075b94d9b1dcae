"""How the folds' models differ: in the rules that they find, and in what they predict."""

from collections.abc import Sequence

import numpy as np

from brp_gable.arrays import Floats
from brp_gable.dataset import Dataset
from brp_gable.model import Model
from brp_gable_schemas.validation import Disagreement, Recurrence

# By correlation, since any two rules that most patients meet have a high Jaccard similarity.
TWIN_CORRELATION = 0.8
_MOST_ROWS = 20_000


def stability(model: Model, refits: Sequence[Model], data: Dataset) -> list[Recurrence]:
    """A twin picks out nearly the same patients, or the others, and moves their risk alike."""
    data = _sample(data)
    rules, ours = model.scorer.rules, _effects(model, data)
    same, similar = np.zeros(len(rules), dtype=int), np.zeros(len(rules), dtype=int)
    for refit in refits:
        found = {(frozenset(rule.conditions), rule.coefficient > 0) for rule in refit.scorer.rules}
        exact = [(frozenset(rule.conditions), rule.coefficient > 0) in found for rule in rules]
        twins = (ours @ _effects(refit, data).T >= TWIN_CORRELATION).any(axis=1)
        same += np.array(exact, dtype=bool)
        similar += np.array(exact, dtype=bool) | twins
    return [
        Recurrence(id=rule.id, text=rule.text, same=exact, similar=near, share=near / len(refits))
        for rule, exact, near in zip(rules, same.tolist(), similar.tolist(), strict=True)
    ]


def disagreement(
    refits: Sequence[Model], data: Dataset, horizons: list[float]
) -> Disagreement | None:
    if len(refits) < 2 or (refits[0].scorer.link.has_horizons and not horizons):
        return None
    data, scorers, last = _sample(data), [refit.scorer for refit in refits], horizons[-1:]
    spread = np.ptp([each.predict(each.read_dataset(data), last) for each in scorers], axis=0)
    median, top = np.quantile(spread, [0.5, 0.95]).tolist()
    return Disagreement(median=median, top_twentieth=top, horizon=next(iter(last), None))


def _sample(data: Dataset) -> Dataset:
    if len(data) <= _MOST_ROWS:
        return data
    return data.take(np.random.default_rng(0).choice(len(data), _MOST_ROWS, replace=False))


def _effects(model: Model, data: Dataset) -> Floats:
    """Each rule's contributions, centred and of length 1, so that products are correlations."""
    scorer = model.scorer
    values = scorer.read_dataset(data).values
    effects = np.zeros((len(scorer.rules), len(data)))
    for effect, rule in zip(effects, scorer.rules, strict=True):
        met = scorer.activation(rule, values)
        centred = np.sign(rule.coefficient) * (met - met.mean())
        effect[:] = centred / (np.linalg.norm(centred) or 1)
    return effects
