"""Pictures of links, reserves and congestion, and of any component's schedule."""

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from guc_pyomo.components.component import Component
from guc_pyomo.components.registry import registered
from guc_pyomo.reporting.plots import canvas
from guc_pyomo.results.result import Result
from guc_pyomo.validator.reserves import EDIT

_MOST_PANELS = 12
_MOST_LIMITS = 30


def devices(result: Result, table: str) -> Figure:
    """A panel for each device, with each of its variables."""
    component = _component(table)
    frame = getattr(result, table)
    if frame.empty:
        return canvas.nothing(component.title.lower())
    series = {name: canvas.wide(frame, component.key, name) for name in component.variables}
    first = next(iter(series.values()))
    shown = first.iloc[:, np.sort(np.argsort(-first.abs().sum().to_numpy(), kind="stable")[:_MOST_PANELS])]
    limits = [canvas.limit_by_period(result, component.kind, side, shown) for side in ("lower", "upper")]
    title = f"{component.title}: {', '.join(series)}"
    title += f", of the {_MOST_PANELS} largest of {first.shape[1]:,}" * (shown.shape != first.shape)
    title += "; limits are dashed" * bool(limits[1].notna().any(axis=None))
    figure, grid = canvas.panels(result, title, [canvas.plain(name, 22) for name in shown], shown.index)
    for ax, name in zip(grid, shown.columns, strict=True):
        for limit in limits:
            canvas.draw_limit(ax, limit[name])
        for (label, values), colour in zip(series.items(), cycle(canvas.COLOURS)):
            ax.stairs(
                values[name],
                canvas.edges(values.index),
                baseline=None,
                color=colour,
                linewidth=1.8,
                label=label,
            )
        ax.use_sticky_edges = False
        ax.autoscale(axis="y")
    if len(series) > 1:
        figure.legend(*grid[0].get_legend_handles_labels(), loc="outside right upper", frameon=False)
    return figure


def _component(table: str) -> Component:
    known = {component.output: component for component in registered() if component.variables}
    if table not in known:
        raise ValueError(f"{table!r} is not a table of devices; those are: {', '.join(known)}")
    return known[table]


def requirements(result: Result) -> pd.DataFrame:
    """MW by period of each product that is ever required."""
    names = pd.Index(result.limits.loc[result.limits["kind"] == "reserve", "name"])
    periods = pd.Index(np.sort(result.buses["period"].unique()))
    required = canvas.limit_by_period(result, "reserve", "lower", pd.DataFrame(0.0, periods, names))
    return required.loc[:, (required > 0).any()]


def contributions(result: Result, product: str, periods: pd.Index) -> pd.DataFrame:
    """MW by period: what each kind of device gives to a product or to those that count toward it."""
    rows = result.limits[result.limits["kind"] == "reserve"]
    parts = [product]
    for part in parts:
        parts += [name for name in rows.loc[rows["category"] == part, "name"] if name not in parts]
    awards = result.reserve_awards
    short = result.shortfalls
    awards = awards[awards["product"].isin(parts)]
    given = {
        c.title: awards[awards["table"] == c.table].groupby("period")["reserve"].sum() for c in registered()
    }
    given["Added by an edit"] = awards[awards["table"] == EDIT].groupby("period")["reserve"].sum()
    given["Shortfall"] = short[short["product"] == product].groupby("period")["shortfall"].sum()
    return pd.DataFrame({label: mw for label, mw in given.items() if len(mw)}).reindex(periods).fillna(0.0)


def reserves(result: Result) -> Figure:
    required = requirements(result)
    if required.empty:
        return canvas.nothing("reserve requirements")
    title = "Reserves (MW): who gives them, against what is required"
    title += f"; the first {_MOST_PANELS} of {required.shape[1]:,}" * (required.shape[1] > _MOST_PANELS)
    names = required.columns[:_MOST_PANELS]
    span = canvas.edges(required.index)
    figure, grid = canvas.panels(result, title, [canvas.plain(name, 22) for name in names], required.index)
    colours = {c.title: c.colour or "#e69f00" for c in registered()} | {"Shortfall": canvas.ALARM}
    colours["Added by an edit"] = "#6c757d"
    handles = {}
    for ax, name in zip(grid, names, strict=True):
        top = np.zeros(len(required))
        for label, mw in contributions(result, name, required.index).items():
            base = top
            top = top + mw.to_numpy()
            handles[str(label)] = ax.stairs(
                top, span, baseline=base, fill=True, color=colours[str(label)], linewidth=0
            )
        handles["Required"] = ax.stairs(required[name], span, baseline=None, color="black", linewidth=1.5)
        ax.set_ylim(0, 1.08 * max(required[name].max(), min(top.max(), 3 * required[name].max())))
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=6, frameon=False, fontsize=9)
    return figure


def binding_limits(result: Result) -> pd.DataFrame:
    """The congestion table, with a name for each pair of a line and a contingency."""
    rows = result.congestion
    after = rows["contingency"].fillna("").astype(str)
    names = rows["line"] + (" after " + after).where(after != "", "")
    return rows.assign(name=names, price=rows["price"].abs())


def congestion(result: Result, ax: Axes | None) -> Figure:
    if result.congestion.empty:
        return canvas.nothing("congestion", ax)
    price = binding_limits(result).pivot_table("price", "period", "name", "sum")
    periods = price.index.union(pd.Index(result.buses["period"].unique()))
    price = price.reindex(range(int(periods.min()), int(periods.max()) + 1))
    shown = price[price.sum().sort_values(ascending=False, kind="stable").index[:_MOST_LIMITS]]
    title = "Congestion: the limits that bind"
    title += f", the {_MOST_LIMITS} dearest of {price.shape[1]:,}" * (shown.shape != price.shape)
    ax = canvas.axes(ax, canvas.chart_height(shown.shape[1]))
    label = f"Price ({canvas.plain(result.currency)} per MWh)".replace("( ", "(")
    canvas.chart(ax, result, shown, title, max(1e-9, shown.max().max()), label=label)
    return canvas.figure_of(ax)
