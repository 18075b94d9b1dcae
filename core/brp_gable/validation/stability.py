"""How often a rule, or a near twin, is found again when the model is built on other rows."""

from collections.abc import Sequence

import numpy as np

from brp_gable.arrays import Floats
from brp_gable.dataset import Dataset
from brp_gable.model import Model
from brp_gable_schemas.validation import Recurrence

# By correlation, since any two rules that most patients meet have a high Jaccard similarity.
TWIN_CORRELATION = 0.8
_MOST_ROWS = 20_000


def stability(model: Model, refits: Sequence[Model], data: Dataset) -> list[Recurrence]:
    """A twin picks out nearly the same patients, or the others, and moves their risk alike."""
    if len(data) > _MOST_ROWS:
        data = data.take(np.random.default_rng(0).choice(len(data), _MOST_ROWS, replace=False))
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
