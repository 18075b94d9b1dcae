"""What the library exports is documented, its examples run, and its results print briefly."""

import doctest
import inspect

import matplotlib
import pytest
from matplotlib import pyplot

import brp_gable
from brp_gable import DataError, evaluate, interpret, plot, predict_fhir, render_report, validate
from brp_gable.interpretation.aggregates import coarsened
from tests.cohorts import paper_model
from tests.core.estimators.samples import ESTIMATORS, cohort, fitted
from tests.core.fhir.records import AS_OF, bundle, condition, creat, hgb, mapping, patient

PUBLIC = {
    name: getattr(package, name)
    for package in (brp_gable, plot)
    for name in package.__all__
    if name != "__version__"
}


def members(value):
    """Those that we wrote, not those of scikit-learn or Pydantic."""
    for name, member in inspect.getmembers(value) if inspect.isclass(value) else ():
        function = getattr(member, "fget", None) or getattr(member, "func", member)
        if name[0] != "_" and str(getattr(function, "__module__", "")).startswith("brp_gable"):
            yield function


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_describes_its_arguments_and_its_example_runs(name):
    value = PUBLIC[name]
    for part in (value, *members(value)):
        assert part.__doc__, part
    if inspect.isfunction(value) or value in ESTIMATORS.values():
        described = {line.split(" :")[0] for line in inspect.getdoc(value).splitlines()}
        assert set(inspect.signature(value).parameters) <= described
    matplotlib.use("agg")
    example = doctest.DocTestParser().get_doctest(value.__doc__, {}, name, None, 0)
    failed, tried = doctest.DocTestRunner().run(example)
    pyplot.close("all")
    assert (failed, tried > 0) == (0, True)


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_results_print_as_a_short_table_in_which_names_stay_text(kind):
    X, y = cohort(kind)
    X = X.rename(columns={"age": "<b>age\x1b"})
    fit = fitted(kind, X, y)
    validation, seen = validate(fit, X, y, folds=2), interpret(fit, X, y)
    for result in (validation, validation.comparison, evaluate(fit, X, y), seen, coarsened(seen)):
        assert str(result) == repr(result)
        assert 3 <= len(repr(result).splitlines()) <= 15
        assert "\x1b" not in repr(result)
        assert result._repr_html_().startswith("<table")
        assert "<b>" not in result._repr_html_()
    slope = validation.metrics["calibration_slope"]
    line = f"calibration_slope {slope.estimate:.3f} {slope.low:.3f} to {slope.high:.3f}"
    assert line in " ".join(repr(validation).split())
    assert "&lt;b&gt;age" in seen._repr_html_()


def test_the_report_takes_the_librarys_own_results_and_no_other_models():
    X, y = cohort("binary")
    fit, other = fitted("binary", X, y, method="compact"), fitted("binary", X[["hgb"]], y)
    page = render_report(fit, interpretation=interpret(fit, X, y), validation=evaluate(fit, X, y))
    assert "Calibration slope" in page
    assert "Who meets which rules?" in page
    with pytest.raises(DataError, match="another model"):
        render_report(other, interpretation=interpret(fit, X, y))


def test_a_record_gives_the_models_risk_or_the_reason_for_none():
    model, record = paper_model(), [patient(), condition(), hgb(117, unit="g/L"), creat()]
    answer = predict_fhir(model, mapping(), bundle(*record), as_of=AS_OF, probability="fraction")
    [[risk]] = model.predict({"age": 73, "hgb": 11.7, "creat": 1.2}, [120])
    assert answer["prediction"][0]["probabilityDecimal"] == pytest.approx(risk)
    with pytest.raises(DataError, match="'creat' is missing"):
        predict_fhir(model, mapping(), bundle(*record[:-1]), as_of=AS_OF)
    with pytest.raises(DataError, match="horizons: ") as refusal:
        predict_fhir(model, mapping(horizons=[2000]), bundle(*record))
    assert refusal.value.code == "invalid_mapping"
