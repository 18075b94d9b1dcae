from dataclasses import replace

import pandas as pd
import pytest

from tests.cohorts import DATA
from tests.core.engine.problems import outcome_of


@pytest.mark.parametrize(
    ("cohort", "time", "event", "unit", "expected"),
    [
        ("mgus2", "futime", "death", "Months", [12, 60, 120]),
        ("gbsg", "rfstime", "status", "days", [365, 1825]),  # One event precedes day 90.
        ("veteran", "time", "status", "days", [30, 90]),  # Few are followed for a year.
        ("mgus2", "futime", "death", None, [24, 63, 110]),
    ],
)
def test_default_horizons_have_events_before_and_patients_after(
    cohort, time, event, unit, expected
):
    table = pd.read_csv(DATA / f"{cohort}.csv")
    outcome = outcome_of("survival", table[event], table[time])
    spec = outcome.spec.model_copy(update={"time_unit": unit})
    assert replace(outcome, spec=spec).default_horizons() == expected
