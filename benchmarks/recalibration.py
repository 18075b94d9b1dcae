"""Take a model from mgus2 to flchain, and score each way of updating it on the other patients."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sksurv.util import Surv

from brp_gable import BRPGableSurvival, ModelWarning, evaluate, recalibrate

DATA = Path(__file__).parents[1] / "tests" / "data"
FEATURES, METHODS, DRAWS = ["age", "sex", "creat"], ["brp_gable", "compact"], 20
ASKED: dict[str, Any] = {"horizons": [120], "fill_missing": True}
DAYS_A_MONTH = 365.25 / 12


def main() -> None:
    warnings.simplefilter("ignore", ModelWarning)
    source = pd.read_csv(DATA / "mgus2.csv")
    outcome = Surv.from_arrays(source.death == 1, source.futime)
    parents = {method: fitted(method, source[FEATURES], outcome) for method in METHODS}
    target = pd.read_csv(DATA / "flchain.csv").rename(columns={"creatinine": "creat"})
    X, y = target[FEATURES], Surv.from_arrays(target.death == 1, target.futime / DAYS_A_MONTH)
    for size in (100, 1000):
        scores = []
        for seed in range(DRAWS):
            local, others = np.split(np.random.default_rng(seed).permutation(len(y)), [size])
            rows = X.iloc[local], y[local]
            models = {"a new compact fit": fitted("compact", *rows)}
            for method, parent in parents.items():
                models[f"{method}, as it is"] = parent
                models[f"{method}, level"] = recalibrate(parent, *rows, level_only=True, **ASKED)
                models[f"{method}, level and slope"] = recalibrate(parent, *rows, **ASKED)
            tested = X.iloc[others], y[others]
            found = {name: evaluate(model, *tested, **ASKED) for name, model in models.items()}
            scores.append({k: v.horizons[0].metrics["brier"].estimate for k, v in found.items()})
        print(f"Ten-year Brier score with {size} local rows, over {DRAWS} draws:")
        print(pd.DataFrame(scores).agg(["mean", "sem"]).T.round(4), flush=True)


def fitted(method: str, X: pd.DataFrame, y: Any) -> Any:
    return BRPGableSurvival(method=method, random_state=0).fit(X, y)


if __name__ == "__main__":
    main()
