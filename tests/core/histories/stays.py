"""Simulated stays whose true risk is known, and the plain reading of a schedule."""

from datetime import datetime, timedelta

import numpy as np
import polars as pl

FIRST = datetime(2021, 1, 1)
HOUR = timedelta(hours=1)
SCHEDULE = {"start": "admitted", "end": "left", "event": "died", "every": "6h", "within": "24h"}
DYING, LEAVING = (0.002, 0.02), 0.02  # Hazards by the hour: of the well and the ill, and of all.


def true_risk(is_ill, hours=24):
    dying = DYING[is_ill]
    return dying / (dying + LEAVING) * -np.expm1(-(dying + LEAVING) * hours)


def ward(count=600, seed=0):
    """A third of the stays are readmissions. A pulse above 100 marks the ill, throughout a stay."""
    rng, stays, results = np.random.default_rng(seed), [], []
    for stay in range(count):
        patient, is_ill = f"P{stay % (2 * count // 3)}", int(rng.random() < 0.3)
        start = FIRST + timedelta(days=stay, minutes=int(rng.integers(1440)))
        death, discharge = rng.exponential([1 / DYING[is_ill], 1 / LEAVING])
        hours = min(death, discharge)
        end = start + timedelta(minutes=int(60 * hours) + 1)
        stays.append((patient, int(rng.integers(20, 90)), start, end, int(death < discharge)))
        results += [
            (patient, start + hour * HOUR, "HR", 80 + 40 * is_ill + int(rng.integers(-9, 10)))
            for hour in range(0, int(hours) + 1, 4)
        ]
    return (
        pl.DataFrame(stays, ["patient_id", "age", "admitted", "left", "died"], orient="row"),
        pl.DataFrame(results, ["patient_id", "time", "code", "value"], orient="row"),
    )


def predictions(stays, every=6, within=24):
    """Each as its patient, its time and its outcome."""
    for stay in stays.iter_rows(named=True):
        time = stay["admitted"]
        while time < stay["left"]:
            is_near = stay["left"] - time <= within * HOUR
            yield stay["patient_id"], time, int(stay["died"] and is_near)
            time += every * HOUR


def plain_figures(stays, risks, threshold, snooze=0, within=24):
    """`risks` are rows of a patient, a time and a risk, in the order of time."""
    alerts, leads, days, by_patient = 0, [], 0, {}
    for patient, time, risk in risks:
        by_patient.setdefault(patient, []).append((time, risk))
    for stay in stays.iter_rows(named=True):
        sounded = []
        for time, risk in by_patient[stay["patient_id"]]:
            is_silenced = sounded and time - sounded[-1] < snooze * HOUR
            if stay["admitted"] <= time < stay["left"] and risk >= threshold and not is_silenced:
                sounded.append(time)
        ahead = [(stay["left"] - time) / HOUR for time in sounded if stay["died"]]
        leads += [hours for hours in ahead if hours <= within][:1]
        alerts += len(sounded)
        days += (stay["left"] - stay["admitted"]) / HOUR / 24
    return {
        "events_alerted": len(leads) / stays["died"].sum(),
        "median_lead_hours": np.median(leads),
        "alerts_per_100_days": 100 * alerts / days,
    }
