"""/predict with a key, the audit, metrics and the request log on, against a bare FastAPI route.

    python -m benchmarks.guarded_serving [--seconds 3] [--rounds 5] [--faulty]

wrk sends one patient a call over 16 connections. The two routes take turns, and each figure is the
median of the rounds. It fails unless every call is in the audit. The last column is how fast one
connection can add to that audit, with nothing else running.

With --faulty, a new server gets each body of `tests/service/bulk_json.py` while another caller
predicts. It prints how far the server's memory grew, and that caller's longest wait.
"""

import argparse
import json
import tempfile
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from statistics import median

import sqlalchemy as sa

from benchmarks.serving import bare_route, fitted_request, peak_megabytes, run_wrk
from brp_gable_service.audit.trail import record_predictions
from brp_gable_service.db.batches import LARGEST_BATCH
from brp_gable_service.db.connection import connect
from brp_gable_service.db.tables import audit
from tests.postgres import Postgres
from tests.service.access.helpers import bearer, predict
from tests.service.bulk_json import FAULTY, release
from tests.service.processes import Processes, run_command


def admin_headers(database_url: str) -> dict[str, str]:
    created = run_command("keys", "create", "load", "--scope", "admin", database_url=database_url)
    created.check_returncode()
    return dict(bearer(created.stdout.strip()))


def audited_predictions(database_url: str) -> tuple[int, int]:
    """How many there are, and the bytes that the audit takes with its indexes."""
    engine = connect(database_url)
    size = "SELECT pg_total_relation_size('audit')"
    if engine.dialect.name == "sqlite":
        size = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
    with engine.connect() as connection:
        count = sa.select(sa.func.count()).where(audit.c.action == "predict")
        found = connection.execute(count).scalar_one(), connection.scalar(sa.text(size))
    engine.dispose()
    return found


def audit_entries_a_second(database_url: str, batches: int = 20) -> float:
    engine, seconds = connect(database_url), []
    model_id, detail = uuid.uuid4().hex, {"route": "/predict", "patients": 1}
    for _ in range(batches):
        request_ids = [uuid.uuid4().hex for _ in range(LARGEST_BATCH)]
        batch = [(time.time(), "key:load", model_id, one, detail) for one in request_ids]
        began = time.perf_counter()
        record_predictions(engine, batch)
        seconds.append(time.perf_counter() - began)
    engine.dispose()
    return LARGEST_BATCH / median(seconds)


def measure(started: Processes, database_url: str, echo_url: str, seconds: int, rounds: int) -> str:
    headers = admin_headers(database_url)
    server = started.serve(database_url)
    server.client.headers.update(headers)
    body, url = fitted_request(server.client, "survival"), f"{server.url}/predict"
    run_wrk(url, body, 1, headers)
    pairs = [
        (run_wrk(echo_url, body, seconds, headers), run_wrk(url, body, seconds, headers))
        for _ in range(rounds)
    ]
    server.stop()
    answered = sum(
        line["route"] == "/predict" and line["status"] == 200 for line in server.events("request")
    )
    entries, size = audited_predictions(database_url)
    if entries < answered:
        raise RuntimeError(f"{answered} calls were answered, and {entries} audited.")
    bare_rate, rate = (median(load.rate for load in loads) for loads in zip(*pairs, strict=True))
    p99 = median(guarded.p99_ms for _, guarded in pairs)
    return (
        f"| {bare_rate:,.0f} | {rate:,.0f} | {rate / bare_rate:.0%} | {p99:.1f} "
        f"| {entries:,} | {size / entries:.0f} | {len(server.log()) / entries:.0f} "
        f"| {audit_entries_a_second(database_url):,.0f} |"
    )


def measure_faulty(started: Processes, case: str) -> str:
    call, make, _, _ = FAULTY[case]
    body = json.dumps(make(), separators=(",", ":")).encode()
    server = started.serve(f"sqlite:///{started.folder}/{case}.db", "--no-worker")
    release(server.client)
    before, waits = peak_megabytes(server.pid), []
    with ThreadPoolExecutor(1) as thread:
        refused = thread.submit(server.client.request, *call.split(), content=body)
        while not (waits and refused.done()):
            waits.append(predict(server.client, "live").raise_for_status().elapsed.total_seconds())
    growth = peak_megabytes(server.pid) - before
    server.stop()
    status = refused.result().status_code
    return f"| {case} | {len(body) / 1e6:.1f} | {status} | {growth:.0f} | {max(waits):.2f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=3)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--faulty", action="store_true")
    chosen = parser.parse_args()
    if chosen.faulty:
        print("| body | MB | status | growth, MB | longest wait, s |\n" + "|---" * 5 + "|")
        with tempfile.TemporaryDirectory() as folder, Processes(folder) as started:
            for case in FAULTY:
                print(measure_faulty(started, case), flush=True)
        return
    print(
        "| database | bare, calls/s | /predict, calls/s | share | p99, ms | calls audited ", end=""
    )
    print("| audit bytes a call | log bytes a call | audit entries/s |\n" + "|---" * 9 + "|")
    with (
        tempfile.TemporaryDirectory() as folder,
        Postgres() as postgres,
        Processes(folder) as started,
        bare_route() as echo_url,
    ):
        urls = {"SQLite": f"sqlite:///{folder}/service.db", "PostgreSQL": postgres.new_database()}
        for name, url in urls.items():
            row = measure(started, url, echo_url, chosen.seconds, chosen.rounds)
            print(f"| {name} {row}", flush=True)


if __name__ == "__main__":
    main()
