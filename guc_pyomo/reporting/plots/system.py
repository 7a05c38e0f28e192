"""Pictures of the system: reservoirs, stores, lines and prices."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from guc_pyomo.reporting.plots import canvas
from guc_pyomo.results.result import Result

_MOST_PANELS = 20
_MOST_LINES = 30
_MOST_BUSES = 6
_STILL = 1e-3  # hm3 or MWh
_FULL = 99.9  # % of capacity


def reservoirs(result: Result) -> Figure:
    if result.hydro.empty:
        return canvas.nothing("reservoirs")
    return _levels(
        result, canvas.wide(result.hydro, "reservoir", "volume"), "reservoir", "Reservoir volumes", "hm³"
    )


def storage(result: Result) -> Figure:
    if result.storage.empty:
        return canvas.nothing("storage")
    return _levels(
        result, canvas.wide(result.storage, "storage", "energy"), "storage", "Stored energy", "MWh"
    )


def _levels(result: Result, level: pd.DataFrame, kind: str, what: str, unit: str) -> Figure:
    low, high = (canvas.limit_by_period(result, kind, side, level) for side in ("lower", "upper"))
    panels = [(canvas.plain(name, 22), level[name], low[name], high[name]) for name in level.columns]
    title = f"{what} at the end of each period ({unit}); limits within view are dashed"
    if len(panels) > _MOST_PANELS:
        most = np.argsort((level.min() - level.max()).to_numpy(), kind="stable")[: _MOST_PANELS - 1]
        total = (
            f"All {len(panels):,}",
            level.sum(axis=1),
            low.sum(axis=1, skipna=False),
            high.sum(axis=1, skipna=False),
        )
        panels = [total, *(panels[i] for i in most)]
        title = f"{what} ({unit}): the total, and the {len(most)} that move most; limits are dashed"
    figure, grid = canvas.panels(result, title, [name for name, *_ in panels], level.index)
    for ax, (_, series, *limits) in zip(grid, panels, strict=True):
        ax.plot(series.index, series, color=canvas.COLOURS[0], marker="o" if len(series) < 13 else "")
        if series.notna().any():
            bottom = series.min()
            top = series.max()
            if top - bottom < _STILL:  # then its place between the limits is all there is to see
                bottom = np.nanmin([bottom, limits[0].min()])
                top = np.nanmax([top, limits[1].max()])
            margin = max(0.12 * (top - bottom), 1e-4 * top, _STILL)
            ax.set_ylim(bottom - margin, top + margin)
        for limit in limits:
            canvas.draw_limit(ax, limit)
    return figure


def lines(result: Result, ax: Axes | None) -> Figure:
    if result.lines.empty:
        return canvas.nothing("lines", ax)
    flow = canvas.wide(result.lines, "line", "flow").abs()
    capacity = canvas.limit_by_period(result, "line", "upper", flow)
    limited = (capacity > 0).any()
    table = (100 * flow / capacity.where(capacity > 0)).loc[:, limited] if limited.any() else flow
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
        span = canvas.edges(table.index)
        low = table.min(axis=1)
        high = table.max(axis=1)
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
    drawn = pd.concat(tables.values(), axis=1)
    canvas.scale_for_spikes(ax, drawn.median(axis=1), drawn)
    canvas.legend(ax)
    return canvas.figure_of(ax)
