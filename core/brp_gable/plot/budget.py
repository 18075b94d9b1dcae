"""What a shorter model would cost."""

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from brp_gable.plot import canvas
from brp_gable.plot.canvas import BLUE, GREY
from brp_gable.plot.forest import chosen_column
from brp_gable_schemas.validation import Validation


@canvas.documented_plot
def by_predictors(validation: Validation, *, ax: Axes | None = None) -> Axes:
    """Draw the cross-validated accuracy against `max_predictors`, beside the comparator's.

    Parameters
    ----------
    validation : Validation
        That of a compact model or a points score, from `validate`.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from brp_gable import BRPGableRegressor, plot, validate
    >>> X, y = load_diabetes(return_X_y=True)
    >>> plot.by_predictors(validate(BRPGableRegressor(method="compact"), X, y)).has_data()
    True
    """
    if not validation.by_predictors:
        return canvas.note(ax, "The validation has no shorter models.")
    column, ax = chosen_column(validation, None, None), canvas.axes(ax)
    counts = [each.max_predictors for each in validation.by_predictors]
    found = (dict(each.metrics[column.key]).values() for each in validation.by_predictors)
    values, lows, highs = zip(*found, strict=True)
    if None not in lows:
        ax.fill_between(counts, lows, highs, color=BLUE, alpha=0.15, linewidth=0)
    ax.plot(counts, values, "o-", color=BLUE, markersize=4, linewidth=1, label="This method")
    if validation.comparison and (other := validation.comparison.metrics.get(column.key)):
        label = "Splines of all predictors"
        ax.axhline(other.estimate, color=GREY, linestyle="--", linewidth=1, label=label)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    canvas.title(ax.xaxis, "Most predictors")
    canvas.title(ax.yaxis, column.heading, grid=True)
    canvas.legend(ax)
    return ax
