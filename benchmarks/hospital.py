"""A large Bundle against parsing its JSON, and a CDS Hooks call against /predict.

    python -m benchmarks.hospital [--seconds 2] [--rounds 3] [bundle] [hooks]

Both use the paper's model and a real server. Figures are CPU time, from rounds that take turns.
"""

import argparse
import gc
import http.client
import json
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import Any

from benchmarks.serving import CONNECTIONS, run_wrk
from tests.core.fhir.records import CREAT, HGB, bundle, concept, days_ago, observation
from tests.service.cds.charts import ALIAS, CHART, PATH, release
from tests.service.cds.record_system import RecordSystem, Signer, trust
from tests.service.processes import Processes

OBSERVATIONS = 5000
OTHER_CODES = ["2345-7", "2951-2", "2823-3", "6690-2", "777-3", "8867-4", "29463-7", "3094-0"]
PREDICTION = {
    "model_id": ALIAS,
    "patient": {"age": 73, "hgb": 11.7, "creat": 1.2},
    "horizons": [120],
}
# Each call takes the next of the tokens, which were signed beforehand.
_SIGNED_CALLS = """
local body, tokens = io.open("%s"):read("*a"), io.lines("%s")
function request()
  local headers = {["Content-Type"] = "application/json", Authorization = "Bearer " .. tokens()}
  return wrk.format("POST", nil, headers, body)
end
"""


def laboratory_result(code: str, index: int) -> dict[str, Any]:
    """With the parts that a record system sends, and the service has no use for."""
    unit = "g/dL" if code == HGB else "mg/dL"
    moment = f"{days_ago(1 + index // 10)}T08:{index % 60:02}:00+01:00"
    category = concept("http://terminology.hl7.org/CodeSystem/observation-category", "laboratory")
    more = {"category": [category], "encounter": {"reference": f"Encounter/e{index}"}}
    more["meta"] = {"versionId": "1", "lastUpdated": moment}
    return observation(
        code, 1 + index % 90 / 10, unit, moment, id=f"{code}-{index}", issued=moment, **more
    )


def cpu_seconds(server: Any) -> float:
    return sum(server.popen.cpu_times()[:2])


def measure_bundles(server: Any, rounds: int) -> None:
    print(
        "| 5,000 observations | json.loads, ms | the whole call, ms | ratio |\n" + "|---" * 4 + "|"
    )
    connection = http.client.HTTPConnection(server.url.removeprefix("http://"))
    for name, codes in {"a fifth": [HGB, CREAT, *OTHER_CODES], "all": [HGB, CREAT]}.items():
        results = [laboratory_result(codes[at % len(codes)], at) for at in range(OBSERVATIONS)]
        body = json.dumps(bundle(*CHART[:2], *results)).encode()
        gc.freeze()  # Or the collector's walks through this process would slow the baseline.
        parsing, before, count = 0.0, cpu_seconds(server), 7 * rounds
        for _ in range(count):
            began = time.process_time()
            json.loads(body)
            parsing += time.process_time() - began
            connection.request("POST", f"/models/{ALIAS}/fhir/predict", body)
            answer = connection.getresponse().read()
            assert b"RiskAssessment" in answer, answer
        parse, call = (1000 * spent / count for spent in (parsing, cpu_seconds(server) - before))
        print(f"| {name} with a mapped code | {parse:.0f} | {call:.0f} | {call / parse:.1f} |")
    connection.close()


def signed_rate(url: str, body: Any, signer: Signer, seconds: int, most_a_second: float) -> float:
    with tempfile.TemporaryDirectory() as folder:
        call, tokens, script = (Path(folder, name) for name in ("call", "tokens", "calls.lua"))
        call.write_text(json.dumps(body))
        count = int(most_a_second * seconds)
        tokens.write_text("\n".join(signer.token(PATH) for _ in range(count)))
        script.write_text(_SIGNED_CALLS % (call, tokens))
        command = ["wrk", "-t1", f"-c{CONNECTIONS}", f"-d{seconds}s", "-s", str(script), url]
        output = subprocess.check_output(command, text=True)
    if "Non-2xx" in output or "Socket errors" in output:
        raise RuntimeError(f"Calls to {url} failed:\n{output}")
    return float(output.partition("Requests/sec:")[2].split()[0])


def measure_hooks(open_server: Any, closed: Any, signers: list[Signer], chosen: Any) -> None:
    earlier = [laboratory_result(code, 1000 * at) for at in (1, 2) for code in (HGB, CREAT)]
    system = RecordSystem(open_server.client, CHART + earlier)
    call = system.request(ALIAS)
    assert "%" in system.cards(ALIAS, call)[0]["summary"]
    RecordSystem(closed.client, CHART, signers[0]).cards(ALIAS)
    found: dict[str, list[float]] = {}

    def measure(name: str, server: Any, load: Callable[..., float], *arguments: Any) -> float:
        before = cpu_seconds(server)
        rate = load(*arguments)
        used = cpu_seconds(server) - before
        found.setdefault(name, []).append(1e6 * used / (rate * chosen.seconds))
        return rate

    def plain_rate(path: str, body: Any) -> float:
        return run_wrk(open_server.url + path, body, chosen.seconds).rate

    for _ in range(chosen.rounds):
        measure("/predict", open_server, plain_rate, "/predict", PREDICTION)
        plain = measure("CDS Hooks", open_server, plain_rate, PATH, call)
        for signer in signers:
            load = (closed.url + PATH, call, signer, chosen.seconds, 2 * plain)
            measure(f"CDS Hooks with an {signer.algorithm} token", closed, signed_rate, *load)
    print("\n| call | server CPU, µs a call | ratio |\n" + "|---" * 3 + "|")
    baseline = median(found["/predict"])
    for name, rounds in found.items():
        cpu = median(rounds)
        print(f"| {name} | {cpu:,.0f} | {cpu / baseline:.1f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["bundle", "hooks"])
    parser.add_argument("--seconds", type=int, default=2)
    parser.add_argument("--rounds", type=int, default=3)
    chosen = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, Processes(folder) as started:
        database_url = f"sqlite:///{folder}/service.db"
        server = started.serve(database_url, "--no-worker")
        release(server.client)
        if "bundle" in chosen.parts:
            measure_bundles(server, chosen.rounds)
        if "hooks" in chosen.parts:
            signers = [Signer("RS384"), Signer("ES384", "https://second.example")]
            settings = trust(Path(folder), *signers)
            settings["cds_issuers"] = json.dumps(settings["cds_issuers"])
            closed = started.serve(database_url, "--no-worker", **settings)
            measure_hooks(server, closed, signers, chosen)


if __name__ == "__main__":
    main()
