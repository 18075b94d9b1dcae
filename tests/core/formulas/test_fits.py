"""Derived predictors and `where`, from a table to a prediction."""

import warnings

import numpy as np
import polars as pl
import pytest

from brp_gable import BRPGableClassifier, DataError, Model, PatientError, build_features
from brp_gable.tables.limits import DEFAULT_LIMITS
from brp_gable.workflows.cohorts import read_for_fit
from brp_gable_schemas.options import FitOptions
from brp_gable_service.options import options_from_text

SHOCK = {"shock index": {"formula": "hr / sbp"}}
pytestmark = pytest.mark.filterwarnings("ignore::brp_gable.ModelWarning")


def ward(rows=400):
    rng = np.random.default_rng(0)
    hr, sbp = rng.normal(90, 18, rows).round(), rng.normal(120, 20, rows).round()
    died = rng.random(rows) < 1 / (1 + np.exp(7 - 8 * hr / sbp))
    sbp[::20] = np.nan
    columns = {"hr": hr, "sbp": sbp, "sex": rng.choice(["F", "M"], rows), "died": died * 1}
    return pl.DataFrame(columns).fill_nan(None)


def read(frame, **texts):
    options = options_from_text(FitOptions, ({"target": "died"} | texts).items())
    return read_for_fit(frame.write_csv().encode(), options, DEFAULT_LIMITS).dataset


@pytest.mark.parametrize("missing", ["indicator", "impute"])
def test_a_model_takes_the_inputs_and_predicts_as_on_the_ready_column(missing):
    X, y = ward().drop("died"), ward()["died"]
    ready = X.with_columns((pl.col("hr") / pl.col("sbp")).alias("shock index"))
    options = {"method": "gable", "max_rules": 5, "missing": missing, "random_state": 0}
    fit = BRPGableClassifier(definitions=SHOCK, **options).fit(X, y)
    expected = BRPGableClassifier(**options).fit(ready, y).predict_proba(ready)
    np.testing.assert_allclose(fit.predict_proba(X), expected, atol=1e-12)
    model = Model.from_json(fit.model_.to_json())
    assert model.document.format_version == 4
    assert {"hr", "sbp"} <= {feature.name for feature in model.features} <= {*X.columns}
    patient = {"hr": ">130", "sbp": 80, "sex": "F"}
    [answer] = model.explain([patient])
    assert answer["reasons"][0]["text"].startswith("shock index is taken as 1.625")
    assert "bound_used" in [warning["code"] for warning in answer["warnings"]]
    for sbp, code in ((0, "not_computable"), (None, "missing_feature")):
        with pytest.raises(PatientError) as refusal:
            model.predict([patient | {"sbp": sbp}])
        assert refusal.value.code == code
    with pytest.raises(PatientError, match="cannot be computed from hr, sbp"):
        model.explain([patient | {"sbp": 0}], fill_missing=True)


def test_inputs_keep_their_units_and_codes_though_they_are_not_offered():
    definitions = '{"high": {"formula": "si > 1 or sex == \'f\'"}, "si": {"formula": "HR / sbp"}}'
    frame = ward().fill_null(999)
    data = read(frame, definitions=definitions, features="high", units="sbp=mmHg", na_values="999")
    [high] = data.predictors
    assert [each.name for each in high.inputs] == ["HR", "sbp", "si", "sex"]
    assert (high.inputs[1].unit, high.inputs[1].na_values) == ("mmHg", (999,))
    assert np.isnan(high.values).sum() == len(frame.filter(sbp=999, sex="M"))


@pytest.mark.parametrize(
    ("formula", "told"),
    [
        ("hr / (sbp - sbp)", "'f' cannot be computed in row 3 and"),
        ("hr + died", "'died' is given as `target`"),
        ("f + 1", "rests on itself"),
        ("hr / spb", "unknown name 'spb'. Did you mean 'sbp'"),
        ("hr * sex", "has texts where"),
    ],
)
def test_a_fit_refuses_a_formula(formula, told):
    with pytest.raises(DataError, match=told):
        read(ward(), definitions=f'{{"f": {{"formula": "{formula}"}}}}')


def test_a_column_of_a_formulas_name_must_be_that_formula():
    with pytest.raises(DataError, match="other values than its formula's"):
        read(ward(), definitions='{"hr": {"formula": "sbp / 2"}}')


def test_a_formula_over_summaries_of_a_history():
    frame, at = ward().drop_nulls().with_row_index("patient_id"), "2021-01-05 08:00"
    cohort = frame.select("patient_id", "sbp", prediction_time=pl.lit(at))
    history = frame.select("patient_id", time=pl.lit(at), code=pl.lit("HR"), value="hr")
    definitions = {"hr": {"summary": "highest", "codes": ["HR"], "window": "24h"}} | SHOCK
    with warnings.catch_warnings(action="ignore"):
        built = build_features(cohort, history, definitions=definitions)
    assert built.table["shock index"].equals(frame["hr"] / frame["sbp"])
    X = built.table.drop("patient_id", "prediction_time")
    fit = BRPGableClassifier(method="gable", max_rules=5, definitions=built.definitions)
    model = fit.fit(X, frame["died"]).model_
    rows = [{"time": at, "code": "HR", "value": rate} for rate in (70, 130)]
    [answer] = model.explain([{"sbp": 80, "as_of": at, "history": rows}])
    assert answer["probability"] == pytest.approx(model.predict({"sbp": 80, "hr": 130})[0])


@pytest.mark.parametrize("spelling", ["%d/%m/%Y", "%Y%m%d", "%d %b %Y", "%Y-%m-%dT%H:%M+09:00"])
def test_where_compares_dates_however_they_are_written(spelling):
    start = pl.datetime(2020, 6, 1, 1)
    frame = ward().with_columns(admitted=start + pl.duration(days=pl.int_range(pl.len())))
    expected = frame.filter(pl.col("admitted") < pl.datetime(2021, 1, 2), pl.col("sbp") >= 100)
    written = frame.with_columns(pl.col("admitted").dt.strftime(spelling))
    assert len(read(written, where='sbp >= 100 and admitted <= "2021-01-01"')) == len(expected)


def test_where_keeps_its_other_forms_and_may_name_a_formula():
    women = len(ward().filter(sex="F"))
    for where in ("sex=F", '{"sex": "F"}', "sex == 'F'", "not (sex != 'F' or one == 0)"):
        assert len(read(ward(), where=where, definitions='{"one": {"formula": "hr > 0"}}')) == women
    for where, told in (("hr", "must be a test"), ("hr < 0", "No row"), ("1 / died > 0", "row")):
        with pytest.raises(DataError, match=told):
            read(ward(), where=where)
