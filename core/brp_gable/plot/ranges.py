"""How far each prediction moves when the model is built again."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from brp_gable.interpretation import AnyInterpretation, ExactInterpretation, aggregates
from brp_gable.plot import canvas
from brp_gable.plot.canvas import BLUE, GREY, RULE
from brp_gable.text.model import duration
from brp_gable.text.values import axis_title


def instability(model: Any, interpretation: AnyInterpretation, *, ax: Axes | None = None) -> Axes:
    """Draw the range across refits against the prediction.

    Parameters
    ----------
    model : Model or fitted estimator
        Fitted with `stability_refits`.
    interpretation : ExactInterpretation or Interpretation
    ax : matplotlib.axes.Axes, optional
        By default a new figure of the right size.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from brp_gable import BRPGableRegressor, interpret, plot
    >>> X, y = load_diabetes(return_X_y=True)
    >>> fit = BRPGableRegressor(method="points", stability_refits=5, random_state=0).fit(X, y)
    >>> plot.instability(fit, interpret(fit, X)).has_data()
    True
    """
    canvas.check_pair(model, interpretation)
    if isinstance(interpretation, ExactInterpretation):
        interpretation = aggregates.coarsened(interpretation)
    if not interpretation.ranges:
        return canvas.note(ax, "No range: it needs stability_refits.")
    words, ax = canvas.text_for(model), canvas.axes(ax, (4.0, 3.4))
    predicted, low, high = np.array([[*dict(at).values()] for at in interpretation.ranges]).T
    ax.vlines(predicted, low, high, color=BLUE, linewidth=2, alpha=0.6, label="Range")
    ax.plot(predicted, predicted, "o", color=GREY, markersize=3, label="Prediction")
    if words.multiplied:
        when = [duration(words.document.outcome, time) for time in words.document.horizons or ()]
        canvas.percent_axis(ax.xaxis, " by ".join(["Predicted risk", *when[-1:]]))
        canvas.percent_axis(ax.yaxis, "Risk across refits")
    else:
        canvas.title(ax.xaxis, axis_title("Prediction", words.outcome_unit))
        canvas.title(ax.yaxis, axis_title("Prediction across refits", words.outcome_unit))
    ax.grid(color=RULE, linewidth=0.6)
    canvas.legend(ax)
    return ax
