"""Pictures whose size does not grow with the horizon: totals by month, and duration curves."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from guc_pyomo.components.base.pictures import Layer
from guc_pyomo.reporting.plots import canvas
from guc_pyomo.reporting.plots.units import coloured, fewer, layers_of
from guc_pyomo.results.result import Result
from guc_pyomo.results.totals import by_month, spread

_POINTS = 500


def colours_of(result: Result) -> dict[str, str | None]:
    """Those of the dispatch plot, so that a category looks the same in every picture."""
    return {layer.label: layer.colour for layer in coloured(layers_of(result))}


def stacked(
    table: pd.DataFrame, title: str, unit: str, colours: dict[str, str | None], ax: Axes | None = None
) -> Figure:
    """A bar for each row, with a band for each column."""
    ax = canvas.axes(ax, 3.6)
    x = np.arange(len(table))
    top, bottom = np.zeros((2, len(table)))
    order = [*(name for name in colours if name in table), *(name for name in table if name not in colours)]
    layers = [Layer(str(name), table[name], colours.get(str(name))) for name in order if table[name].any()]
    bars = []
    for label, series, colour in coloured(fewer(layers)):
        values = series.to_numpy(dtype=float)
        base = np.where(values < 0, bottom, top)
        alpha = 0.6 if (values <= 0).all() else 1.0
        bars.append(ax.bar(x, values, 0.75, base, color=colour, alpha=alpha, label=canvas.plain(label)))
        top = top + values.clip(min=0)
        bottom = bottom + values.clip(max=0)
    every = -(-len(table) // 13)
    slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if len(table) > 6 else {}
    ax.set_xticks(x[::every], table.index[::every], fontsize=9, **slant)
    ax.set_xlim(-0.5 - max(0, 4 - len(x)) / 2, len(x) - 0.5 + max(0, 4 - len(x)) / 2)
    ax.set_ylim(1.05 * bottom.min(), 1.05 * top.max() or 1)
    canvas.tidy(ax, title, unit)
    if bars:
        canvas.legend(ax, bars[::-1])
    return canvas.figure_of(ax)


def monthly_energy(result: Result) -> pd.DataFrame:
    power = pd.DataFrame({layer.label: layer.power for layer in layers_of(result)})
    return result.period_hours * by_month(result, power)


def monthly_cost(result: Result) -> pd.DataFrame:
    return by_month(result, spread(result.costs, "category", "cost"))


def energy(result: Result, ax: Axes | None) -> Figure:
    if result.buses.empty:
        return canvas.nothing("schedule", ax)
    return stacked(monthly_energy(result), "Energy by month", "MWh", colours_of(result), ax)


def cost(result: Result, ax: Axes | None) -> Figure:
    if result.costs.empty or result.buses.empty:
        return canvas.nothing("costs", ax)
    return stacked(
        monthly_cost(result), "Cost by month", canvas.plain(result.currency), colours_of(result), ax
    )


def system_prices(result: Result) -> pd.DataFrame:
    """By period: the mean price weighted by load, and the extremes where buses differ."""
    buses = result.buses[np.isfinite(result.buses["price"].astype(float))]
    weight = buses["load"].clip(lower=1e-9)
    periods = buses.assign(paid=weight * buses["price"], weight=weight).groupby("period")
    table = pd.DataFrame({"Load-weighted mean": periods["paid"].sum() / periods["weight"].sum()})
    high, low = periods["price"].max(), periods["price"].min()
    return table if np.allclose(high, low) else table.assign(**{"Dearest bus": high, "Cheapest bus": low})


def price_duration(result: Result, ax: Axes | None) -> Figure:
    prices = system_prices(result)
    if prices.empty:
        return canvas.nothing("prices", ax)
    ax = canvas.axes(ax, 3.6)
    # The points crowd towards both ends, where the spikes are.
    shares = (1 - np.cos(np.linspace(0, np.pi, _POINTS))) / 2
    for k, name in enumerate(prices):
        curve = np.quantile(prices[name], 1 - shares, method="inverted_cdf")
        style: dict[str, Any] = {
            "linewidth": 1.1 if k else 2,
            "zorder": 2 if k else 3,
            "color": canvas.COLOURS[k],
        }
        ax.plot(100 * shares, curve, label=name, **style)
    canvas.tidy(ax, "Price duration", f"{canvas.plain(result.currency)} per MWh".strip())
    canvas.scale_for_spikes(ax, prices.iloc[:, 0], prices)
    ax.set_xlim(-0.5, 100.5)
    ax.set_xlabel("% of the time in which the price is higher")
    canvas.legend(ax)
    return canvas.figure_of(ax)


def congested_lines(hours: pd.Series, title: str) -> Figure:
    ax = canvas.axes(None, 1.3 + 0.22 * len(hours))
    ax.barh(range(len(hours)), hours, color=canvas.COLOURS[0])
    canvas.tidy(ax, title)
    ax.grid(False)
    ax.set_yticks(range(len(hours)), [canvas.plain(name) for name in hours.index], fontsize=9)
    ax.invert_yaxis()
    ax.set_xlabel("Hours at a limit, intact or after a contingency")
    return canvas.figure_of(ax)
