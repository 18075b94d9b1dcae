"""A value in the record is not overlooked for its spelling, nor replaced by a fill."""

import pytest

from brp_gable_schemas.fhir import ICD_10
from tests.core.fhir.assessing import assessed, level_for, notes, outcome_for
from tests.core.fhir.records import (
    HGB,
    LOINC,
    MGUS,
    UCUM,
    bundle,
    concept,
    condition,
    creat,
    hgb,
    paper_document,
    patient,
    quantity,
)

NO_SYSTEM = {"coding": [{"code": HGB}]}


@pytest.mark.parametrize(
    "code",
    [
        concept("http://loinc.org/", HGB),
        concept("https://loinc.org/", HGB),
        concept(" HTTP://www.LOINC.org", HGB),
        concept("LOINC", HGB),
        concept("2.16.840.1.113883.6.1", HGB),
        concept(LOINC, f"{HGB} "),
        {"coding": [{"code": HGB}, {"system": LOINC, "code": HGB}]},
    ],
)
def test_any_spelling_of_loinc_counts(code):
    assessment = assessed(bundle(patient(), hgb(14, "2020-01-01"), hgb(10, code=code)))
    assert (outcome_for("hgb", assessment), notes(assessment, "hgb")) == (10, [])


@pytest.mark.parametrize("system", [f"{ICD_10}/", "urn:oid:2.16.840.1.113883.6.3"])
def test_any_spelling_of_a_diagnosis_system_counts(system):
    source = {"source": "condition", "codes": [MGUS], "absence_means_no": True}
    assert level_for(source, patient(), condition(MGUS | {"system": system}), levels=[0, 1]) == 1


def test_any_spelling_of_ucum_counts():
    result = hgb(valueQuantity=quantity(117, "g/L", system=f"{UCUM}/"))
    assert outcome_for("hgb", assessed(bundle(patient(), result))) == 11.7


@pytest.mark.parametrize("earlier", [[], [hgb(14, "2001")]])
@pytest.mark.parametrize(
    ("result", "is_filled"),
    [
        (hgb(4, status="preliminary"), False),
        (hgb(4, None, status="preliminary"), False),
        (hgb(4, None), False),
        (hgb(4, code=NO_SYSTEM), False),
        (hgb(4, subject=None), False),
        (hgb(4, "2002", status="preliminary"), True),
        (hgb(4, "2022", status="preliminary"), True),
        (hgb(None, status="registered"), True),
        (hgb(4, status="entered-in-error"), True),
        (hgb(4, subject={"reference": "Patient/p2"}), True),
    ],
)
def test_a_result_that_may_be_current_is_never_filled(earlier, result, is_filled):
    content, document = (
        bundle(patient(), creat(), *earlier, result),
        paper_document(hgb={"fill": 13}),
    )
    assessment = assessed(content, {"hgb": {"fill_missing": True}}, document=document)
    assert outcome_for("hgb", assessment) in ([13] if is_filled else ["unusable", "undated"])
