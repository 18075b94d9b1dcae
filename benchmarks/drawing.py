"""How long a report takes, and the p99 of /predict while reports are being drawn.

    python -m benchmarks.drawing [--seconds 3] [--rounds 5]

wrk sends one patient a call over 16 connections, while two clients ask for reports without pause.
Idle and busy rounds take turns, and each figure is their median.
"""

import argparse
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from statistics import median

import httpx2

from benchmarks.serving import fitted_request, run_wrk
from tests.service.processes import Processes

READERS = 2


def _seconds_for(client: httpx2.Client, path: str) -> float:
    start = time.perf_counter()
    client.get(path).raise_for_status()
    return time.perf_counter() - start


@contextmanager
def _while_drawing(client: httpx2.Client, path: str) -> Iterator[None]:
    done = threading.Event()

    def read() -> None:
        while not done.is_set():
            client.get(path).raise_for_status()

    with ThreadPoolExecutor(READERS) as threads:
        readers = [threads.submit(read) for _ in range(READERS)]
        try:
            yield
        finally:
            done.set()
    for reader in readers:
        reader.result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=3)
    parser.add_argument("--rounds", type=int, default=5)
    chosen = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, Processes(folder) as started:
        server = started.serve(f"sqlite:///{folder}/service.db")
        body, url = fitted_request(server.client, "survival"), f"{server.url}/predict"
        path = f"/models/{body['model_id']}/report"
        figures = server.client.get(path).text.count("<img ")
        with _while_drawing(server.client, path):  # Starts every process that will draw.
            run_wrk(url, body, 1)
        alone = _seconds_for(server.client, path)
        idle, busy = [], []
        for _ in range(chosen.rounds):
            idle.append(run_wrk(url, body, chosen.seconds).p99_ms)
            with _while_drawing(server.client, path):
                busy.append(run_wrk(url, body, chosen.seconds).p99_ms)
    print("| figures | report, s | idle p99, ms | p99 while drawing, ms | ratio |")
    print("|---" * 5 + "|")
    print(
        f"| {figures} | {alone:.1f} | {median(idle):.1f} | {median(busy):.1f} "
        f"| {median(busy) / median(idle):.2f} |"
    )


if __name__ == "__main__":
    main()
