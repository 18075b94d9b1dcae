import numpy as np
import pytest
from scipy.stats import somersd
from sklearn.metrics import brier_score_loss, roc_auc_score

from brp_gable import DataError, evaluate, plot
from tests.core.validation.models import KINDS, OUTCOMES, changed, model_for, patients
from tests.core.validation.samples import message


def weaker(kind):
    return changed(
        model_for(kind), name="Old <score>", terms=[model_for(kind).terms[1].model_dump()]
    )


def parts(figures):
    return [figures, *figures.horizons]


def width(estimate):
    return estimate.high - estimate.low


@pytest.mark.parametrize("kind", KINDS)
def test_another_model_has_its_own_figures_and_the_differences_are_theirs(kind):
    X, y = patients(kind, 500)
    asked = {"sample_weight": 1 + np.arange(500) % 3, "groups": np.arange(500) // 2}
    found = evaluate(model_for(kind), X, y, against=weaker(kind), **asked)
    other, alone = found.comparison, evaluate(weaker(kind), X, y, **asked)
    assert (other.metrics, other.horizons) == (alone.metrics, alone.horizons)
    assert found.metrics == evaluate(model_for(kind), X, y, **asked).metrics
    assert other.advantage.low > 0
    assert "does better than \u201cOld <score>\u201d" in other.verdict
    for ours, theirs, paired in zip(parts(found), parts(other), other.differences, strict=True):
        assert paired.metrics
        for name, gain in paired.metrics.items():
            expected = ours.metrics[name].estimate - theirs.metrics[name].estimate
            assert gain.estimate == pytest.approx(expected)
        own, others = (
            {p.threshold: p.model.estimate for p in e.net_benefit} for e in (ours, theirs)
        )
        gains = {point.threshold: point.difference.estimate for point in paired.net_benefit}
        assert gains == pytest.approx({at: own[at] - others[at] for at in own if at in others})


@pytest.mark.parametrize("kind", KINDS)
def test_the_paired_intervals_are_as_wide_as_the_differences_vary(kind):
    model, other, draws = model_for(kind), weaker(kind), []
    asked = {"horizons": [5]} if model.document.baseline else {}
    asked |= {} if kind == "continuous" else {"thresholds": [0.4]}
    for seed in range(40):
        found = evaluate(model, *patients(kind, 300, seed=seed), against=other, **asked)
        paired = found.comparison.differences
        draws.append([gain for part in paired for gain in part.metrics.values()])
        draws[-1] += [point.difference for point in paired[-1].net_benefit]
    for gains in zip(*draws, strict=True):
        spread = np.std([gain.estimate for gain in gains], ddof=1)
        assert np.mean([width(gain) for gain in gains]) / 3.92 == pytest.approx(spread, rel=0.3)


def test_copies_of_a_patient_do_not_narrow_the_intervals():
    X, y = patients("survival", 200)
    rows, models = np.repeat(np.arange(200), 3), {"against": weaker("survival")}
    once = evaluate(model_for("survival"), X, y, **models).comparison.differences[-1]
    thrice = evaluate(model_for("survival"), X.iloc[rows], y[rows], groups=rows, **models)
    for name, gain in thrice.comparison.differences[-1].metrics.items():
        assert width(gain) == pytest.approx(width(once.metrics[name]), rel=0.02)


def test_a_column_of_risks_is_compared_in_full_on_the_rows_that_have_it():
    X, y = patients("binary", 400)
    X["old"] = np.where(np.arange(400) < 30, np.nan, weaker("binary").predict(X))
    found = evaluate(model_for("binary"), X, y, against="old")
    other = found.comparison
    assert (other.kind, other.rows, found.rows) == ("prediction", 370, 370)
    assert other.metrics["brier"].estimate == pytest.approx(brier_score_loss(y[30:], X.old[30:]))
    assert "30 rows lack 'old'" in message(found, "rows_left_out")
    ranked = evaluate(model_for("binary"), X, y, against=X.old, against_type="score").comparison
    assert (ranked.name, list(ranked.metrics)) == ("old", ["auc"])


@pytest.mark.parametrize("kind", KINDS)
def test_points_are_compared_on_ranking_alone_whichever_way_they_run(kind):
    X, y = patients(kind, 400)
    points = (3 * X.x).round().to_numpy()
    found = evaluate(model_for(kind), X, y, against=points)
    other = found.comparison
    assert "only its ranking" in other.description
    for part in parts(other) + other.differences:
        assert all(name == "auc" or name.endswith("concordance") for name in part.metrics)
        assert not part.net_benefit
    if kind == "binary":
        assert other.metrics["auc"].estimate == pytest.approx(roc_auc_score(y, points))
    if kind == "continuous":
        expected = (1 + somersd(y.round(), points).statistic) / 2
        tied = evaluate(model_for(kind), X, y.round(), against=points).comparison
        assert tied.metrics["value_concordance"].estimate == pytest.approx(expected)
        assert "value_concordance" in found.metrics
    turned = evaluate(model_for(kind), X, y, against=100 - points).comparison
    assert "turned round" in turned.description
    assert turned.advantage.estimate == pytest.approx(other.advantage.estimate)


@pytest.mark.parametrize("kind", ["survival", "competing"])
def test_risks_over_time_count_as_risks_at_their_own_horizon_alone(kind):
    X, y = patients(kind, 400)
    risks = weaker(kind).predict(X, [5])[:, 0]
    assert (
        "against_horizon" in evaluate(model_for(kind), X, y, against=risks).comparison.description
    )
    other = evaluate(model_for(kind), X, y, against=risks, against_horizon=5).comparison
    assert ["brier" in part.metrics for part in other.horizons] == [False, True, False]
    expected = evaluate(weaker(kind), X, y, horizons=[5]).horizons[0]
    assert other.horizons[1].metrics["brier"] == expected.metrics["brier"]


@pytest.mark.parametrize(
    ("asked", "code"),
    [
        ({"against": "lacking"}, "unknown_column"),
        ({"against": [1, 2]}, "invalid_option"),
        ({"against": ["high"] * 100}, "not_a_number"),
        ({"against": [None] * 100}, "no_rows"),
        ({"against": "x", "against_type": "prediction"}, "invalid_option"),
        ({"against": "x", "against_type": "model"}, "invalid_options"),
        ({"against": "x", "against_horizon": 3}, "invalid_horizon"),
        ({"against_type": "score"}, "invalid_options"),
        ({"against": model_for("continuous")}, "not_comparable"),
        (
            {
                "against": changed(
                    weaker("binary"), outcome=OUTCOMES["binary"] | {"positive": 0, "negative": 1}
                )
            },
            "not_comparable",
        ),
    ],
)
def test_what_cannot_be_compared_is_refused(asked, code):
    with pytest.raises(DataError) as refusal:
        evaluate(model_for("binary"), *patients("binary", 100), **asked)
    assert refusal.value.code == code


def test_models_in_different_units_of_time_are_refused():
    days, years = (
        changed(model_for("survival"), outcome=OUTCOMES["survival"] | {"time_unit": unit})
        for unit in ("days", "years")
    )
    with pytest.raises(DataError, match="time in years, and this one in days"):
        evaluate(days, *patients("survival", 100), against=years)


def test_both_are_in_each_plot():
    X, y = patients("binary", 400)
    asked = {"against": weaker("binary"), "subgroups": "sex", "site": np.arange(400) % 2}
    found = evaluate(model_for("binary"), X.assign(sex=X.x > 1), y, **asked)
    group = found.subgroups[0]
    for ax, points in (
        (plot.calibration(found), [p.observed.estimate for p in found.comparison.calibration]),
        (plot.net_benefit(found), [100 * p.model.estimate for p in found.comparison.net_benefit]),
        (
            plot.net_benefit(found, subgroup=group),
            [100 * p.model.estimate for p in group.comparison.net_benefit],
        ),
    ):
        [line] = [line for line in ax.lines if line.get_label() == "\u201cOld <score>\u201d"]
        assert list(line.get_ydata()) == points
    drawn = [line.get_xdata()[0] for line in plot.sites(found).lines]
    assert {site.comparison.metrics["auc"].estimate for site in found.sites} <= set(drawn)
