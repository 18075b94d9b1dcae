"""From stays and results to an early-warning model, in a browser."""

from playwright.sync_api import expect

from tests.core.histories.stays import predictions, ward
from tests.service.web.steps import choose_file, expect_error, open_tab
from tests.service.web.test_history import choose_history, csv, enter

STAYS, RESULTS = ward(300)


def test_a_model_is_fitted_and_evaluated_on_stays(page, server):
    page.expected_statuses.add(422)
    page.goto(f"{server.url}/ui/new")
    choose_history(page, RESULTS.write_csv().encode())
    choose_file(page, csv(STAYS.write_csv().encode()))
    page.get_by_role("radio", name="Early warning").check()
    expect(page.get_by_label("Time of prediction")).to_be_hidden()
    for label, column in {"Start date": "admitted", "End date": "left"}.items():
        page.get_by_label(label).select_option(column)
    page.get_by_label("Event column").select_option("died")
    enter(page, "Predict every", "hourly")
    expect_error(page.get_by_label("Predict every"), "30min, 6h")
    enter(page, "Predict every", "8h")
    enter(page, "An alert silences the next for", "16h")
    enter(page, "Windows", "6h")
    rows = len(list(predictions(STAYS, every=8)))
    expect(page.locator("#outcome")).to_contain_text(f"of {rows:,} predictions within 24h")
    expect(page.locator("#built")).to_contain_text("gives 5 predictors")
    page.get_by_role("button", name="Fit the model").click()
    expect(page.locator("#terms")).to_be_visible()
    expect(page.locator("main")).to_contain_text("died within 24 hours")

    open_tab(page, "Performance")
    expect(page.locator("alert-slider")).to_contain_text("alerts in 100 patient-days")
    open_tab(page, "Evaluate")
    choose_history(page, RESULTS.write_csv().encode())
    choose_file(page, csv(STAYS.write_csv().encode()))
    expect(page.get_by_label("End of the stay")).to_have_value("left")
    enter(page, "An alert silences the next for", "2d")
    page.get_by_role("button", name="Evaluate").click()
    expect(page.locator("#result")).to_contain_text("silences the next for 2 days")
