"""The manual's links lead somewhere, and its generated pages and model document are current."""

import re
import runpy

import pytest

from brp_gable import Model
from tests.manual.pages import PAGES, ROOT, examples

GENERATOR = runpy.run_path(str(ROOT / "docs/generate.py"))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_to_files_and_headings(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        assert not anchor or anchor in anchors(linked), anchor


def test_the_readme_lists_every_page():
    listed = re.findall(r"\(([\w/-]+\.md)\)", PAGES[0].read_text().partition("## Manual")[2])
    assert {ROOT / path for path in listed} >= set(PAGES[1:])


@pytest.mark.parametrize("name", GENERATOR["WRITERS"])
def test_a_generated_page_is_current(name):
    current = GENERATOR["page"](name)
    assert (ROOT / "docs/reference" / name).read_text() == current, "Run `make docs-tables`."


def test_the_example_document_predicts():
    [(document, _)] = examples(ROOT / "docs/reference/model-document.md", "json")
    model = Model.from_json(document)
    assert model.linear_predictor({"age": 80, "sex": "M"}) == pytest.approx([0.6])
