"""Mixed load on PostgreSQL while workers are killed: no 5xx, no lost fit, flat memory.

    python -m benchmarks.endurance [--minutes 10] [--rate 100] [--large-table]

Two API processes, with keys on, share a steady stream of predictions, reads, scrapes, uploads,
reports, releases and deletions. Of two workers, one is killed in the middle of a fit about twice a
minute and started again; the other lives throughout, so that its memory can be watched.

With --large-table, one server fits a CSV of almost 1 GiB instead, and each process's peak is shown.
"""

import argparse
import itertools
import sys
import tempfile
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from statistics import median
from typing import Any

import httpx2
import numpy as np
import polars as pl
import psutil
import sqlalchemy as sa

from benchmarks.guarded_serving import admin_headers, audited_predictions
from benchmarks.serving import CASES, peak_megabytes
from brp_gable_service.db.connection import connect
from brp_gable_service.db.tables import audit, uploads
from tests.cohorts import DATA
from tests.postgres import Postgres
from tests.service.helpers import ended, import_paper_model
from tests.service.processes import Process, Processes, Server

PREDICTING_THREADS = 4
SECONDS_BETWEEN_FITS = 6
SECONDS_BETWEEN_KILLS = 25
FLAT = 1.05
PATIENT = CASES["survival"][2]["patient"]
TABLE = (DATA / "mgus2_complete.csv").read_bytes()


class Traffic:
    """Each method is one kind of caller. Calls go to the API processes in turn."""

    def __init__(self, servers: list[Server]) -> None:
        self.clients = itertools.cycle([server.client for server in servers])
        self.outcomes = itertools.cycle(CASES.values())
        self.answers: Counter[str] = Counter()
        self.predictions = 0
        self.fits: list[str] = []
        self.lock = threading.Lock()
        self.released = import_paper_model(next(self.clients))
        self.retired: list[str] = []
        self.call("PUT", "/aliases/live", json={"model_id": self.released})

    def call(self, method: str, path: str, **request: Any) -> httpx2.Response | None:
        """The response, if it is a success."""
        try:
            response = next(self.clients).request(method, path, **request)
            answer = f"{response.status_code // 100}xx"
        except httpx2.TransportError as error:
            response, answer = None, f"{type(error).__name__} on {method} {path}"
        succeeded = response is not None and response.is_success
        with self.lock:
            self.answers[answer] += 1
            self.predictions += succeeded and "predict" in path
        return response if succeeded else None

    def predict(self) -> None:
        self.call("POST", "/predict", json={"model_id": "live", "patient": PATIENT})

    def read(self) -> None:
        self.call("POST", "/predict", json={"model_id": "live", "patients": [PATIENT] * 100})
        for path in ("/models", "/models/live/rules", "/audit", "/metrics", "/readyz"):
            self.call("GET", path)

    def send_files(self) -> None:
        self.call("POST", "/models/live/predict-file?horizons=120", content=TABLE)
        self.call("POST", "/tables/inspect", content=TABLE)

    def report(self) -> None:
        """That of the newest model that was fitted here, which no process has drawn yet."""
        listed = self.call("GET", "/models", params={"status": "ready"})
        ready = [model["id"] for model in listed.json()["items"]] if listed else []
        if fitted := [model_id for model_id in ready if model_id in self.fits]:
            self.call("GET", f"/models/{fitted[0]}/report")

    def fit(self) -> None:
        cohort, options, _ = next(self.outcomes)
        table = (DATA / f"{cohort}.csv").read_bytes()
        if response := self.call("POST", "/fit", params=options, content=table):
            self.fits.append(response.json()["id"])

    def warm_up(self, servers: list[Server]) -> None:
        """Processes load their code on first use, which is no growth under load."""
        for _ in CASES:
            self.fit()
            ended(next(self.clients), self.fits[-1])
        for server in servers:
            self.clients = itertools.repeat(server.client)
            self.send_files()
            for model_id in self.fits:
                self.call("GET", f"/models/{model_id}/report")
        self.clients = itertools.cycle([server.client for server in servers])

    def release(self) -> None:
        """A model is deleted one release after its last, when no process still serves it."""
        document = self.call("GET", "/models/live/document")
        if document and (new := self.call("POST", "/models/import", json=document.json())):
            while self.retired:
                self.call("DELETE", f"/models/{self.retired.pop()}")
            self.retired.append(self.released)
            self.released = new.json()["id"]
            self.call("PUT", "/aliases/live", json={"model_id": self.released})


class Killer:
    def __init__(self, start_worker: Callable[[], Process]) -> None:
        self.start_worker = start_worker
        self.worker = start_worker()
        self.kills = 0
        self.due = time.monotonic() + SECONDS_BETWEEN_KILLS

    def strike_if_fitting(self) -> None:
        if time.monotonic() < self.due:
            return
        begun, done = (len(self.worker.events(name)) for name in ("fit_started", "fit_ended"))
        if begun > done:
            self.worker.kill()
            self.kills += 1
            self.worker = self.start_worker()
            self.due = time.monotonic() + SECONDS_BETWEEN_KILLS


def largest_megabytes(processes: list[psutil.Process]) -> float:
    sizes = [0]
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            sizes.append(process.memory_info().rss)
    return max(sizes) / 1e6


def repeat(action: Callable[[], None], seconds: float, until: float) -> None:
    """At a steady pace, which a slow answer lowers and nothing raises."""
    while (due := time.monotonic() + seconds) < until:
        action()
        time.sleep(max(0, due - time.monotonic()))


