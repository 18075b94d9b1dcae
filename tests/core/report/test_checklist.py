import re

from brp_gable import evaluate
from brp_gable.report import render_report
from brp_gable_schemas.validation import Validation
from tests.cohorts import paper_model
from tests.core.interpretation.cases import case
from tests.core.report.reading import Report

BY_HAND = "A person must answer this."


def checklist(html):
    """By item, the headings that it points to, and what is left to do."""
    rows = html.partition('id="tripod"')[2].split("<tr>")[2:]
    cells = [re.findall(r"<t[dh].*?>(.*?)</t[dh]>", row, re.DOTALL) for row in rows]
    return {item: (re.findall("<div>(.*?)</div>", where), left) for item, _, where, left in cells}


def test_it_has_every_item_and_leaves_to_people_what_an_imported_model_lacks():
    items = checklist(render_report(paper_model(), card={"funding": "A grant"}))
    assert (len(items), {int(item.rstrip("abcdefg")) for item in items}) == (52, {*range(1, 28)})
    assert items["22"][0] == ["The full model"]
    assert items["18a"][0] == ["Model card: Funding"]
    assert items["23a"] == items["6b"] == items["17"] == ([], BY_HAND)


def test_it_points_only_to_headings_of_the_same_report():
    made = case("binary", 3)
    validation = evaluate(made.model, made.X, made.y, site=[row % 2 for row in range(len(made.y))])
    html = render_report(made.model, validation=validation)
    items, headings = checklist(html), re.findall("<h[23].*?>(.*?)</h", html)
    assert {heading for where, _ in items.values() for heading in where} <= set(headings)
    assert items["23a"][0] == ["How well it predicts", "Who would be alerted, and who missed?"]
    assert items["23b"][0] == ["Would it work at another site?"]


def test_a_validation_from_before_alerts_still_shows():
    made = case("binary", 3)
    stored = evaluate(made.model, made.X, made.y).model_dump_json(exclude={"alerts", "periods"})
    html = render_report(made.model, validation=Validation.model_validate_json(stored))
    assert "Net benefit per 100" in Report(html).sections["validation"]
    assert "Who would be alerted" not in html
