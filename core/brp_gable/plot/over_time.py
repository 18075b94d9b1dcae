"""A metric in each period of time."""

from matplotlib.axes import Axes

from brp_gable.plot import canvas
from brp_gable.plot.canvas import BLUE, GREY
from brp_gable.plot.forest import RIGHT, chosen_column
from brp_gable_schemas.validation import Validation

_MOST_LABELS = 8


@canvas.documented_plot
def periods(
    validation: Validation,
    metric: str | None = None,
    horizon: float | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw a metric in each period, from old to new, with its 95% interval.

    Parameters
    ----------
    validation : Validation
        One that was given `temporal`.
    metric : str, optional
        As for `sites`.
    horizon : float, optional
        For a metric that depends on one. By default the last.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from brp_gable import BRPGableRegressor, plot, validate
    >>> X, y = load_diabetes(return_X_y=True)
    >>> dates = [f"{2020 + row % 4}-06-01" for row in range(len(y))]
    >>> result = validate(BRPGableRegressor(method="gable"), X, y, temporal=dates)
    >>> plot.periods(result).has_data()
    True
    """
    column = chosen_column(validation, metric, horizon)
    found = [column.of(each).get(column.key) for each in validation.periods]
    given = {at: estimate for at, estimate in enumerate(found) if estimate}
    if not given:
        return canvas.note(ax, canvas.TOO_FEW if found else "The validation has no periods.")
    ax, places = canvas.axes(ax), list(given)
    values, lows, highs = zip(*(dict(each).values() for each in given.values()), strict=True)
    ax.vlines(places, lows, highs, color=BLUE, linewidth=1.2)
    ax.plot(places, values, "o-", color=BLUE, markersize=4, linewidth=1, label="Each period")
    if (right := RIGHT.get(column.key)) is not None:
        ax.axhline(right, color=GREY, linestyle="--", linewidth=1, label="Right")
    elif overall := column.of(validation).get(column.key):
        ax.axhline(overall.estimate, color=GREY, linestyle=":", linewidth=1, label="All periods")
    labelled = range(0, len(found), 1 + (len(found) - 1) // _MOST_LABELS)
    names = [validation.periods[at].period.replace(" to ", " to\n") for at in labelled]
    ax.set_xticks(labelled, names, rotation=45, ha="right", rotation_mode="anchor")
    ax.set_xlim(-0.5, len(found) - 0.5)
    canvas.title(ax.xaxis, "Period")
    when = canvas.by_time(validation.outcome, column.horizon)
    canvas.title(ax.yaxis, column.heading + when, grid=True)
    canvas.legend(ax)
    return ax
