"""Pictures of the system: reservoirs, lines and prices."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..result import Result
from . import canvas

_MOST_PANELS, _MOST_LINES, _MOST_BUSES = 20, 30, 6
_STILL = 1e-3  # hm3
_FULL = 99.9  # % of capacity


def reservoirs(result: Result) -> Figure:
    if result.hydro.empty:
        return canvas.nothing("reservoirs")
    volume = canvas.wide(result.hydro, "reservoir", "volume")
    low, high = (canvas.limit(result, "reservoir", side, volume.columns) for side in ("lower", "upper"))
    panels = [(canvas.plain(name, 22), volume[name], low[name], high[name]) for name in volume.columns]
    title = "Reservoir volumes at the end of each period (hm³); limits within view are dashed"
    if len(panels) > _MOST_PANELS:
        most = np.argsort((volume.min() - volume.max()).to_numpy(), kind="stable")[: _MOST_PANELS - 1]
        total = (f"All {len(panels):,}", volume.sum(axis=1), low.sum(skipna=False), high.sum(skipna=False))
        panels = [total, *(panels[i] for i in most)]
        title = f"Reservoir volumes (hm³): the total, and the {len(most)} that move most; limits are dashed"
    columns = len(panels) if len(panels) <= 3 else 2 if len(panels) == 4 else 3 if len(panels) <= 9 else 4
    rows = math.ceil(len(panels) / columns)
    figure = canvas.picture(max(3.0, 0.8 + 1.55 * rows))
    figure.suptitle(title, x=0.01, ha="left", fontsize=11)
    for i, (name, series, *limits) in enumerate(panels):
        ax = figure.add_subplot(rows, columns, i + 1)
        ax.plot(series.index, series, color=canvas.COLOURS[0], marker="o" if len(series) < 13 else "")
        if series.notna().any():
            bottom, top = series.min(), series.max()
            if top - bottom < _STILL:  # then its place between the limits is all there is to see
                bottom, top = np.nanmin([bottom, *limits]), np.nanmax([top, *limits])
            margin = max(0.12 * (top - bottom), 1e-4 * top, _STILL)
            ax.set_ylim(bottom - margin, top + margin)
        for level in filter(math.isfinite, limits):
            ax.axhline(level, color=canvas.ALARM, linestyle="--", linewidth=0.9)
        canvas.tidy(ax)
        canvas.period_axis(ax, result, volume.index, ticks=12 if columns == 1 else 5)
        ax.set_title(name, loc="left", fontsize=9)
        ax.locator_params(axis="y", nbins=4)
        ax.tick_params(labelsize=8)
        if i < len(panels) - columns:
            ax.set_xlabel("")
    return figure


def lines(result: Result, ax: Axes | None) -> Figure:
    if result.lines.empty:
        return canvas.nothing("lines", ax)
    flow = canvas.wide(result.lines, "line", "flow").abs()
    capacity = canvas.limit(result, "line", "upper", flow.columns)
    limited = capacity > 0
    table = 100 * flow.loc[:, limited] / capacity[limited] if limited.any() else flow
    table = table.iloc[:, np.lexsort((-table.mean(), -table.max().round(1)))[:_MOST_LINES]]
    title = "Line loading" if limited.any() else "Line flows"
    if table.shape[1] < flow.shape[1]:
        title += f": the {table.shape[1]} most loaded of {flow.shape[1]:,}"
    ax = canvas.axes(ax, canvas.chart_height(table.shape[1]))
    if limited.any():
        canvas.chart(ax, result, table, title, _FULL, label="% of capacity; red is full", extend="max")
    else:
        canvas.chart(ax, result, table, title, max(1.0, table.max().max()), label="MW, either way")
    return canvas.figure_of(ax)


def price_tables(result: Result) -> dict[str, pd.DataFrame]:
    """Each kind of price that the result has, by period and bus."""
    fixed = result.buses if result.buses["price"].notna().any() else result.prices
    kinds = (("Commitment fixed", fixed, "price"), ("Convex hull", result.prices, "convex_hull_price"))
    return {
        label: canvas.wide(table, "bus", column).dropna(axis=1, how="all")
        for label, table, column in kinds
        if np.isfinite(table[column].astype(float)).any()
    }


def prices(result: Result, ax: Axes | None) -> Figure:
    tables = price_tables(result)
    if not tables:
        return canvas.nothing("prices", ax)
    ax = canvas.axes(ax, 3.6)
    for kind, (label, table) in enumerate(tables.items()):
        span, low, high = canvas.edges(table.index), table.min(axis=1), table.max(axis=1)
        style = "--" if label == "Convex hull" else "-"
        if np.allclose(low, high, rtol=1e-3, equal_nan=True):
            curves = [(label, low, canvas.COLOURS[kind])]
        elif table.shape[1] <= _MOST_BUSES and kind == 0:
            named = (f"{canvas.plain(bus, 20)}, {label.lower()}" for bus in table.columns)
            curves = list(zip(named, (table[bus] for bus in table.columns), canvas.COLOURS, strict=False))
        else:
            colour = canvas.COLOURS[0] if kind == 0 else "black"
            band = f"{label}, range of {table.shape[1]:,} buses"
            ax.stairs(high, span, baseline=low, fill=True, color=colour, alpha=0.15, linewidth=0, label=band)
            curves = [(f"{label}, median", table.median(axis=1), colour)]
        for name, series, colour in curves:
            colour = "black" if kind else colour
            ax.stairs(series, span, baseline=None, color=colour, linestyle=style, linewidth=1.5, label=name)
        canvas.period_axis(ax, result, table.index)
    ax.use_sticky_edges = False
    ax.autoscale(axis="y")
    canvas.tidy(ax, "Energy prices", f"{canvas.plain(result.currency)} per MWh".strip())
    canvas.legend(ax)
    return canvas.figure_of(ax)
