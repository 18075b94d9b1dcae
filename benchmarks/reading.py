"""Reading and typing a CSV, against plain Polars and against a tenth of the rows.

Each measurement is a process of its own, so that its peak memory is its own.
"""

import argparse
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import polars as pl

from brp_gable.tables import prepare_table, read_table
from brp_gable_schemas.table_options import TableOptions

COLUMNS = 50
SEPARATORS = {"numbers": ",", "hospital": ",", "german": ";"}


def write_cohort(path: Path, rows: int, kind: str) -> None:
    """All numbers; or as a hospital exports: record numbers, dates, texts, gaps and bounds."""
    rng = np.random.default_rng(0)
    columns = {f"x{k}": pl.Series(rng.normal(size=rows).round(4)) for k in range(COLUMNS - 1)}
    if kind != "numbers":
        for k in range(10):
            columns[f"x{k}"].scatter(rng.choice(rows, rows // 20, replace=False), None)
        for k in range(10, 20):
            columns[f"x{k}"] = pl.Series(rng.integers(0, 100, rows))
        for k in range(20, 25):
            columns[f"x{k}"] = pl.Series(["low", "middle", "high"]).gather(rng.integers(0, 3, rows))
        mark = "," if kind == "german" else "."
        results = pl.Series([f"<0{mark}1", *(f"{n // 10}{mark}{n % 10}" for n in range(1, 200))])
        columns["x25"] = results.gather(rng.integers(0, 200, rows))
        columns["x26"] = "P" + pl.Series(rng.permutation(rows)).cast(pl.String).str.zfill(8)
        columns["x27"] = pl.Series(rng.integers(15_000, 20_000, rows)).cast(pl.Date)
    frame = pl.DataFrame(columns | {"y": rng.integers(0, 2, rows)})
    frame.write_csv(path, separator=SEPARATORS[kind], decimal_comma=kind == "german")


def read_plainly(path: Path, kind: str) -> None:
    frame = pl.read_csv(
        path, separator=SEPARATORS[kind], decimal_comma=kind == "german", infer_schema_length=1000
    )
    assert frame.width == COLUMNS


def read_and_type(path: Path, kind: str) -> None:
    options = TableOptions(target="y")
    found = prepare_table(read_table(path, options), options)
    assert len(found.dataset.predictors) == COLUMNS - (1 if kind == "numbers" else 3)


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def measure(ours: bool, path: Path, kind: str) -> tuple[float, float]:
    """Seconds, and the process's peak memory."""
    began = time.perf_counter()
    (read_and_type if ours else read_plainly)(path, kind)
    return time.perf_counter() - began, peak_megabytes()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--kinds", nargs="+", choices=SEPARATORS, default=list(SEPARATORS))
    arguments = parser.parse_args()
    print("| file | Polars s | ours s | ratio | peak MB | time, 10x rows | memory, 10x rows |")
    print("|---|---|---|---|---|---|---|")
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh,
    ):
        large, small = Path(folder, "large.csv"), Path(folder, "small.csv")
        for kind in arguments.kinds:
            fresh.submit(write_cohort, large, arguments.rows, kind).result()
            fresh.submit(write_cohort, small, arguments.rows // 10, kind).result()
            runs = [
                [
                    fresh.submit(measure, *task, kind).result()
                    for task in ((False, large), (True, large), (True, small))
                ]
                for _ in range(arguments.repeats)
            ]
            (plain, _), (seconds, peak), (tenth, tenth_peak) = np.median(runs, axis=0)
            print(
                f"| {kind} | {plain:.2f} | {seconds:.2f} | {seconds / plain:.1f} | {peak:.0f} "
                f"| {seconds / tenth:.1f} | {peak / tenth_peak:.1f} |"
            )


if __name__ == "__main__":
    main()