def check_fits(database_url: str, client: httpx2.Client, accepted: list[str]) -> bool:
    statuses = Counter(ended(client, model_id)["status"] for model_id in accepted)
    engine = connect(database_url)
    with engine.connect() as connection:
        endings = sa.select(audit.c.model_id).where(audit.c.action == "fit_ended")
        once = sorted(connection.scalars(endings)) == sorted(accepted)
        left = connection.scalar(sa.select(sa.func.count()).select_from(uploads))
    engine.dispose()
    print(f"Fits: {len(accepted)} accepted, {dict(statuses)}; each ended once: {once}")
    print(f"Chunks of tables left: {left}")
    return once and not left and statuses == {"ready": len(accepted)}


def check_memory(samples: dict[str, list[float]]) -> bool:
    """The last fifth of the run against the second, by when caches and pools have filled."""
    growth = []
    for name, sizes in samples.items():
        fifths = [median(sizes[len(sizes) * i // 5 : len(sizes) * (i + 1) // 5]) for i in range(5)]
        growth.append(fifths[-1] / fifths[1])
        shown = ", ".join(f"{size:.0f}" for size in fifths)
        print(f"MB of {name}, by fifths of the run: {shown} ({growth[-1] - 1:+.1%})")
    return max(growth) < FLAT


def run(started: Processes, url: str, minutes: float, rate: float) -> bool:
    headers = admin_headers(url)
    # A second task process would start, and load its code, whenever two tasks first overlap.
    servers = [started.serve(url, "--no-worker", task_processes=1) for _ in range(2)]
    for server in servers:
        server.client.headers.update(headers)
    survivor = started.worker(url, fit_threads=1)
    survivor.wait_for("worker_ready")
    traffic = Traffic(servers)
    traffic.warm_up(servers)
    killer = Killer(lambda: started.worker(url, fit_threads=1))
    samples: dict[str, list[float]] = defaultdict(list)

    def sample() -> None:
        watched = {
            "API 1": [servers[0].popen],
            "API 2": [servers[1].popen],
            "task process 1": servers[0].descendants(),
            "task process 2": servers[1].descendants(),
            "the lasting worker": [survivor.popen],
            "its fitting process": survivor.descendants(),
        }
        for name, processes in watched.items():
            samples[name].append(largest_megabytes(processes))

    paces = [
        *[(traffic.predict, PREDICTING_THREADS / rate)] * PREDICTING_THREADS,
        (traffic.read, 2),
        (traffic.send_files, 5),
        (traffic.fit, SECONDS_BETWEEN_FITS),
        (traffic.release, 10),
        (traffic.report, 20),
        (killer.strike_if_fitting, 0.1),
        (sample, 2),
    ]
    until = time.monotonic() + minutes * 60
    with ThreadPoolExecutor(len(paces)) as pool:
        list(pool.map(lambda pace: repeat(*pace, until), paces))

    print(f"Answers: {dict(traffic.answers)}\nWorkers killed in a fit: {killer.kills}")
    passed = [check_fits(url, servers[0].client, traffic.fits), check_memory(samples)]
    for server in servers:
        server.stop()
    entries, _ = audited_predictions(url)
    print(f"Prediction calls: {traffic.predictions} answered, {entries} audited")
    passed += [traffic.answers.keys() == {"2xx"}, killer.kills > 0, entries == traffic.predictions]
    return all(passed)


def fit_a_large_table(started: Processes, url: str) -> bool:
    random = np.random.default_rng(0)
    x = random.normal(size=(10_000, 50))
    frame = pl.DataFrame(x).with_columns(y=(x[:, 0] + random.normal(size=len(x)) > 0).astype(int))
    header, rows = frame.write_csv(float_precision=6).encode().split(b"\n", 1)
    copies = (2**30 - len(header) - 1) // len(rows)
    server = started.serve(url)
    server.wait_for("worker_ready")
    peaks: dict[str, float] = defaultdict(float)
    with ThreadPoolExecutor(1) as thread:
        options = {"target": "y", "n_bootstraps": 2, "validation_folds": 0, "wait": 3600}
        table = itertools.chain([header + b"\n"], itertools.repeat(rows, copies))
        fit = thread.submit(server.client.post, "/fit", params=options, content=table, timeout=None)
        while not fit.done():
            peaks["the API"] = peak_megabytes(server.pid)
            for word in ("task-pool", "worker", "fitter"):
                for process in server.descendants(word):
                    with suppress(OSError, IndexError):  # It has just ended.
                        peaks[word] = max(peaks[word], peak_megabytes(process.pid))
            time.sleep(0.1)
    print(f"{copies * len(x):,} rows by 50 predictors: {fit.result().status_code}")
    for name, peak in peaks.items():
        print(f"Peak MB of {name}: {peak:,.0f}")
    return fit.result().status_code == 201


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--rate", type=float, default=100, help="Single predictions a second.")
    parser.add_argument("--large-table", action="store_true")
    chosen = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, Postgres() as pg, Processes(folder) as started:
        if chosen.large_table:
            passed = fit_a_large_table(started, pg.new_database())
        else:
            passed = run(started, pg.new_database(), chosen.minutes, chosen.rate)
    print("Passed" if passed else "FAILED")
    sys.exit(not passed)


if __name__ == "__main__":
    main()
