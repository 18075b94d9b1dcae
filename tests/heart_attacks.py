"""A simulated registry of heart attacks: 91 predictors, most of them rare findings.

A few findings are strong, as shock is. Values are missing by the section of the form, and the
laboratory's are missing more often in the very ill, as if they had died before the tests.
"""

import numpy as np
import pandas as pd
from scipy.special import expit

FINDINGS, SECTIONS = 75, 8


def heart_attacks(rows, seed):
    """X and y. The seed draws the findings' shares and effects as well as the patients."""
    rng = np.random.default_rng(seed)
    shares = np.exp(rng.uniform(np.log(0.004), np.log(0.25), FINDINGS))
    effects = np.zeros(FINDINGS)
    shares[:4], effects[:4] = [0.027, 0.018, 0.03, 0.06], [6, 4, 3, 2]
    shares[4:10], effects[4:10] = rng.uniform(0.015, 0.05, 6), rng.uniform(1.5, 3, 6)
    effects[10:18] = rng.uniform(0.2, 0.8, 8)
    section, unfilled = rng.integers(SECTIONS, size=FINDINGS), rng.uniform(0.005, 0.12, SECTIONS)

    illness = rng.normal(size=rows)
    odds = np.log(shares) + 0.4 * illness[:, None]
    found = rng.random((rows, FINDINGS)) < expit(odds)
    scores = 0.3 * illness[:, None] + rng.normal(size=(rows, 15))
    age, sbp, leucocytes, sodium = scores[:, :4].T
    eta = (
        found @ effects + 0.55 * age + 0.6 * np.maximum(sbp, 0) + 0.35 * leucocytes + 0.3 * illness
    )
    eta += 0.2 * np.abs(sodium) - 4.3
    y = (rng.random(rows) < expit(eta)).astype(int)

    skipped = rng.random((rows, SECTIONS)) < unfilled
    names = [
        "shock",
        "fibrillation",
        "block",
        "oedema",
        *(f"finding{k}" for k in range(4, FINDINGS)),
    ]
    X = pd.DataFrame(np.where(skipped[:, section], np.nan, found), columns=names)
    X["age"], X["male"] = np.round(62 + 11 * age), rng.integers(2, size=rows)
    X["sbp"] = np.where(rng.random(rows) < 0.16, np.nan, np.round(135 - 28 * sbp, -1))
    untested = rng.random((rows, 3)) < expit(0.25 * eta[:, None] + [-1.8, -1, 0.8])
    labs = ["leucocytes", "sodium", *(f"test{k}" for k in range(11))]
    for k, name in enumerate(labs):
        X[name] = np.where(untested[:, k % 3], np.nan, np.round(9 + 2 * scores[:, 2 + k], 1))
    return X, y
