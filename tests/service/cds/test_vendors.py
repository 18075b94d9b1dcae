"""What record systems need of a service, and when a card is shown."""

import re

from tests.core.fhir.records import (
    MGUS,
    bundle,
    condition,
    days_ago,
    hgb,
    mapping,
    one_rule_document,
    paper_document,
    remark,
)
from tests.service.cds.charts import AGED_73, ALIAS, CHART, PATH, RESULTS, release
from tests.service.cds.record_system import RecordSystem
from tests.service.fhir.test_routes import valid
from tests.service.helpers import problem
from tests.service.processes import eventually

WITHHELD = {"conditions": bundle(remark("suppressed"), kind="searchset")}


def cards(client, resources, prefetch=None, **changes):
    system = RecordSystem(client, resources)
    request = system.request(ALIAS) | changes
    request["prefetch"] |= prefetch or {}
    return system.cards(ALIAS, request)


def test_withheld_conditions_give_no_card_but_leave_a_trace(client):
    model_id = release(client)
    assert cards(client, [AGED_73, *RESULTS]) == cards(client, CHART, WITHHELD) == []

    def audited():
        entries = client.get("/audit?action=predict").json()["items"]
        return len(entries) == 2 and [entry["detail"].get("cautions") for entry in entries]

    assert eventually(audited) == [["withheld"], None]
    counted = f'brp_gable_record_cautions_total{{code="withheld",model_id="{model_id}"}} 1.0'
    assert counted in client.get("/metrics").text


def test_a_mapping_names_its_hooks(client):
    release(client, mapping(hooks=["order-select", "order-sign"]))
    services = client.get("/cds-services").json()["services"]
    assert [(each["id"], each["hook"]) for each in services] == [
        (ALIAS, "order-select"),
        (ALIAS, "order-sign"),
    ]
    assert "64.6%" in cards(client, CHART, hook="order-sign")[0]["summary"]
    viewed = client.post(PATH, json=RecordSystem(client, CHART).request(ALIAS))
    assert "order-select and order-sign" in problem(viewed, 422, "invalid_request")["detail"]


def test_the_topic_is_the_services_own_and_the_sheet_has_what_to_type(client):
    release(client)
    [before] = cards(client, CHART[:-1])
    model_id = release(client, mapping(title="Another"))
    client.put("/aliases/m-gus", json={"model_id": model_id}).raise_for_status()
    [after], [other] = cards(client, CHART), RecordSystem(client, CHART).cards("m-gus")
    topics = [card["source"]["topic"]["code"] for card in (before, after, other)]
    assert topics[0] == topics[1] != topics[2]
    assert all(re.fullmatch("[A-Za-z0-9]{1,100}", topic) for topic in topics)

    sheet = client.get(f"/models/{ALIAS}/fhir-mapping/sheet").text
    searches = RecordSystem(client, []).services()[ALIAS]["prefetch"]
    assert dict(re.findall("Prefetch key: (.*)\nSearch: (.*)", sheet)) == searches
    assert all(part in sheet for part in (*topics, f"{PATH}\n", "patient-view"))


def test_a_412_is_an_operation_outcome_for_whoever_asks_for_fhir(client):
    release(client)
    request = RecordSystem(client, CHART).request(ALIAS) | {"prefetch": {}}
    response = client.post(PATH, json=request, headers={"Accept": "application/fhir+json, */*"})
    assert (response.status_code, response.headers["content-type"]) == (
        412,
        "application/fhir+json",
    )
    assert "conditions" in valid(response.json())["issue"][0]["details"]["text"]
    declined = {"Accept": "application/json, application/fhir+json; q=0"}
    problem(client.post(PATH, json=request, headers=declined), 412, "prefetch_missing")


def test_a_low_risk_shows_no_card_unless_the_unseen_could_make_it_high(client):
    document = one_rule_document({"name": "dx", "type": "categorical", "levels": [0, 1]}, "==", 1)
    source = {"source": "condition", "codes": [MGUS], "absence_means_no": True}
    plan = {"applies_to": "all", "features": {"dx": source}}
    path = f"/models/{release(client, plan | {'thresholds': {'info': 0.5}}, document)}/fhir-mapping"
    assert cards(client, [AGED_73]) == []
    assert "50.0%" in cards(client, [AGED_73, condition()])[0]["summary"]
    [card] = cards(client, [AGED_73], WITHHELD)
    assert "26.9%" in card["summary"]
    assert "'dx' is taken as no, but may be among the conditions" in card["detail"]
    client.put(path, json=plan | {"thresholds": {"info": 0.6}})
    assert cards(client, [AGED_73], WITHHELD) == []


def test_nor_is_a_card_hidden_on_a_doubtful_measurement(client):
    plan = mapping({"creat": {"fill_missing": True}}, thresholds={"info": 0.65})
    path = f"/models/{release(client, plan, paper_document(creat={'fill': 1.1}))}/fhir-mapping"
    assert cards(client, CHART) == []
    assert cards(client, [*CHART, hgb(6, days_ago(1), status="preliminary")])
    assert cards(client, CHART[:-1])
    client.put(path, json=plan | {"thresholds": {"info": 0.999}})
    assert cards(client, CHART[:-1]) == []
    assert "no prediction" in cards(client, CHART[:2])[0]["summary"]


def test_a_patient_is_not_left_out_for_her_gender_if_her_sex_is_meant(client):
    release(client, mapping(applies_to={"genders": ["female"]}))
    url = "http://hl7.org/fhir/us/core/StructureDefinition/us-core-birthsex"
    differing = AGED_73 | {"gender": "male", "extension": [{"url": url, "valueCode": "F"}]}
    assert "sex and gender differ" in cards(client, [differing, *RESULTS])[0]["detail"]
