import json
from datetime import date
from itertools import pairwise

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.text import Text

from brp_gable import Model, evaluate, interpret, plot
from brp_gable.interpretation import aggregate
from brp_gable_schemas.validation import ScoredPeriod, ShorterModels
from tests.core.interpretation.cases import AWKWARD, KINDS, case, competing_case

# No font on a bare machine has the third name's script.
DRAWABLE = (*AWKWARD[:2], "$\u03b1_1^$ \x07\n", AWKWARD[3])


def figures(made):
    """Each function's name, with arguments that make it draw one panel."""
    model, seen = made.model, interpret(made.model, made.X, made.y)
    site = np.take(["$1 to $5", "a very long name " * 9, "C"], np.arange(len(made.y)) % 3)
    validation = evaluate(model, made.X, made.y, site=site)
    periods = [
        ScoredPeriod(
            period=f"{year}-Q1 to {year}-Q4",
            start=date(year, 1, 1),
            **{key: getattr(validation, key) for key in ("rows", "metrics")},
        )
        for year in range(2000, 2015)
    ]
    shorter = [
        ShorterModels(max_predictors=n, metrics=validation.metrics)
        for n in range(1, 21)
        if validation.metrics
    ]
    survival = model.document.baseline is not None
    size = len(model.terms) + 1
    spread = {"covariance": (0.01 * np.eye(size)).tolist(), "residual_variance": 0.02}
    added = {"stability": {"refits": 20, "simulated_coverage": 0.9, **spread}, "format_version": 2}
    document = json.loads(model.to_json()) | ({} if model.scorer.competing else added)
    ranged = Model.from_json(json.dumps(document))
    return {
        "instability": (ranged, interpret(ranged, made.X)),
        "importance": (model,),
        "support_effect": (model,),
        "ale": (model, seen, *list(seen.ale)[:1]),
        "activation": (model, seen),
        "overlap": (model, seen),
        "subgroups": (model, seen, *seen.rules[: 1 if survival else 0]),
        "contributions": (model, made.patient),
        "calibration": (validation,),
        "net_benefit": (validation,),
        "sites": (validation,),
        "periods": (validation.model_copy(update={"periods": periods}),),
        "by_predictors": (validation.model_copy(update={"by_predictors": shorter}),),
        "cross_validation": (aggregate(model, made.data),),
    } | ({"survival_curve": (model, made.patient)} if survival else {})


def check(name, ax):
    """Nothing is cut off or tiny, no two rows' labels touch, and the axis has a title."""
    figure = ax.figure
    figure.draw_without_rendering()
    page, drawn = figure.bbox_inches.padded(0.02), figure.get_tightbbox()
    assert page.contains(*drawn.p0), name
    assert page.contains(*drawn.p1), name
    assert min(text.get_fontsize() for text in ax.findobj(Text) if text.get_text()) >= 7, name
    boxes = [label.get_window_extent() for label in ax.get_yticklabels()]
    assert not any(one.overlaps(other) for one, other in pairwise(boxes)), name
    assert ax.get_xlabel() if ax.axison else ax.texts[0].get_text(), name
    pyplot.close(figure)


@pytest.mark.parametrize(
    ("kind", "terms"), [*((kind, 0) for kind in KINDS), ("continuous", 60), ("survival", 1)]
)
def test_with_no_term_or_with_60(kind, terms):
    for name, arguments in figures(case(kind, terms)).items():
        ax = getattr(plot, name)(*arguments)
        if terms == 60 and name in ("importance", "activation", "overlap", "subgroups"):
            assert len(ax.get_yticks()) >= 59
        check(name, ax)


@pytest.mark.parametrize("terms", [0, 3])
def test_with_competing_risks(terms):
    for name, arguments in figures(competing_case(terms, DRAWABLE)).items():
        ax = getattr(plot, name)(*arguments)
        assert not any("same prediction" in text.get_text() for text in ax.texts), name
        check(name, ax)


@pytest.mark.parametrize("kind", KINDS)
def test_users_text_is_never_read_as_mathematics(kind):
    dollars = 0
    for name, arguments in figures(case(kind, 5, DRAWABLE)).items():
        ax = getattr(plot, name)(*arguments)
        check(name, ax)
        priced = [text for text in ax.findobj(Text) if "$" in text.get_text()]
        assert not any(text.get_parse_math() for text in priced), name
        dollars += len(priced)
    assert dollars > 10


def test_each_figure_draws_on_the_axes_given_and_opens_no_other():
    calls = figures(case("survival"))
    assert sorted(calls) == plot.__all__
    figure, given = pyplot.subplots(len(calls), figsize=(8, 40))
    for (name, arguments), ax in zip(calls.items(), given, strict=True):
        assert getattr(plot, name)(*arguments, ax=ax) is ax
    assert pyplot.get_fignums() == [figure.number]


def test_a_notebook_shows_a_model_as_a_table_of_text():
    html = case("binary", 4, AWKWARD).model._repr_html_()
    assert html.count("<tr>") == 5
    assert "cost in $" in html
    assert "<script>" not in html
