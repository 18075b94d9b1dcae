"""What a validation is told of the study, beside its rows."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from brp_gable.errors import DataError, checked_options
from brp_gable.outcomes import Outcome
from brp_gable.text.values import number
from brp_gable.validation.sites import check_sites
from brp_gable_schemas.options import FitOptions
from brp_gable_schemas.validation import EvaluateOptions


@dataclass(frozen=True)
class Study:
    thresholds: list[float] | None
    prevalence: float | None

    @classmethod
    def checked(
        cls, outcome: Outcome, thresholds: Iterable[float] | None, prevalence: float | None
    ) -> "Study":
        listed = None if thresholds is None else np.ravel(np.asarray(thresholds)).tolist()
        options = checked_options(EvaluateOptions, {"thresholds": listed, "prevalence": prevalence})
        if options.thresholds and not outcome.link.is_risk:
            message = "A continuous outcome has no net benefit, so it takes no `thresholds`."
            raise DataError("invalid_option", message)
        if options.prevalence and outcome.weights is not None:
            raise DataError("invalid_options", "Give weights or `prevalence`, not both.")
        return cls(options.thresholds, options.prevalence)

    def weighted(self, outcome: Outcome) -> Outcome:
        return outcome.at_prevalence(self.prevalence) if self.prevalence else outcome

    def described(self, outcome: Outcome) -> str:
        """Sentences to follow the method's own."""
        sentences = ""
        if self.prevalence:
            share = number(100 * self.prevalence)
            sentences += f" The rows were weighted to give the event a share of {share}%."
        if outcome.weights is not None:
            sentences += " The metrics use the sampling weights."
        if outcome.groups is not None:
            sentences += " The intervals count patients, not rows."
        return sentences


def check_fit(outcome: Outcome, options: FitOptions) -> None:
    """What a fit's validation would refuse, before any work is done."""
    outcome.check_horizons(options.horizons)
    Study.checked(outcome, options.thresholds, options.prevalence)
    check_design(outcome)
    if not options.validation_folds and (options.thresholds or outcome.sites is not None):
        unused = "thresholds" if options.thresholds else "site"
        message = f"`{unused}` serves the validation, so `validation_folds` cannot be 0."
        raise DataError("invalid_options", message)


def check_design(outcome: Outcome) -> None:
    if outcome.groups is not None and len(np.unique(outcome.groups)) < 2:
        message = "`groups` has only one value, so all rows would be one patient's."
        raise DataError("one_group", message)
    check_sites(outcome)
