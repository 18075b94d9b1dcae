"""The models of `serve --demo`, fitted on the MGUS2 cohort (see CREDIT.md) and a simulation."""

import csv
from dataclasses import replace
from importlib.resources import files

import sqlalchemy as sa

from brp_gable_schemas.options import FitOptions, Method
from brp_gable_service.aliases import queries as aliases
from brp_gable_service.db.connection import take_turns, transaction
from brp_gable_service.db.tables import ACTIVE
from brp_gable_service.demo import ward
from brp_gable_service.fhir.examples import ALIAS, map_demo
from brp_gable_service.fits.intake import FitRequest, Intake
from brp_gable_service.models.queries import aliased, status_of

UNITS = {"age": "years", "hgb": "g/dL", "creat": "mg/dL", "mspike": "g/dL"}
LABELS = {
    "age": "Age at diagnosis",
    "sex": "Sex",
    "dxyr": "Year of diagnosis",
    "hgb": "Haemoglobin",
    "creat": "Creatinine",
    "mspike": "Monoclonal protein",
}
MAPPED = ["age", "sex", "hgb", "creat"]  # What the demo's mapping finds in a record.
PROGRESSION = {
    "time": "ptime",
    "event": "outcome",
    "positive": "progression",
    "competing": ["death"],
    "horizons": [120, 240],
}


def _options(name: str, method: Method, features: list[str]) -> FitOptions:
    return FitOptions(
        name=name,
        method=method,
        features=features,
        time="futime",
        event="death",
        time_unit="months",
        horizons=[60, 120],
        units={feature: UNITS[feature] for feature in features if feature in UNITS},
        labels={feature: LABELS[feature] for feature in features},
    )


FITS = {
    "mgus2": _options("Mortality in MGUS", "brp_gable", list(LABELS)),
    ALIAS: _options("Mortality in MGUS, compact", "compact", MAPPED),
    "mgus2-points": _options("Mortality in MGUS, in points", "points", MAPPED),
    "mgus2-progression": _options(
        "Progression of MGUS, with death competing", "compact", ["age", "sex", "hgb", "mspike"]
    ).model_copy(update=PROGRESSION),
    "simulated-ward": ward.OPTIONS,
}


def mgus2_table() -> bytes:
    """The cohort, with one more column that says how follow-up for progression ended."""
    header, *rows = files(__name__).joinpath("mgus2.csv").read_text("utf-8").splitlines()
    lines = [f"{header},outcome"]
    for row, cells in zip(rows, csv.DictReader([header, *rows]), strict=True):
        other = "death" if cells["death"] == "1" else "censored"
        lines.append(f"{row},{'progression' if cells['pstat'] == '1' else other}")
    return "\n".join(lines).encode()


def queue_fits(intake: Intake) -> None:
    """Give each alias its model, unless it has one that is ready or on its way."""
    for alias, options in FITS.items():
        with intake.engine.connect() as connection:
            previous = aliased(connection, alias)
            if previous and status_of(connection, previous) in (*ACTIVE, "ready"):
                continue
        table, *history = ward.simulate() if options is ward.OPTIONS else [mgus2_table()]
        # The key makes processes that start together share one fit.
        request = FitRequest(table, options, history=history)
        request = replace(request, idempotency_key=f"demo {request.digest} after {previous}")
        model_id = intake.accept(request, {}).id
        with transaction(intake.engine) as connection:
            take_turns(connection, "aliases")
            if aliased(connection, alias) == previous:
                aliases.point(connection, alias, model_id)
                if options.features == MAPPED:
                    map_demo(connection, model_id)
                elif options is ward.OPTIONS:
                    map_demo(connection, model_id, ward.MAPPING)


def is_pending(connection: sa.Connection) -> bool:
    targets = (aliased(connection, alias) for alias in FITS)
    return any(model_id and status_of(connection, model_id) in ACTIVE for model_id in targets)
