"""The editor of a FHIR mapping, in a browser."""

import json

from playwright.sync_api import expect

from brp_gable_schemas.fhir import ICD_10, SNOMED
from tests.core.fhir.histories import document_of, heart_rate
from tests.core.fhir.records import (
    AS_OF,
    MAPPING,
    MGUS,
    bundle,
    creat,
    hgb,
    mapping,
    one_rule_document,
    paper_document,
    patient,
)
from tests.service.cds.charts import CHART, release
from tests.service.cds.test_cohort import FOUR_YEARS, recalibrated
from tests.service.fhir.test_routes import CREATININE_CODES
from tests.service.helpers import import_document
from tests.service.web.steps import expect_error, fits_the_screen

UNIT, DAYS = "Unit of the model's values", "Oldest result, in days"


def open_editor(page, server, document, plan=None):
    """Gives the mapping's address."""
    model_id = import_document(server.client, document)
    path = f"/models/{model_id}/fhir-mapping"
    if plan:
        server.client.put(path, json=plan).raise_for_status()
    page.goto(f"{server.url}/ui/models/{model_id}/mapping")
    return path


def part(page, name):
    return page.get_by_role("region", name=name, exact=True)


def save(page, revision=None):
    page.get_by_role("button", name="Save mapping").click()
    if revision:
        expect(page.get_by_text(f"Saved as revision {revision}.")).to_be_visible()


def preview(page, content):
    page.get_by_label("FHIR Bundle").fill(content)
    page.get_by_role("button", name="Preview").click()


def test_a_model_is_mapped_from_the_suggestions_and_tried_on_a_record(page, server):
    page.expected_statuses.add(422)
    path = open_editor(page, server, paper_document())
    haemoglobin, creatinine = part(page, "hgb"), part(page, "creat")
    expect(creatinine.get_by_label("LOINC codes")).to_have_value(", ".join(CREATININE_CODES))
    expect(haemoglobin).to_contain_text("Usually g/dL or g/L")
    save(page)
    for label in (UNIT, DAYS):
        expect_error(haemoglobin.get_by_label(label), "This is needed.")

    page.get_by_label("Title").fill(MAPPING["title"])
    page.get_by_label("Outcome", exact=True).fill(MAPPING["outcome"])
    page.get_by_label("Horizons").fill("120")
    page.get_by_label("Warning from").fill("57")
    page.get_by_label("Patients who get a card").select_option("some")
    page.get_by_label("ICD-10 codes").fill("D47.2")
    page.get_by_label("Youngest age").fill("18")
    for section, unit in [(haemoglobin, "g/dL"), (creatinine, "mg/dL")]:
        section.get_by_label(UNIT).fill(unit)
        section.get_by_label(DAYS).fill("730")
    haemoglobin.get_by_label("LOINC codes").fill("781-7")
    save(page)
    expect_error(haemoglobin.get_by_label("LOINC codes"), "check digit")
    haemoglobin.get_by_label("Measurement").select_option("Haemoglobin")

    preview(page, "not JSON")
    expect_error(page.get_by_label("FHIR Bundle"), "not JSON")
    preview(page, json.dumps(bundle(hgb())))
    expect(page.get_by_role("alert")).to_contain_text("has no Patient")
    page.get_by_label("As of").fill(AS_OF)
    preview(page, json.dumps(bundle(patient(), hgb(117, unit="g/L"), creat(1, "2011-11-11"))))
    rows = page.locator("tbody tr")
    expect(rows).to_contain_text(["73 years", "11.7 g/dL2020-12-01", "is too old"])
    assert server.client.get(path).status_code == 404
    page.set_viewport_size({"width": 360, "height": 700})
    assert fits_the_screen(page)
    haemoglobin.get_by_label(DAYS).fill("730")
    expect(rows).to_have_count(0)

    save(page, 1)
    stored = server.client.get(path).json()
    added = {"time_unit": "months", "thresholds": {"warning": 0.57}, "revision": 1}
    plan = mapping({"creat": {"loinc": CREATININE_CODES}})
    assert stored == plan | added | {"model_id": stored["model_id"]}
    page.get_by_label("SNOMED CT codes").fill("277577000")
    save(page, 2)
    expect(page.get_by_role("status")).to_contain_text("which cover only themselves")
    link = page.get_by_role("link", name="What to type into the record system")
    assert "Prefetch key: loinc_718_7" in server.client.get(link.get_attribute("href")).text


