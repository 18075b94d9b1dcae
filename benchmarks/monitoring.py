"""What an alias's log costs: the rate of /predict, and the time of a performance.

    python -m benchmarks.monitoring [--rows 1000000] [--seconds 2] [--rounds 3] [sqlite] [postgres]

wrk sends one patient a call over 16 connections, to a plain and a monitored alias in turn. Then
the log is filled with a year of first predictions and their outcomes, and its performance is timed
beside `evaluate` on a CSV file of the same patients, while single predictions go on.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from statistics import median
from typing import Any

import httpx2
import numpy as np
import polars as pl
import psutil
from scipy.special import expit

from benchmarks.serving import run_wrk
from brp_gable import Model
from brp_gable_service.db.connection import connect
from brp_gable_service.monitoring import queries, rows
from brp_gable_service.monitoring.hashing import PatientHash, read_key
from brp_gable_service.settings import Settings
from tests.postgres import Postgres
from tests.service.monitoring.steps import ALIAS, DAY, KEY, MONITORING, PATIENT, document, monitor
from tests.service.processes import Processes

BODY = {"model_id": ALIAS, "patient": PATIENT, "patient_id": "MRN-0001234"}


def cpu_seconds(pid: int) -> float:
    """Of the service and its tasks. PostgreSQL's own is not in it."""
    service = psutil.Process(pid)
    return sum(sum(each.cpu_times()[:2]) for each in (service, *service.children(recursive=True)))


def rates(server: Any, seconds: int, rounds: int) -> str:
    model_id = monitor(server.client)
    server.client.put("/aliases/plain", json={"model_id": model_id}).raise_for_status()

    def load(alias: str) -> tuple[float, float]:
        before = cpu_seconds(server.pid)
        rate = run_wrk(f"{server.url}/predict", BODY | {"model_id": alias}, seconds).rate
        time.sleep(0.6)  # The last batch is written.
        return rate, rate * seconds / (cpu_seconds(server.pid) - before)

    pairs = np.array([(load("plain"), load(ALIAS)) for _ in range(rounds)])
    share, by_cpu = np.median(pairs[:, 1] / pairs[:, 0], axis=0)
    return (
        f"/predict keeps {share:.0%} of {median(pairs[:, 0, 0]):,.0f} calls/s ({by_cpu:.0%} by CPU)"
    )


def filled_log(database_url: str, model: Model, count: int) -> pl.DataFrame:
    """The patients, with outcomes that follow the model."""
    random = np.random.default_rng(0)
    table = pl.DataFrame(
        {each.name: random.uniform(each.min, each.max, count).round(1) for each in model.features}  # type: ignore[union-attr]
    )
    eta = model.linear_predictor(table)
    lives = random.exponential(100 * np.exp(eta.mean() - eta))
    lost = random.uniform(0, 300, count)
    table = table.with_columns(
        patient_id=pl.format("MRN-{}", pl.int_range(count)),
        early=(random.random(count) < expit(eta)).astype(int),
        futime=np.minimum(lives, lost).round(1),
        death=(lives < lost).astype(int),
    )
    engine, key = connect(database_url), read_key(Settings(monitoring_key=KEY))  # type: ignore[arg-type]
    with engine.connect() as connection:
        found = queries.require(connection, ALIAS)
    assert key
    hashed, times = PatientHash(key, found.id), time.time() - np.linspace(365, 0, count) * DAY
    logged = [
        (found.id, moment, None, found.model_id, None, True, hashed(name), score, None, None, "")
        for moment, name, score in zip(
            times.tolist(), table["patient_id"], eta.tolist(), strict=True
        )
    ]
    for start in range(0, count, 50_000):
        rows.add_rows(engine, logged[start : start + 50_000])
    engine.dispose()
    return table


def timed(server: Any, call: Callable[[], httpx2.Response]) -> tuple[float, float, float]:
    """Its seconds, its CPU seconds, and the longest wait of a prediction meanwhile."""
    before, waits = cpu_seconds(server.pid), []
    with ThreadPoolExecutor(1) as thread:
        answer = thread.submit(call)
        while not answer.done():
            predicted = server.client.post("/predict", json=BODY).raise_for_status()
            waits.append(predicted.elapsed.total_seconds())
            time.sleep(0.05)
    seconds = answer.result().raise_for_status().elapsed.total_seconds()
    return seconds, cpu_seconds(server.pid) - before, max(waits)


def times(server: Any, database_url: str, kind: str, count: int) -> str:
    client = server.client
    client.delete(f"/aliases/{ALIAS}")
    monitor(client, document(kind))
    model = Model.from_json(client.get(f"/models/{ALIAS}/document").content)
    content = filled_log(database_url, model, count).write_csv()
    calls = {
        "outcomes": lambda: client.post(f"/aliases/{ALIAS}/outcomes", content=content, timeout=600),
        "evaluate": lambda: client.post(f"/models/{ALIAS}/evaluate", content=content, timeout=600),
        "performance": lambda: client.get(f"/aliases/{ALIAS}/performance", timeout=600),
        "stop": lambda: client.delete(MONITORING, timeout=600),
    }
    found = {name: timed(server, call) for name, call in calls.items()}
    lines = [
        f"  {name}: {seconds:.1f} s, {cpu:.1f} CPU s; /predict waits at most {wait * 1000:.0f} ms"
        for name, (seconds, cpu, wait) in found.items()
    ]
    ratio, by_cpu, _ = np.divide(found["performance"], found["evaluate"])
    return "\n".join([f"{kind}: {ratio:.1f} times evaluate ({by_cpu:.1f} by CPU)", *lines])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("databases", nargs="*", default=["sqlite", "postgres"])
    parser.add_argument("--outcomes", nargs="*", default=["binary", "survival"])
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--seconds", type=int, default=2)
    parser.add_argument("--rounds", type=int, default=3)
    chosen = parser.parse_args()
    for database in chosen.databases:
        with ExitStack() as stack:
            folder = stack.enter_context(tempfile.TemporaryDirectory())
            url = f"sqlite:///{folder}/service.db"
            if database == "postgres":
                url = stack.enter_context(Postgres()).new_database()
            started = stack.enter_context(Processes(folder))
            server = started.serve(url, "--no-worker", monitoring_key=KEY)
            if chosen.rounds:
                print(f"{database}: {rates(server, chosen.seconds, chosen.rounds)}", flush=True)
            for kind in chosen.outcomes:
                print(database, times(server, url, kind, chosen.rows), flush=True)


if __name__ == "__main__":
    main()
