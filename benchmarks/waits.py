"""The waits of `brp-gable fit`, over those of another release in the same run.

    python -m benchmarks.waits RELEASE GUSTO [--rounds 3]

RELEASE is the `brp-gable` command of the other release's own environment. GUSTO is that cohort's
file; the benchmarks page names its source. The two take turns, and each figure is a median.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from tests.cohorts import DATA

PIMA = [DATA / "pima.csv", "--target", "diabetes"]


def seconds(command, arguments, cache):
    began = time.perf_counter()
    subprocess.run(
        [command, "fit", *arguments, "--random-state", "0"],
        env=os.environ | {"NUMBA_CACHE_DIR": str(cache)},
        check=True,
        capture_output=True,
    )
    return time.perf_counter() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", type=Path)
    parser.add_argument("gusto", type=Path)
    parser.add_argument("--rounds", type=int, default=3)
    given = parser.parse_args()
    commands = [Path(sys.executable).with_name("brp-gable"), given.release]
    with tempfile.TemporaryDirectory() as folder:
        gusto = [given.gusto, "--target", "day30", "--exclude", "region"]
        cases = {
            "the first fit, with an empty cache": PIMA,
            "--method compact on gusto": [*gusto, "--method", "compact"],
            "--report on pima": [*PIMA, "--report", Path(folder, "report.html")],
        }
        # The first case fills each round's cache for the others.
        for label, arguments in cases.items():
            turns = [
                [seconds(command, arguments, Path(folder, str(turn))) for command in commands]
                for turn in range(given.rounds)
            ]
            ours, theirs = map(median, zip(*turns, strict=True))
            print(f"{label:36} {ours:5.1f} s / {theirs:5.1f} s = {ours / theirs:.2f}", flush=True)


if __name__ == "__main__":
    main()
