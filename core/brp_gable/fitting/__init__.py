"""From a dataset and options to a model."""

from brp_gable.fitting.fit import Fit, fit_model, warm_up

__all__ = ["Fit", "fit_model", "warm_up"]
