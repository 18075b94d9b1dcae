"""Two single-threaded workers against one, clearing the same queue on PostgreSQL.

    python -m benchmarks.workers [--fits 16] [--rounds 3]

Each fit is a default one of MGUS2, with its cross-validation. The time runs from the first request
to the end of the last fit, with the workers warm. Two services take turns, and each figure is the
median of the rounds. Last comes what a worker costs the database while the queue is empty.
"""

import argparse
import tempfile
import time
from datetime import datetime
from statistics import median

import httpx2
import psutil
import psycopg

from benchmarks.serving import CASES
from tests.cohorts import DATA
from tests.postgres import Postgres
from tests.service.processes import Processes, Server


def clear_queue(client: httpx2.Client, fits: int) -> float:
    cohort, options, _ = CASES["survival"]
    table = (DATA / f"{cohort}.csv").read_bytes()
    ids = [
        client.post("/fit", params=options | {"random_state": seed}, content=table)
        .raise_for_status()
        .json()["id"]
        for seed in range(fits)
    ]
    models = []
    for model_id in ids:
        while (model := client.get(f"/models/{model_id}").json())["status"] != "ready":
            if model["status"] not in ("queued", "running"):
                raise RuntimeError(f"A fit ended as {model['status']}: {model['error']}")
            time.sleep(1)
        models.append(model)
    last = max(datetime.fromisoformat(model["finished_at"]) for model in models)
    return (last - datetime.fromisoformat(models[0]["created_at"])).total_seconds()


def idle_cost(database_url: str, seconds: float = 10) -> tuple[int, float, float]:
    """The open connections, their transactions a second, and the share of a core that they use."""
    others = "SELECT pid FROM pg_stat_activity WHERE datname = current_database()"
    others += " AND backend_type = 'client backend' AND pid <> pg_backend_pid()"
    ended = "SELECT xact_commit + xact_rollback FROM pg_stat_database"
    ended += " WHERE datname = current_database()"
    time.sleep(11)  # An idle connection reports its counts up to ten seconds late.
    with psycopg.connect(database_url, autocommit=True) as connection:
        backends = [psutil.Process(pid) for (pid,) in connection.execute(others)]

        def totals() -> tuple[int, float]:
            ((transactions,),) = connection.execute(ended)
            return transactions, sum(sum(backend.cpu_times()[:2]) for backend in backends)

        before = totals()
        time.sleep(seconds)
        after = totals()
    return len(backends), (after[0] - before[0]) / seconds, (after[1] - before[1]) / seconds


def warm_service(started: Processes, database_url: str, workers: int) -> Server:
    server = started.serve(database_url, "--no-worker")
    for worker in [started.worker(database_url, fit_threads=1) for _ in range(workers)]:
        worker.wait_for("worker_ready")
    clear_queue(server.client, 2 * workers)
    return server


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", type=int, default=16)
    parser.add_argument("--rounds", type=int, default=3)
    chosen = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, Postgres() as pg, Processes(folder) as started:
        urls = {workers: pg.new_database() for workers in (1, 2)}
        servers = [warm_service(started, url, workers) for workers, url in urls.items()]
        rounds = [
            [clear_queue(server.client, chosen.fits) for server in servers]
            for _ in range(chosen.rounds)
        ]
        times = [median(seconds) for seconds in zip(*rounds, strict=True)]
        print("| workers | seconds | fits a minute | against one |\n" + "|---" * 4 + "|")
        for workers, seconds in zip(urls, times, strict=True):
            rate = chosen.fits / seconds * 60
            print(f"| {workers} | {seconds:.1f} | {rate:.1f} | {times[0] / seconds:.2f} |")
        servers[0].stop()
        connections, transactions, cores = idle_cost(urls[1])
    print(f"An idle worker: {connections} connections, {transactions:.0f} transactions/s, ", end="")
    print(f"{cores:.1%} of a core of the database")


if __name__ == "__main__":
    main()
