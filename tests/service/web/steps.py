"""What a visitor does, for the tests in a browser."""

import re

from playwright.sync_api import expect

from tests.service.helpers import import_document


def open_calculator(page, server, document):
    model_id = import_document(server.client, document)
    page.goto(f"{server.url}/ui/models/{model_id}/calculator")
    return model_id


def calculate(page, values):
    """Enters values by their fields' labels, and presses the button."""
    for label, value in values.items():
        whole = re.compile(rf"\b{re.escape(label)}", re.I) if isinstance(label, str) else label
        control = page.locator("#patient").get_by_label(whole)
        if control.evaluate("control => control.tagName") == "SELECT":
            control.select_option(label=str(value))
        else:
            control.fill(str(value))
    page.get_by_role("button", name="Calculate").click()


def shown(page, figure="prediction"):
    """The number behind a figure of the result."""
    return float(page.locator(f"#{figure}").get_attribute("data-value"))


def expect_error(control, text):
    """The control is marked, and what describes it to a screen reader holds the text."""
    expect(control).to_have_attribute("aria-invalid", "true")
    expect(control.page.locator(f"#{control.get_attribute('id')}-message")).to_contain_text(text)


def load_figures(page):
    """How many figures the page shows; it raises if one cannot be decoded."""
    return page.evaluate(
        """async () => {
            const images = [...document.querySelectorAll("main img:not(details img)")];
            for (const image of images) image.loading = "eager";
            return (await Promise.all(images.map((image) => image.decode()))).length;
        }"""
    )


def fits_the_screen(page):
    return page.evaluate("() => document.documentElement.scrollWidth <= innerWidth")


def cut_off_menus(page):
    """The labels of a table's menus that are too narrow for their choices."""
    return page.evaluate(
        """() => [...document.querySelectorAll("table select")].filter((menu) => {
            const shown = menu.offsetWidth;
            Object.assign(menu.style, { width: "max-content", maxWidth: "none" });
            const needed = menu.offsetWidth;
            Object.assign(menu.style, { width: "", maxWidth: "" });
            return shown < needed;
        }).map((menu) => menu.ariaLabel)"""
    )


def open_tab(page, name):
    page.get_by_role("navigation", name="This model").get_by_role("link", name=name).click()
    expect(page.locator("[aria-current=page]")).to_have_text(name)
    page.wait_for_load_state()


def choose_file(page, file):
    page.get_by_label("File", exact=True).set_input_files(file)


def evaluate(page, file):
    """On a table that has the model's own columns."""
    open_tab(page, "Evaluate")
    choose_file(page, file)
    page.get_by_role("button", name="Evaluate").click()
    expect(page.locator("#result #validation")).to_be_visible()


def recalibrate(page, file):
    """The same. It gives the id of the new model, whose page is then open."""
    open_tab(page, "Recalibrate")
    choose_file(page, file)
    page.get_by_role("button", name="Recalibrate").click()
    expect(page.locator("#origin")).to_be_visible()
    return page.url.rpartition("/")[2]


def answer_dialogs(page):
    """Says yes to each question from now on, and lists them."""
    asked = []
    page.on("dialog", lambda dialog: (asked.append(dialog.message), dialog.accept()))
    return asked
