"""What the estimators share: their options, reading `X`, and the fit."""

import warnings
from abc import ABCMeta, abstractmethod
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from brp_gable.arguments import allows_missing, column_at, column_names, dataset_from, with_design
from brp_gable.arrays import Floats
from brp_gable.dataset import Dataset, with_derived
from brp_gable.docstrings import documented
from brp_gable.errors import DataError, ModelWarning, checked_options
from brp_gable.features.definitions import read_definitions
from brp_gable.fitting import fit_model
from brp_gable.fitting.folds import labels_from_cv
from brp_gable.frames import is_frame
from brp_gable.outcomes import Outcome
from brp_gable.scoring.inputs import Finding, Inputs, accepted
from brp_gable_schemas.history import formulas_among, summaries_among
from brp_gable_schemas.options import Options

DEFAULT = Options()
ONE_A_ROW = "ndarray of shape (n_samples,)"
METHOD_RETURNS = {"predict": ONE_A_ROW, "decision_function": ONE_A_ROW, "score": "float"}
METHOD_PARAMETERS = """\
X : array or data frame of shape (n_samples, n_features)
y : structured array of shape (n_samples,)
entry : array of shape (n_samples,), optional
    When each row came under observation.
return_array : bool, default=False
    Give the values at `unique_times_`, in place of step functions."""


