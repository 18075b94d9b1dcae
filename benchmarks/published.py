"""/predict for defined models of ten terms, against a fitted model of ten terms.

    python -m benchmarks.published [--rounds 15]

The service runs in this process, and is called without a socket or a client, so that little else
thins out the difference. The models take turns, and each figure is the median of the rounds' ratios
of CPU time. All three need the same ten values.
"""

import argparse
import asyncio
import json
import tempfile
import time
from statistics import median
from typing import Any

import numpy as np
from starlette.types import ASGIApp

from brp_gable import Model
from brp_gable_schemas.rules import Condition
from brp_gable_service.app import create_app
from brp_gable_service.settings import Settings
from tests.service.processes import run_command

NAMES = [f"x{number}" for number in range(10)]
OUTCOME = {"type": "binary", "target": "died", "positive": 1, "negative": 0}
CALLS = {1: 200, 1000: 2}  # In a round, by the patients in a call.


def fitted() -> str:
    """As a fit writes it: five lines and five rules."""
    line = {"kind": "linear", "lower": 10, "upper": 90, "sd": 25, "mean": 50}
    terms: list[dict[str, Any]] = [line | {"feature": name} for name in NAMES[:5]]
    for test in (Condition(feature=name, op=">", value=50) for name in NAMES[5:]):
        terms.append(
            {"kind": "rule", "text": test.text, "conditions": [dict(test)], "support": 0.5}
        )
    document = {
        "format": "brp-gable-model",
        "format_version": 1,
        "outcome": OUTCOME,
        "features": [{"name": name, "type": "numeric", "min": 1, "max": 100} for name in NAMES],
        "intercept": -3,
        "terms": [term | {"id": f"T{at}", "coefficient": 0.01} for at, term in enumerate(terms)],
    }
    return json.dumps(document)


def defined() -> dict[str, str]:
    common = {"outcome": OUTCOME, "inputs": {name: {"range": [1, 100]} for name in NAMES}}
    items = [f"{name} >= 50" for name in NAMES[:8]] + ["x8 < 10 or x9 <= 40", "30 <= x9 < 80"]
    parts = [f"0.1 * log({name})" for name in NAMES[:9]] + ["(0.2 if x0 > 50 else 0.1) * log(x9)"]
    risks = {"0-3": 0.02, "4-6": 0.1, ">=7": 0.3}
    return {
        "points": Model.define(**common, points=dict.fromkeys(items, 1), risks=risks).to_json(),
        "equation": Model.define(**common, linear_predictor=" + ".join(parts) + " - 5").to_json(),
    }


async def post(app: ASGIApp, path: str, body: bytes) -> bytes:
    headers = [(b"host", b"localhost"), (b"content-type", b"application/json")]
    scope = {"type": "http", "method": "POST", "path": path, "headers": headers, "scheme": "http"}
    scope |= {"query_string": b"", "client": ("127.0.0.1", 1), "http_version": "1.1"}
    sent: list[Any] = []

    async def receive() -> dict[str, Any]:
        return {"type": "http.request", "body": body}

    async def send(message: Any) -> None:
        sent.append(message)

    await app(scope, receive, send)
    assert sent[0]["status"] < 300, sent
    return bytes(sent[1]["body"])


async def measure(url: str, rounds: int) -> None:
    app, draw = create_app(Settings(database_url=url)), np.random.default_rng(0)
    async with app.router.lifespan_context(app):
        ids = {
            name: json.loads(await post(app, "/models/import", document.encode()))["id"]
            for name, document in ({"fitted": fitted()} | defined()).items()
        }
        for size, calls in CALLS.items():
            seconds: dict[str, list[float]] = {name: [] for name in ids}
            for _ in range(rounds):
                tables = draw.uniform(1, 100, (calls, size, len(NAMES))).round(1).tolist()
                asked = [[dict(zip(NAMES, row, strict=True)) for row in rows] for rows in tables]
                for name, model_id in ids.items():
                    bodies = [json.dumps({"model_id": model_id, "patients": p}) for p in asked]
                    began = time.process_time()
                    for body in bodies:
                        await post(app, "/predict", body.encode())
                    seconds[name].append((time.process_time() - began) / calls)
            for name, own in seconds.items():
                ratio = median(np.divide(own, seconds["fitted"]))
                print(f"{size:>5} patients  {name:<9}{median(own) * 1000:8.3f} ms{ratio:6.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=15)
    with tempfile.TemporaryDirectory() as folder:
        url = f"sqlite:///{folder}/service.db"
        run_command("migrate", database_url=url).check_returncode()
        asyncio.run(measure(url, parser.parse_args().rounds))


if __name__ == "__main__":
    main()
