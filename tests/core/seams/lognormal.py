"""A toy outcome type, all in this file: a positive amount, modelled by its logarithm.

Importing it registers it, so it runs in a process of its own and prints what it found as JSON.
"""

import json
import math
import sqlite3
from contextlib import closing
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal

import numpy as np
import sqlalchemy as sa
from pydantic import Field

from brp_gable import Model, evaluate, render_report
from brp_gable.dataset import Dataset, Predictor
from brp_gable.export.sql.select import PREDICTIONS
from brp_gable.interpretation.subgroups import GROUP_SUMMARIES
from brp_gable.metrics.performance import MEASURES
from brp_gable.outcomes import OUTCOME_TYPES
from brp_gable.outcomes.base import Outcome, Wording
from brp_gable.outcomes.continuous import GaussianFamily, SquaredError
from brp_gable.outcomes.link import Link
from brp_gable.workflows.analysis import analyse
from brp_gable_schemas.base import Schema
from brp_gable_schemas.document import ModelDocument
from brp_gable_schemas.options import FitOptions
from brp_gable_schemas.validation import Validation


class LogNormalOutcome(Schema):
    schedule: ClassVar[None] = None
    type: Literal["lognormal"] = "lognormal"
    target: str
    label: str | None = None


class ExponentialLink(Link):
    name, is_risk, formula = "median", False, "median = exp(score)"

    def predict(self, eta, horizons):
        return np.exp(eta)

    def answer(self, eta, horizons):
        return {self.name: math.exp(eta)}


@dataclass(frozen=True, eq=False)
class LogNormal(Outcome):
    link, headline_metric, events = ExponentialLink, "r2", None
    wording = Wording(
        title="Log-normal model of {name}",
        prediction="Median of",
        regression="log-linear regression",
        multiplied="median",
        effect="multiplies the median",
        counted="rows",
    )

    @classmethod
    def from_y(cls, y, spec):
        return cls(np.log(y), spec)

    def check(self):
        assert np.ptp(self.y) > 0

    def family(self):
        return GaussianFamily(self.y)

    def likelihood(self):
        return SquaredError(self.y)

    @property
    def effective_size(self):
        return len(self.y)


# A real type joins the union `OutcomeSpec` in the schemas' source instead.
for schema in (ModelDocument, Validation):
    field = schema.model_fields["outcome"]
    field.annotation = Annotated[field.annotation | LogNormalOutcome, Field(discriminator="type")]
    schema.model_rebuild(force=True)
OUTCOME_TYPES["lognormal"] = LogNormal
MEASURES["lognormal"] = MEASURES["continuous"]
GROUP_SUMMARIES["lognormal"] = GROUP_SUMMARIES["continuous"]


def refusal(work):
    try:
        work()
    except NotImplementedError as error:
        return str(error)


def main():
    rng = np.random.default_rng(0)
    age = rng.integers(30, 90, 600).astype(float)
    days = np.where(age > 70, 12, 4) * rng.lognormal(0, 0.3, len(age))
    outcome = LogNormal.from_y(days, LogNormalOutcome(target="days"))
    data, found = Dataset((Predictor("age", age),), outcome), {"medians": {}}
    for method in ("brp_gable", "gable", "compact"):
        analysis = analyse(data, FitOptions(method=method, cutoff_spacing=0.02, validation_folds=2))
        model = Model.from_json(analysis.model.to_json())
        found["medians"][method] = model.predict({"age": [50, 80]}).tolist()
    found |= {
        "explained": model.explain({"age": 80})[0]["median"],
        "printed": repr(model),
        "r2": evaluate(model, {"age": age}, days).metrics["r2"].estimate,
        "report": render_report(
            model, interpretation=analysis.interpretation, validation=analysis.validation
        ),
        "unregistered": refusal(lambda: model.export("sql")),
    }
    PREDICTIONS["lognormal"] = lambda dialect, link, eta, _: {link.name: sa.func.exp(eta)}
    with closing(sqlite3.connect(":memory:")) as database:
        database.execute("CREATE TABLE patients AS SELECT 80 AS age")
        found["sql"] = database.execute(model.export("sql", dialect="sqlite")).fetchone()[0]
    print(json.dumps(found))


if __name__ == "__main__":
    main()