# A default is also the class's attribute, which serves a pickle from before its option.
@dataclass(kw_only=True, eq=False, repr=False)
class BRPGableEstimator(BaseEstimator, metaclass=ABCMeta):  # type: ignore[misc]
    """What stands for `{shared}` in each estimator's docstring:

    Parameters
    ----------
    method : {"brp_gable", "gable", "compact", "points"}, default="brp_gable"
        The paper's method, a single search with stepwise selection, a short, calibrated model, or
        a score of whole points.
    n_bootstraps : int, default=50
        Bootstrap samples searched for rules.
    max_rules : int, default=10
        Most rules from one search.
    max_degree : int, default=2
        Most conditions in a rule.
    min_support : float, default=0.05
        Least share of rows on each side of a cutoff.
    cutoff_spacing : float, default=0.2
        Share of rows between candidate cutoffs.
    linear_terms : bool, default=True
        Whether linear terms are offered beside the rules.
    truncation : float, default=0.025
        Share clipped from each end of a linear term.
    cv : int, splitter, iterable of splits or array of shape (n_samples,), default=10
        The folds that choose the penalty: their number, a splitter such as `StratifiedKFold()`,
        (train, test) pairs, or a label for each row. Each row must be held out exactly once.
    penalty : "1se", "min" or float, default="1se"
        The lasso's: the largest within a standard error of the best, the best, or this number.
    candidate_rules : list of lists of {"feature", "op", "value"} dicts, default=None
        Rules that join the pool.
    missing : {"indicator", "impute", "drop", "error"}, default="indicator"
        Learn what a missing value means, fill it, drop its row, or refuse it.
    max_terms : int, default=None
        For `compact` and `points`: the most terms, used as far as they help.
    max_predictors : int, default=None
        For those two: the most things that must be measured. All summaries of one code are one.
    missing_terms : bool, default=True
        For those two: whether a term may test that something was measured.
    monotone : dict, default=None
        For those two: by predictor, whether the prediction is "increasing" or "decreasing" in it.
    required : list of str, default=None
        For those two: predictors that must be in the model.
    prevalence : float, default=None
        For a case-control sample: the event's true share, to which the risks are scaled.
    stability_refits : int, default=0
        Bootstrap refits of the whole procedure, from which each prediction gets `low` and `high`.
    ordered : dict, default=None
        By predictor, its levels from low to high. An ordered pandas categorical needs no entry.
    categorical : list of names or positions, default=None
        Numeric columns whose values are codes.
    definitions : dict or path, default=None
        How a history gives each of these columns, as from `build_features`. The model keeps them.
        An entry such as `{"shock index": {"formula": "hr / sbp"}}` adds a derived predictor.
    random_state : int or RandomState, default=None
        One seed gives one model, on any number of threads.
    n_jobs : int, default=None
        Threads; all cores by default.

    Attributes
    ----------
    model_ : Model
    candidate_rules_ : list
        The pool in the order found, in the form that `candidate_rules` takes.
    penalty_ : float or None
    cv_results_ : dict
        Arrays "penalty", "mean_deviance" and "se_deviance"; empty if no penalty was chosen.
    """

    method: str = DEFAULT.method
    n_bootstraps: int = DEFAULT.n_bootstraps
    max_rules: int = DEFAULT.max_rules
    max_degree: int = DEFAULT.max_degree
    min_support: float = DEFAULT.min_support
    cutoff_spacing: float = DEFAULT.cutoff_spacing
    linear_terms: bool = DEFAULT.linear_terms
    truncation: float = DEFAULT.truncation
    cv: Any = DEFAULT.cv
    penalty: str | float = DEFAULT.penalty
    candidate_rules: Any = None
    missing: str = DEFAULT.missing
    max_terms: int | None = None
    max_predictors: int | None = None
    missing_terms: bool = DEFAULT.missing_terms
    monotone: Any = None
    required: Any = None
    prevalence: float | None = None
    stability_refits: int = DEFAULT.stability_refits
    ordered: Any = None
    categorical: Any = None
    definitions: Any = None
    random_state: Any = None
    n_jobs: int | None = None

    def __init_subclass__(cls, **settings: Any) -> None:
        super().__init_subclass__(**settings)
        if cls.__doc__ and "{shared}" in cls.__doc__:
            shared = (BRPGableEstimator.__doc__ or "").partition("\n")[2].strip()
            cls.__doc__ = cls.__doc__.replace("{shared}", shared)
            documented()(cls)
            for name, method in vars(cls).items():
                if callable(method) and not name.startswith("_"):
                    returns = METHOD_RETURNS.get(name, "ndarray")
                    documented(Parameters=METHOD_PARAMETERS, Returns=returns)(method)

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None, entry: Any = None
    ) -> Self:
        """Build the model.

        Parameters
        ----------
        X : array or data frame of shape (n_samples, n_features)
            Every column is a predictor. Texts and missing values are allowed.
        y : array of shape (n_samples,)
            For the time to an event, a structured array of the event and the time.
        sample_weight : array of shape (n_samples,), optional
            Sampling weights, on any scale. A row of weight 0 is left out.
        groups : array of shape (n_samples,), optional
            Each row's patient. Folds and bootstrap samples keep a patient's rows together.
        entry : array of shape (n_samples,), optional
            For the time to an event: when each row came under observation, on the scale of `y`.

        Returns
        -------
        self
        """
        dataset, options = self._problem(X, y)
        if options.prevalence and sample_weight is not None:
            raise DataError("invalid_options", "Give `sample_weight` or `prevalence`, not both.")
        outcome = with_design(
            dataset.outcome, sample_weight=sample_weight, groups=groups, entry=entry
        )
        if _gives_folds(self.cv):
            labels = labels_from_cv(self.cv, options, X, outcome.y, groups)
            outcome = replace(outcome, fold_labels=labels)
            options = options.model_copy(update={"cv": int(labels.max()) + 1})
        fit = fit_model(replace(dataset, outcome=outcome).weighed(), options, n_jobs=self.n_jobs)
        if (follow_up := fit.data.outcome.follow_up) is not None:
            self.unique_times_ = np.unique(follow_up)
        self._names = [predictor.name for predictor in dataset.predictors][: self.n_features_in_]
        self._fills = allows_missing(self)
        self.model_ = fit.model
        self.candidate_rules_ = fit.candidate_rules
        self.penalty_ = fit.penalty
        self.cv_results_ = fit.cv_results or {
            name: np.zeros(0) for name in ("penalty", "mean_deviance", "se_deviance")
        }
        for notice in fit.model.document.warnings:
            warnings.warn(notice.message, ModelWarning, stacklevel=2)
        return self

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "model_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = allows_missing(self)
        tags.target_tags.required = True
        return tags

    @abstractmethod
    def _outcome(self, y: Any) -> Outcome:
        """Check `y`, and note on the estimator what scikit-learn expects to find there."""

    def _problem(self, X: Any, y: Any) -> tuple[Dataset, Options]:
        options = self._options()
        X = self._checked(X, reset=True)
        if y is None:
            raise ValueError("This estimator requires y to be passed, but the target y is None.")
        defined = read_definitions(self.definitions)
        summaries = summaries_among(defined)
        data = dataset_from(X, self._outcome(y), self.categorical, self.ordered, summaries)
        return with_derived(data, formulas_among(defined)), options

    def _options(self) -> Options:
        unset = {"cv"} if self.cv is None or _gives_folds(self.cv) else set()
        names = (name for name in Options.model_fields if name not in unset)
        given = {name: _plain(getattr(self, name)) for name in names}
        if isinstance(self.random_state, np.random.RandomState | np.random.Generator):
            given["random_state"] = int.from_bytes(self.random_state.bytes(4))
        if not (self.n_jobs is None or isinstance(self.n_jobs, Integral)):
            raise DataError("invalid_option", "n_jobs must be a whole number or None.")
        return checked_options(Options, given)

    def _checked(self, X: Any, reset: bool) -> Any:
        if is_frame(X) and 0 not in X.shape:
            column_names(X)
        else:
            mixed = isinstance(X, list) and np.asarray(X).dtype.kind == "U"
            X = check_array(
                X, dtype=object if mixed else None, ensure_all_finite=False, estimator=self
            )
        return validate_data(self, X, reset=reset, skip_check_array=True)

    def _eta(self, X: Any) -> Floats:
        inputs = self._inputs(X)
        return self.model_.scorer.eta(inputs)

    def _inputs(self, X: Any) -> Inputs:
        check_is_fitted(self)
        X, scorer = self._checked(X, reset=False), self.model_.scorer
        used = {
            name: column_at(X, j) for j, name in enumerate(self._names) if name in scorer.inputs
        }
        inputs = scorer.read(used, self._fills, unknown_is_missing=True) if used else Inputs(len(X))
        notable = [kept for found in inputs.warnings if (kept := self._notable(found, inputs))]
        return accepted(replace(inputs, warnings=notable))

    def _notable(self, warning: Finding, inputs: Inputs) -> Finding | None:
        """A held-out fold often passes the training range a little; a wrong unit, by far."""
        if warning.notice.code != "out_of_range":
            return warning
        feature = self.model_.scorer.features[str(warning.notice.feature)]
        values, span = inputs.values[feature.name], feature.highest - feature.lowest
        far = (values < feature.lowest - span) | (values > feature.highest + span)
        return Finding(warning.notice, far) if far.any() else None


def target_name(y: Any) -> str:
    name = getattr(y, "name", None)
    return name if isinstance(name, str) and name else "y"


def _gives_folds(cv: Any) -> bool:
    """Whether it says which rows each fold has, and not only how many folds there are."""
    return not isinstance(cv, str) and (hasattr(cv, "split") or np.iterable(cv))


def _plain(value: Any) -> Any:
    """NumPy's scalars as Python's, at any depth."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value
