"""/docs in a browser. `test_installed.py` sends every one of its examples."""

from playwright.sync_api import expect


def test_the_page_loads_nothing_from_elsewhere_and_its_first_example_runs(page, server):
    page.goto(f"{server.url}/docs")
    operation = page.locator(".opblock", has=page.locator('[data-path="/predict"]'))
    operation.locator(".opblock-summary-control").click()
    operation.get_by_role("button", name="Execute").click()
    answer = operation.locator(".live-responses-table .response")
    expect(answer.locator(".response-col_status")).to_have_text("200")
    expect(answer).to_contain_text("activated_rules")
    assert all(url.startswith((server.url, "data:", "blob:")) for url in page.urls)
