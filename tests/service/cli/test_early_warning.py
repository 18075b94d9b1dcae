"""The commands and the code of docs/early-warning.md."""

import json
import re
import shutil
from types import SimpleNamespace

import polars as pl
import pytest

from tests.service.cds.test_manual import DOCS, run_page

PAGE = (DOCS / "early-warning.md").read_text()


@pytest.mark.skipif(not shutil.which("jq"), reason="jq is not on PATH.")
def test_the_page_leads_from_stays_to_the_alerts_of_a_day(tmp_path, monkeypatch):
    (tmp_path / "benchmarks").symlink_to(DOCS.parent / "benchmarks")
    printed = run_page("early-warning.md", SimpleNamespace(url=""), tmp_path)
    assert "deteriorated within 24 hours" in printed
    by_stay = printed.split("Over whole stays")[1].split("\n\n")[0]
    found = re.findall(r"All +(\d+)% +([\d.]+)% +([\d.]+) +([\d.]+)", by_stay)
    stated = re.findall(r"\| (\d+)% \| (\d+)% \| (\d+) hours \| (\d+) \|", PAGE)
    assert len(stated) == 3
    for own, theirs in zip(found, stated, strict=True):
        assert [*map(float, own)] == pytest.approx([*map(float, theirs)], rel=0.05, abs=1)
    assert round(json.loads((tmp_path / "alerts_a_day.json").read_text())["estimate"]) == 7

    monkeypatch.chdir(tmp_path)
    exec(re.search(r"(?s)```python\n(.*?)```", PAGE)[1], names := {})
    risks = pl.read_csv("risks.csv")["probability"]
    assert names["fit"].predict_proba(names["X"])[:, 1] == pytest.approx(risks, abs=0.1)
