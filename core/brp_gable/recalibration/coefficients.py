"""A model with new lines multiplied into its coefficients, so that every export still works."""

from typing import Any

from brp_gable.model import Model
from brp_gable.outcomes import Outcome
from brp_gable.recalibration.line import fit_line
from brp_gable.scoring.inputs import Inputs
from brp_gable_schemas.document import CompetingModel, Term


def refitted(
    parent: Model,
    inputs: Inputs,
    outcome: Outcome,
    with_slopes: list[bool],
    prevalence: float | None,
) -> tuple[Model, list[float]]:
    """With the slope of each cause. The terms keep their supports and means."""
    document, scorer = parent.document, parent.scorer
    own = fit_line(scorer.eta(inputs), outcome, with_slopes[0], document.baseline, prevalence)
    slopes = [own.slope]
    changes: dict[str, Any] = {
        "intercept": own.shift + own.slope * document.intercept,
        "terms": _scaled(document.terms, own.slope),
        "baseline": own.baseline,
        "stability": None,
    }
    if scorer.rival and document.competing and outcome.rival:
        terms, baseline = document.competing.terms, document.competing.baseline
        rival = fit_line(scorer.rival.eta(inputs), outcome.rival, with_slopes[1], baseline)
        assert rival.baseline is not None
        changes["competing"] = CompetingModel(
            terms=_scaled(terms, rival.slope), baseline=rival.baseline
        )
        slopes.append(rival.slope)
    return Model(document.model_copy(update=changes)), slopes


def _scaled(terms: list[Term], slope: float) -> list[Term]:
    return [term.model_copy(update={"coefficient": slope * term.coefficient}) for term in terms]
