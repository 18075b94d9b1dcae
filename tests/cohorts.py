"""The public cohorts and the right answers that tests compare with."""

import json
from pathlib import Path

from brp_gable import Model

DATA = Path(__file__).parent / "data"
REFERENCE = Path(__file__).parent / "reference"


def reference(name):
    return json.loads((REFERENCE / f"{name}.json").read_text())


def paper_model():
    return Model.from_json((REFERENCE / "paper_model.json").read_text())
