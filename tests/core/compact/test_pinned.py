"""Compact's seeded models, so that no change alters them unnoticed.

After a change that is meant to, and has been measured: python -m tests.core.compact.test_pinned
"""

import json
from pathlib import Path

import pytest

from tests.service.releases.library import ESTIMATORS, fitted

PINNED = Path(__file__).with_name("pinned.json")


def terms(kind):
    model = fitted(kind, "compact").model_
    return {"intercept": model.document.intercept} | {t.text: t.coefficient for t in model.terms}


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_a_seeded_fit_gives_the_pinned_model(kind):
    assert terms(kind) == pytest.approx(json.loads(PINNED.read_text())[kind], rel=1e-6)


if __name__ == "__main__":
    PINNED.write_text(json.dumps({kind: terms(kind) for kind in ESTIMATORS}, indent=2) + "\n")
