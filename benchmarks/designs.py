"""What competing risks and a range cost, against a plain survival model of the same patients.

    python -m benchmarks.designs

Each figure is the median of ratios of CPU time, taken in turns. /predict gets one patient a call.
"""

import tempfile
import time
import warnings
from statistics import median

import numpy as np
import pandas as pd
import psutil

from benchmarks.scenarios import DATA, survival_outcome
from benchmarks.serving import run_wrk
from brp_gable import BRPGableCompetingRisks, BRPGableSurvival
from brp_gable.fitting import warm_up
from tests.service.processes import Processes

ROUNDS = 9
PATIENT = {"age": 73, "sex": "F", "hgb": 11.7, "creat": 1.2, "mspike": 1.2}


def seconds_to_fit(estimator, X, y):
    began = time.process_time()
    estimator.fit(X, y)
    return time.process_time() - began


def seconds_a_call(server, model_id):
    process = psutil.Process(server.pid)
    body = {"model_id": model_id, "patient": PATIENT, "horizons": [120, 240]}
    began = sum(process.cpu_times()[:2])
    rate = run_wrk(f"{server.url}/predict", body, 1).rate
    return (sum(process.cpu_times()[:2]) - began) / rate


def main():
    warnings.simplefilter("ignore")
    warm_up()
    table = pd.read_csv(DATA / "mgus2.csv")
    X, survival = table[[*PATIENT]], survival_outcome(table.pstat, table.ptime)
    competing = np.rec.fromarrays([np.where(table.pstat, 1, 2 * table.death), table.ptime])
    for method in ("brp_gable", "gable", "compact"):
        options = [{"method": method, "random_state": seed, "n_jobs": 1} for seed in range(ROUNDS)]
        ratio = median(
            seconds_to_fit(BRPGableCompetingRisks(**own), X, competing)
            / seconds_to_fit(BRPGableSurvival(**own), X, survival)
            for own in options
        )
        print(f"A fit with competing risks, {method}: {ratio:.2f}")
    compact = {"method": "compact", "random_state": 0}
    fits = {
        "survival": BRPGableSurvival(**compact).fit(X, survival),
        "competing risks": BRPGableCompetingRisks(**compact).fit(X, competing),
        "a range": BRPGableSurvival(stability_refits=5, **compact).fit(X, survival),
    }
    with tempfile.TemporaryDirectory() as folder, Processes(folder) as started:
        server = started.serve(f"sqlite:///{folder}/service.db", "--no-worker")
        ids = {
            name: server.client.post("/models/import", content=fit.model_.to_json()).json()["id"]
            for name, fit in fits.items()
        }
        rounds = [{name: seconds_a_call(server, ids[name]) for name in ids} for _ in range(ROUNDS)]
    for name in [*fits][1:]:
        print(f"/predict with {name}: {median(at[name] / at['survival'] for at in rounds):.2f}")


if __name__ == "__main__":
    main()