def test_saving_an_untouched_mapping_changes_nothing(page, server):
    result = {"source": "observation", "max_age_days": None, "panels": ["85354-9"]}
    measured = {"unit": "mmol/L", "valid_range": [None, 9.5], "molar_mass": 180.156}
    diagnosis = {"codes": [MGUS], "present": "yes", "absent": "no", "absence_means_no": True}
    narrowed = {"active_only": True, "within_days": 90, "codes_are_complete": True}
    local = {
        "source": "observation",
        "codes": [{"system": "https://lab.example", "code": "HB|1"}],
        "max_age_hours": 24,
        "pick": "lowest",
        "unit": "g/dL",
        "default_unit": "g/L",
        "unit_spellings": {"gm/dL": "g/dL"},
        "text_values": True,
        "ignore_loinc": ["59260-0"],
        "prefetch_key": "hb",
    }
    sources = {
        "age": ({"min": 0, "max": 99}, {"source": "age", "valid_range": [18, 110]}),
        "sex": ({"levels": [1, 2]}, {"source": "gender", "values": {"female": 2, "male": 1}}),
        "<img src=x>.y": (
            {"min": 0, "max": 9, "fill": 5},
            result | measured | {"loinc": ["2345-7"], "fill_missing": True},
        ),
        "smokes": (
            {"levels": ["1", "never"]},
            result | {"loinc": ["72166-2"], "values": {"266919005": "never", "449868002": "1"}},
        ),
        "mgus": ({"levels": ["no", "yes"]}, {"source": "condition", **diagnosis, **narrowed}),
        "hb": ({"min": 0, "max": 20}, local),
    }
    document = one_rule_document({"name": "age"}, ">", 1) | {"features": [], "terms": []}
    for name, (shape, _) in sources.items():
        levels = shape.get("levels")
        feature = {"name": name, "type": "categorical" if levels else "numeric", **shape}
        [rule] = one_rule_document(feature, *(("==", levels[1]) if levels else (">", 1)))["terms"]
        document["features"].append(feature)
        document["terms"].append(rule | {"id": f"R{len(document['features'])}"})
    codes = [{"system": ICD_10, "code": "E11"}, {"system": SNOMED, "code": "44054006"}]
    codes.append({"system": "https://ehr.example/problems", "code": "dm2"})
    plan = {
        "applies_to": {"conditions": codes, "min_age": 0, "max_age": 90, "genders": ["female"]}
        | narrowed,
        "hooks": ["patient-view", "order-sign"],
        "thresholds": {"info": 0.01, "warning": 0.07, "critical": 0.575},
        "features": {name: source for name, (_, source) in sources.items()}
        | {"unused": {"source": "age"}},
    }
    path = open_editor(page, server, document, plan)
    expect(page.get_by_text("Revision 1 is in force.")).to_be_visible()
    expect(page.get_by_role("heading", name="<img src=x>.y")).to_be_visible()
    save(page, 2)
    first = server.client.get(path, params={"revision": 1}).json()
    assert server.client.get(path).json() == first | {"revision": 2}


def test_a_copied_mapping_is_confirmed_on_its_page(page, server):
    parent = release(server.client, alias="copied")
    new = recalibrated(server.client, parent, FOUR_YEARS.to_csv(index=False), horizons="36")
    page.goto(f"{server.url}/ui/models/{new}/mapping")
    expect(page.get_by_text("is not used until you confirm it")).to_be_visible()
    page.get_by_label("Title").fill("Three-year mortality")
    page.get_by_role("button", name="Confirm mapping").click()
    expect(page.get_by_text("Revision 2 is in force.")).to_be_visible()
    answer = server.client.post(f"/models/{new}/fhir/predict", json=bundle(*CHART)).json()
    assert answer["code"] == {"text": "Three-year mortality"}


def test_summaries_of_the_same_codes_are_mapped_once_and_have_no_window(page, server):
    page.expected_statuses.add(422)
    names = ("hr count", "hr highest", "hr mean")
    path = open_editor(page, server, document_of(*names, "diabetes"))
    rate, diabetes = part(page, "HR"), part(page, "E10*, E11*")
    expect(rate).to_contain_text("The model takes: highest HR in 24 hours.")
    expect(rate).to_contain_text("The model takes: mean HR in 24 hours.")
    page.get_by_label("Patients who get a card").select_option("all")
    rate.get_by_label("Found in").select_option("measured")
    rate.get_by_label("Measurement").select_option("Heart rate")
    diabetes.get_by_label("Found in").select_option("condition")
    diabetes.get_by_label("ICD-10 codes").fill("E10, E11")
    for section, label in [(rate, DAYS), (rate, "Which result counts"), (diabetes, "Begun within")]:
        expect(section.get_by_label(label)).to_have_count(0)
    save(page)
    expect_error(rate.get_by_label(UNIT), "This is needed.")
    expect(page.locator(".failure")).to_have_count(0)

    rate.get_by_label(UNIT).fill("/min")
    page.get_by_label("As of").fill(AS_OF)
    preview(page, json.dumps(bundle(patient(), heart_rate(131, AS_OF))))
    expect(page.locator("tbody tr")).to_contain_text(["1", f"131 /minon {AS_OF}", "131 /min", "0"])
    save(page, 1)
    source = {"source": "observation", "loinc": ["8867-4"], "unit": "/min"}
    stored = server.client.get(path).json()["features"]
    assert [stored[name] for name in names] == [source] * 3
    page.reload()
    save(page, 2)
    assert server.client.get(path).json()["features"] == stored


def test_a_threshold_shows_whom_it_alerts_on_a_slider_and_while_it_is_typed(page, server):
    (at, *_) = server.client.get("/models/mgus2/validation").json()["horizons"]
    point = next(each for each in at["alerts"] if each["threshold"] == 0.5)
    alerted, found = round(100 * point["alert_rate"]["estimate"]), point["sensitivity"]["estimate"]

    def expect_picture(within):
        expect(within).to_contain_text("from a risk of 50%")
        expect(within).to_contain_text(f"It finds {found:.1%} of the events")
        expect(within.locator("> svg > *")).to_have_count(100)
        expect(within.locator("> svg > :is(.caught, .needless)")).to_have_count(alerted)

    page.goto(f"{server.url}/ui/models/mgus2/performance")
    page.get_by_label("Alert from this risk").fill(str(at["alerts"].index(point)))
    expect_picture(page.locator(".hundred"))
    page.goto(f"{server.url}/ui/models/mgus2/mapping")
    warning = page.get_by_label("Warning from this risk")
    page.get_by_label("Horizons").fill(str(at["horizon"]))
    warning.fill("50")
    field = warning.locator("..")
    expect_picture(field.locator(".hundred"))
    warning.fill("50.1")
    expect(field).to_contain_text("This is the nearest threshold")
    page.get_by_label("Horizons").fill("7")
    expect(field).to_contain_text("no alerts near this risk and horizon")
