"""The tables on which the manual's examples run. CREDIT.md says where the real ones are from."""

from datetime import datetime, timedelta
from importlib.resources import files

import numpy as np
import polars as pl

from brp_gable_service.demo import mgus2_table

# A sign's usual value, its change for one unit of illness, and its noise.
_SIGNS = {"heart rate": (82, 9, 7), "respiratory rate": (17, 2, 2), "systolic": (124, -8, 11)}


def _ward(count: int = 1500) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Stays and vital signs. Each patient's illness drifts from hour to hour. It moves her signs,
    and the chances that she is discharged or deteriorates.
    """
    rng, stays, results = np.random.default_rng(0), [], []
    ages = rng.integers(18, 96, count * 4 // 5).tolist()
    for stay in range(count):
        patient, illness = stay % len(ages), rng.normal()
        start = now = datetime(2025, 1, 1) + timedelta(minutes=350 * stay)
        while True:
            if now == start or now.hour % 4 == 0:
                results += [
                    (patient, now, code, round(rng.normal(usual + change * illness, noise)))
                    for code, (usual, change, noise) in _SIGNS.items()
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


def sample_files() -> dict[str, bytes]:
    stays, results = _ward()
    first_day = stays.with_columns(prediction_time=pl.col("admitted") + timedelta(days=1))
    ward = first_day.filter(pl.col("left") > pl.col("prediction_time")).drop("admitted", "left")
    simulated = {
        "ward.csv": ward.unique("patient_id", keep="first", maintain_order=True),
        "stays.csv": stays,
        "results.csv": results,
    }
    own = files("brp_gable_service.demo")
    return {
        "mgus2.csv": mgus2_table(),
        "flchain.csv": own.joinpath("flchain.csv").read_bytes(),
        **{
            name: table.write_csv(datetime_format="%Y-%m-%d %H:%M:%S").encode()
            for name, table in simulated.items()
        },
        "CREDIT.md": own.joinpath("CREDIT.md").read_bytes(),
    }
