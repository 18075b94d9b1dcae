"""A metric at each site, and what a new site can expect."""

from matplotlib.axes import Axes

from brp_gable.errors import DataError
from brp_gable.outcomes import OUTCOME_TYPES
from brp_gable.plot import canvas
from brp_gable.plot.canvas import BLUE, GREEN, GREY, INK, VERMILION, Label, row_axes
from brp_gable.text.metrics import HEADLINES, METRICS, Column
from brp_gable.text.values import shortened
from brp_gable_schemas.base import Estimate
from brp_gable_schemas.validation import Validation

# The value that is right, for the metrics that have one.
RIGHT = {"calibration_slope": 1, "calibration_intercept": 0, "observed_over_expected": 1}


@canvas.documented_plot
def sites(
    validation: Validation,
    metric: str | None = None,
    horizon: float | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw a forest plot: a metric at each site, its average, and the range for a new site.

    Parameters
    ----------
    validation : Validation
        One that was given `site`.
    metric : str, optional
        "auc", "concordance", "r2", "calibration_slope", "calibration_intercept" or
        "observed_over_expected". By default the first that the outcome has.
    horizon : float, optional
        For a metric that depends on one. By default the last.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from brp_gable import BRPGableRegressor, plot, validate
    >>> X, y = load_diabetes(return_X_y=True)
    >>> site = [f"Clinic {row % 4}" for row in range(len(y))]
    >>> result = validate(BRPGableRegressor(method="gable"), X, y, site=site)
    >>> plot.sites(result, "calibration_slope").has_data()
    True
    """
    _, metric, horizon = column = chosen_column(validation, metric, horizon)
    by_site = {site.site: column.of(site).get(metric) for site in validation.sites}
    given = {name: estimate for name, estimate in by_site.items() if estimate}
    if not given:
        return canvas.note(ax, canvas.TOO_FEW if by_site else "The validation has no sites.")
    rows = [
        (name, estimate, colour, marker)
        for each in validation.across_sites
        if (each.metric, each.horizon) == (metric, horizon)
        for name, estimate, colour, marker in (
            ("A new site", each.new_site, VERMILION, ""),
            ("Average site", each.average, INK, "D"),
        )
    ]
    pooled = len(rows)
    for site in (site for site in validation.sites if site.site in given):
        rows.append((shortened(site.site, 40), given[site.site], BLUE, "s"))
        if site.comparison and (theirs := column.of(site.comparison).get(metric)):
            label = f"{shortened(site.site, 20)}: {shortened(site.comparison.name, 22)}"
            rows.append((label, theirs, GREEN, "o"))
    ax, room = row_axes(ax, [Label(row[0]) for row in rows], 0.22)
    for row, (_, estimate, colour, marker) in enumerate(rows[:room]):
        width = 1.2 if marker else 5
        ax.hlines(row, estimate.low or 0, estimate.high or 0, color=colour, linewidth=width)
        ax.plot(estimate.estimate, row, marker=marker, color=colour, markersize=5)
    if pooled:
        ax.axhline(pooled - 0.5, color=GREY, linewidth=0.6)
    if (right := RIGHT.get(metric)) is not None:
        ax.axvline(right, color=GREY, linestyle="--", linewidth=1)
    ax.set_xlim(_limits([row[1] for row in rows], [row[1] for row in rows[pooled:]], right))
    canvas.title(ax.xaxis, column.heading + canvas.by_time(validation.outcome, horizon), grid=True)
    return ax


def _limits(drawn: list[Estimate], own: list[Estimate], right: float | None) -> tuple[float, float]:
    """The range from three sites can be so wide that it would squeeze them into a line."""
    every, sites = (
        [end for end in (right, *(end for each in some for _, end in each)) if end is not None]
        for some in (drawn, own)
    )
    span = max(sites) - min(sites) or 1.0
    lowest, highest = max(min(every), min(sites) - span), min(max(every), max(sites) + span)
    return lowest - 0.04 * span, highest + 0.04 * span


def chosen_column(validation: Validation, metric: str | None, horizon: float | None) -> Column:
    metric = metric or OUTCOME_TYPES[validation.outcome.type].headline_metric
    times = [part.horizon for part in validation.horizons if metric in part.metrics]
    if metric not in (*HEADLINES, *RIGHT) or (
        validation.metrics and not times and metric not in validation.metrics
    ):
        raise DataError("invalid_option", f"The plot cannot be drawn by the metric '{metric}'.")
    if horizon is not None and horizon not in times:
        raise DataError("invalid_horizon", f"The validation has no '{metric}' at that horizon.")
    return Column(
        METRICS[metric].name, metric, max(times) if times and horizon is None else horizon
    )
