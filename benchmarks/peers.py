"""The methods that ours is compared with, on complete numeric matrices, and the test scores."""

import warnings

import numpy as np
from sklearn import ensemble, linear_model
from sklearn.metrics import mean_squared_error, roc_auc_score
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sksurv.ensemble import GradientBoostingSurvivalAnalysis, RandomSurvivalForest
from sksurv.linear_model import CoxnetSurvivalAnalysis
from sksurv.metrics import concordance_index_censored

METRICS = {"binary": "auc", "continuous": "mse", "survival": "c_index"}


def score(kind, y, predicted):
    """AUC, mean squared error or Harrell's C."""
    if kind == "survival":
        return float(concordance_index_censored(*(y[name] for name in y.dtype.names), predicted)[0])
    return float((roc_auc_score if kind == "binary" else mean_squared_error)(y, predicted))


class CoxLassoCV:
    """A Cox lasso whose penalty has the best concordance in five folds."""

    def __init__(self, seed):
        self.seed = seed

    def fit(self, x, y):
        self.scaler = StandardScaler().fit(x)
        x = self.scaler.transform(x)
        self.path = CoxnetSurvivalAnalysis(l1_ratio=1.0, n_alphas=25, alpha_min_ratio=0.005)
        alphas = self.path.fit(x, y).alphas_
        scores = np.zeros(len(alphas))
        for train, test in KFold(5, shuffle=True, random_state=self.seed).split(x):
            fold = CoxnetSurvivalAnalysis(l1_ratio=1.0, alphas=alphas).fit(x[train], y[train])
            last = fold.coef_.shape[1] - 1
            scores += [
                score("survival", y[test], x[test] @ fold.coef_[:, min(k, last)])
                for k in range(len(alphas))
            ]
        self.coef_ = self.path.coef_[:, scores.argmax()]
        return self

    def predict(self, x):
        return self.scaler.transform(x) @ self.coef_


def linear(kind, seed):
    if kind == "survival":
        return CoxLassoCV(seed)
    if kind == "continuous":
        return make_pipeline(StandardScaler(), linear_model.LassoCV(cv=5, random_state=seed))
    lasso = linear_model.LogisticRegressionCV(
        Cs=np.logspace(-2.5, 2, 15),
        l1_ratios=[1],
        solver="liblinear",
        intercept_scaling=10,
        scoring="neg_log_loss",
        random_state=seed,
    )
    return make_pipeline(StandardScaler(), lasso)


def boosting(kind, seed):
    booster = {
        "binary": ensemble.GradientBoostingClassifier,
        "continuous": ensemble.GradientBoostingRegressor,
        "survival": GradientBoostingSurvivalAnalysis,
    }[kind]
    return booster(random_state=seed)


def forest(kind, seed):
    if kind == "survival":
        return RandomSurvivalForest(min_samples_leaf=10, low_memory=True, random_state=seed)
    if kind == "binary":
        return ensemble.RandomForestClassifier(200, random_state=seed)
    return ensemble.RandomForestRegressor(
        200, max_features=1 / 3, min_samples_leaf=3, random_state=seed
    )


def rulefit(kind, seed):
    """imodels' RuleFit with its defaults. It has no survival model."""
    from imodels import RuleFitClassifier, RuleFitRegressor

    return {"binary": RuleFitClassifier, "continuous": RuleFitRegressor}[kind](random_state=seed)


PEERS = {"linear": linear, "boosting": boosting, "forest": forest, "rulefit": rulefit}


def fit_quietly(estimator, x, y):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return estimator.fit(x, y)


def predictions(kind, estimator, x):
    """A probability, a value or a risk score."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return estimator.predict_proba(x)[:, 1] if kind == "binary" else estimator.predict(x)
