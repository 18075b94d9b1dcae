"""Summaries of a history, beside a hand-written range join and beside ready values.

    python -m benchmarks.histories STAYS RESULTS [windows] [flattener] [predict] [growth]

STAYS and RESULTS are the intensive-care tables; the manual's benchmarks page names their source.
Each code gets five summaries of 24 hours. The two sides take turns, and each figure is a median.
`flattener` needs `pip install timeseriesflattener`.
`growth` writes 110 million rows to a temporary folder, and runs the command on them.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
import warnings
from datetime import timedelta
from pathlib import Path
from statistics import median

import duckdb
import polars as pl

from benchmarks.hospital import cpu_seconds
from benchmarks.serving import run_wrk
from brp_gable import BRPGableClassifier, build_features
from tests.service.processes import Processes

SUMMARIES = ["newest", "lowest", "highest", "mean", "change"]
RANGE_JOIN = """
CREATE OR REPLACE TABLE features AS PIVOT (
  SELECT c.patient_id, c.time, h.code, arg_max(h.value, h.time) AS a, min(h.value) AS b,
    max(h.value) AS c, avg(h.value) AS d, arg_max(h.value, h.time) - arg_min(h.value, h.time) AS e
  FROM cohort c JOIN read_parquet('{}') h
    ON h.patient_id = c.patient_id AND h.time BETWEEN c.time - INTERVAL 24 HOUR AND c.time
  GROUP BY ALL
) ON code USING first(a) AS newest, first(b) AS lowest, first(c) AS highest, first(d) AS mean,
  first(e) AS change
"""
# Through a small process, since a child's peak starts at the size of its parent.
PEAK_MEMORY = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def in_turns(rounds, *works):
    def seconds(work):
        began = time.perf_counter()
        work()
        return time.perf_counter() - began

    for work in works:
        work()
    return map(
        median, zip(*([seconds(work) for work in works] for _ in range(rounds)), strict=True)
    )


def hourly(stays, predictions):
    return pl.concat(
        stays.with_columns(pl.col("time") + timedelta(hours=hour)) for hour in range(predictions)
    ).sort("patient_id", "time")


def ours(cohort, results):
    return build_features(cohort, results, as_of="time", windows="24h", summaries=SUMMARIES)


def windows(stays, results):
    for predictions, rounds in ((1, 9), (24, 3)):
        cohort = hourly(stays, predictions)
        with tempfile.TemporaryDirectory() as folder, duckdb.connect() as database:
            cohort.write_parquet(path := Path(folder, "cohort.parquet"))
            database.execute(f"CREATE TABLE cohort AS FROM '{path}'")
            own, joined = in_turns(
                rounds,
                lambda: ours(cohort, results),  # noqa: B023
                lambda: database.execute(RANGE_JOIN.format(results)),
            )
        print(f"{predictions} a stay: {own:.2f} s / DuckDB's {joined:.2f} s = {own / joined:.2f}")


def flattener(stays, results):
    import timeseriesflattener as tsf
    from timeseriesflattener.aggregators import EarliestAggregator, LatestAggregator

    cohort = hourly(stays, 24)

    def flatten():
        rows = pl.read_parquet(results).rename({"patient_id": "entity_id", "time": "timestamp"})
        kinds = (tsf.MinAggregator, tsf.MaxAggregator, tsf.MeanAggregator)
        aggregators = [kind() for kind in kinds]
        aggregators += [k("timestamp") for k in (LatestAggregator, EarliestAggregator)]
        specs = [
            tsf.PredictorSpec(
                tsf.ValueFrame(part.drop("code").rename({"value": code})),
                [timedelta(hours=24)],
                aggregators,
                fallback=float("nan"),
            )
            for (code,), part in rows.partition_by("code", as_dict=True).items()
        ]
        times = cohort.select(entity_id="patient_id", pred_timestamp="time")
        return tsf.Flattener(tsf.PredictionTimeFrame(times)).aggregate_timeseries(specs).df

    own, theirs = in_turns(1, lambda: ours(cohort, results), flatten)
    print(f"24 a stay: {own:.2f} s / timeseriesflattener's {theirs:.2f} s = {own / theirs:.2f}")


def predict(stays, results):
    """The server's CPU time, for 200 rows of which a model of 12 terms needs a part."""
    built = ours(stays, results)
    fit = BRPGableClassifier(method="compact", definitions=built.definitions, random_state=0)
    model = fit.fit(built.table.drop("patient_id", "time", "died"), stays["died"]).model_
    stay = built.table.row(0, named=True)
    rows = pl.read_parquet(results).filter(
        pl.col("time") <= stay["time"], patient_id=stay["patient_id"]
    )
    history = json.loads(rows.drop("patient_id").tail(200).write_json())
    assert len(history) == 200
    ready = {feature.name: stay[feature.name] for feature in model.features}
    own = {name: value for name, value in ready.items() if name not in model.definitions}
    patients = ready, own | {"as_of": str(stay["time"]), "history": history}
    with tempfile.TemporaryDirectory() as folder, Processes(folder) as started:
        server = started.serve(f"sqlite:///{folder}/service.db", "--no-worker")
        stored = server.client.post("/models/import", json=json.loads(model.to_json())).json()

        def micros(patient):
            before, body = cpu_seconds(server), {"model_id": stored["id"], "patient": patient}
            calls = 2 * run_wrk(f"{server.url}/predict", body, 2).rate
            return 1e6 * (cpu_seconds(server) - before) / calls

        turns = [[micros(patient) for patient in patients] for _ in range(3)]
    plain, summarised = map(median, zip(*turns, strict=True))
    print(f"/predict: {summarised:.0f} µs / {plain:.0f} µs = {summarised / plain:.1f}")


def growth(stays, results):
    rows, measured = pl.read_parquet(results), []
    for wanted in (10**7, 10**8):
        copies = range(round(wanted / rows.height))
        with tempfile.TemporaryDirectory() as folder:
            for name, table in (("cohort", stays), ("history", rows)):
                others = (
                    table.lazy().with_columns(pl.col("patient_id") + k * 10**6) for k in copies
                )
                pl.concat(others).sink_parquet(Path(folder, f"{name}.parquet"))
            command = [Path(sys.executable).with_name("brp-gable"), "features", "cohort.parquet"]
            command += ["--history", "history.parquet", "--as-of", "time", "--windows", "24h"]
            began = time.perf_counter()
            command = [sys.executable, "-c", PEAK_MEMORY, *command, "-o", "table.parquet"]
            kibibytes = int(subprocess.check_output(command, cwd=folder))
        measured.append(time.perf_counter() - began)
        size = f"{len(copies) * rows.height:,} rows"
        print(f"{size}: {measured[-1]:.1f} s, {kibibytes * 1024 / 1e9:.2f} GB")
    print(f"Ten times the rows take {measured[1] / measured[0]:.1f} times as long.")


if __name__ == "__main__":
    cases = {case.__name__: case for case in (windows, flattener, predict, growth)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stays", type=Path)
    parser.add_argument("results", type=Path)
    parser.add_argument("cases", nargs="*", metavar="CASE")
    asked = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in asked.cases or cases:
        cases[name](pl.read_csv(asked.stays, try_parse_dates=True), asked.results)
