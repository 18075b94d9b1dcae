"""Runs in FasterRisk's own environment: fits the arrays of an .npz, and prints its scores."""

import json
import sys
import time

import numpy as np
from fasterrisk.fasterrisk import RiskScoreOptimizer

arrays, items = np.load(sys.argv[1]), int(sys.argv[2])
began = time.process_time()
optimizer = RiskScoreOptimizer(X=arrays["train"].astype(float), y=2.0 * arrays["y"] - 1, k=items)
optimizer.optimize()
seconds = time.process_time() - began
multiplier, intercept, points = optimizer.get_models(model_index=0)
eta = (arrays["test"] @ points + intercept) / multiplier
print(json.dumps({"seconds": seconds, "eta": eta.tolist()}))
