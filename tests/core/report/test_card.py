import pytest

from brp_gable import DataError, evaluate, render_report
from brp_gable.report.card import measured_fields
from brp_gable.report.contents import Contents
from tests.core.interpretation.cases import case
from tests.core.report.reading import Report


def test_the_report_has_the_written_fields_as_text_and_marks_the_empty_ones():
    card = {"intended_use": "<b>Triage</b> & {{ 1 }}", "funding": " "}
    report = Report(render_report(case("binary", 0).model, card=card))
    text = report.sections["card"]
    assert "Intended use <b>Triage</b> & {{ 1 }}" in text
    assert "9 of these 10 fields are empty" in text
    assert "Funding Not written" in text
    assert "Performance Not known" in text
    assert "b" not in [tag for tag, _ in report.elements]


def test_a_misspelt_field_is_refused():
    with pytest.raises(DataError, match="intended_us: unknown key"):
        render_report(case("binary", 0).model, card={"intended_us": "Triage"})


def test_the_measured_fields_are_those_of_the_validation_shown():
    made = case("binary")
    column = made.model.features[0].name
    validation = evaluate(made.model, made.X, made.y, subgroups=[column])
    fields = measured_fields(Contents(made.model, validation=validation, source="ward.csv"))
    assert f"AUC, in ward.csv: {validation.metrics['auc'].estimate:.2f} (" in fields["Performance"]
    assert fields["Performance by subgroup"] == f"Measured by {column}"
    assert fields["Performance by site"] is None
