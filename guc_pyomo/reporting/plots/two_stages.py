"""Pictures of real time against the day-ahead plan."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from guc_pyomo.reporting.plots.canvas import (
    COLOURS,
    MUTED,
    axes,
    edges,
    figure_of,
    legend,
    nothing,
    period_axis,
    picture,
    plain,
    scale_for_spikes,
    tidy,
)
from guc_pyomo.reporting.real_time import both_stages
from guc_pyomo.results.result import Result


def _draw(ax: Axes, result: Result, series: tuple[pd.Series, pd.Series], labels: tuple[str, str]) -> None:
    for values, label, colour in zip(series, labels, (MUTED, COLOURS[0]), strict=True):
        ax.stairs(values, edges(values.index), baseline=None, color=colour, label=label)
    period_axis(ax, result, series[0].index)
    legend(ax)


def forecast_errors(result: Result) -> Figure:
    if not isinstance(result.day_ahead, Result) or not result.has("buses"):
        return nothing("day-ahead stage")
    planned, actual = both_stages(result)
    titles = {"load": "Load"} | (
        {"available": "Renewable power available"} if result.has("renewables") else {}
    )
    figure = picture(2.6 * len(titles))
    for k, (column, title) in enumerate(titles.items(), start=1):
        tidy(ax := figure.add_subplot(len(titles), 1, k), title, "MW")
        _draw(ax, result, (planned[column], actual[column]), ("Forecast", "Actual"))
    return figure


def two_prices(result: Result, ax: Axes | None) -> Figure:
    if not isinstance(result.day_ahead, Result) or not result.has("buses"):
        return nothing("day-ahead stage", ax)
    planned, actual = both_stages(result)
    ax = axes(ax)
    tidy(ax, "Load-weighted price", f"{plain(result.currency)}/MWh" if result.currency else "Per MWh")
    _draw(ax, result, (planned["price"], actual["price"]), ("Day-ahead", "Real-time"))
    drawn = pd.concat([planned["price"], actual["price"]])
    scale_for_spikes(ax, drawn, drawn)
    return figure_of(ax)
