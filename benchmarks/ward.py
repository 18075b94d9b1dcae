"""Writes stays.csv and results.csv of a simulated ward, on which docs/early-warning.md runs.

    python -m benchmarks.ward

Each patient's illness drifts from hour to hour. It moves her vital signs, and the chances that she
is discharged or deteriorates. No patient is real, and no effect is a finding.
"""

from datetime import datetime, timedelta

import numpy as np
import polars as pl

# A sign's usual value, its change for one unit of illness, and its noise.
SIGNS = {"heart rate": (82, 9, 7), "respiratory rate": (17, 2, 2), "systolic": (124, -8, 11)}


def simulate(count=1500):
    rng, stays, results = np.random.default_rng(0), [], []
    ages = rng.integers(18, 96, count * 4 // 5).tolist()
    for stay in range(count):
        patient, illness = stay % len(ages), rng.normal()
        start = now = datetime(2025, 1, 1) + timedelta(minutes=350 * stay)
        while True:
            if now == start or now.hour % 4 == 0:
                results += [
                    (patient, now, code, round(rng.normal(usual + change * illness, noise)))
                    for code, (usual, change, noise) in SIGNS.items()
                ]
            hazards = np.exp([-7.6 + 1.6 * illness + (ages[patient] - 60) / 60, -4.4 - illness / 2])
            waits = rng.exponential(1 / hazards)
            now += timedelta(minutes=int(np.ceil(60 * min(*waits, 1))))
            if min(waits) < 1:
                break
            illness = 0.99 * illness + rng.normal(0, 0.14)
        stays.append((patient, ages[patient], start, now, int(waits.argmin() == 0)))
    columns = ["patient_id", "age", "admitted", "left", "deteriorated"]
    return (
        pl.DataFrame(stays, columns, orient="row"),
        pl.DataFrame(results, ["patient_id", "time", "code", "value"], orient="row"),
    )


if __name__ == "__main__":
    for name, table in zip(("stays", "results"), simulate(), strict=True):
        table.write_csv(f"{name}.csv", datetime_format="%Y-%m-%d %H:%M:%S")
