import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

PATIENCE_MS = 120_000
expect.set_options(timeout=PATIENCE_MS)


# For one module only: while Playwright is up, its event loop blocks asyncio.run in other tests.
@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("Chromium is not on PATH.")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=["--disable-gpu"])


@pytest.fixture
def page(browser, processes):
    """A page whose test fails on any console error.

    Chromium logs each refused request as one: a test that expects that adds the status to
    `page.expected_statuses`, or another error's text to `page.expected_errors`.
    `page.urls` lists all that were requested.

    It asks for `processes` so that it closes first: a page that still loads must find its server.
    """
    context = browser.new_context(viewport={"width": 1150, "height": 900})
    context.set_default_timeout(PATIENCE_MS)
    page = context.new_page()
    page.expected_statuses, page.urls, errors = set(), [], []
    page.expected_errors = []
    page.on("console", lambda entry: entry.type == "error" and errors.append(entry.text))
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("request", lambda request: page.urls.append(request.url))
    yield page
    context.close()
    expected = [f"responded with a status of {status}" for status in page.expected_statuses]
    expected += page.expected_errors
    assert [error for error in errors if not any(text in error for text in expected)] == []
