"""The manual's links lead somewhere, and its Python and its model document work."""

import re
import runpy

import pytest

from brp_gable import Model
from tests.manual.pages import ROOT, run_examples

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        assert not anchor or anchor in anchors(linked), anchor


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"\(docs/([\w-]+\.md)\)", PAGES[0].read_text()))
    assert listed == {page.name for page in PAGES[1:]}


@pytest.mark.parametrize("name", ["errors.md", "settings.md"])
def test_a_generated_page_is_current(name):
    current = runpy.run_path(str(ROOT / "docs/generate.py"))["PAGES"][name]
    assert (ROOT / "docs" / name).read_text() == current, "Run `make docs-tables`."


def test_the_readmes_example_prints_what_it_shows(monkeypatch):
    monkeypatch.chdir(ROOT)
    assert run_examples(PAGES[0].read_text())["model"].terms


@pytest.mark.parametrize("name", ["designs.md", "points.md", "updating.md"])
def test_a_pages_example_prints_what_it_shows(monkeypatch, name):
    monkeypatch.chdir(ROOT)
    assert run_examples((ROOT / "docs" / name).read_text())["model"].terms


def test_the_librarys_example_runs(monkeypatch):
    monkeypatch.chdir(ROOT)
    names = {}
    exec("\n".join(blocks("docs/library.md", "python")), names)
    five_years, ten_years = names["model"].predict(names["patient"], [60, 120])[0]
    assert 0.2 < five_years < ten_years < 0.8


def test_the_example_document_predicts():
    model = Model.from_json(blocks("docs/model-document.md", "json")[0])
    assert model.linear_predictor({"age": 80, "sex": "M"}) == pytest.approx([0.6])
