"""Pictures of a result with scenarios: how far they spread, in any figure, in cost and in shed load."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from guc_pyomo.reporting.plots.canvas import (
    ALARM,
    COLOURS,
    axes,
    edges,
    figure_of,
    legend,
    nothing,
    period_axis,
    plain,
    scale_for_spikes,
    tidy,
)
from guc_pyomo.results.result import Result
from guc_pyomo.results.scenarios import shedding_by_period

_BANDS = (("All scenarios", 0.0, 0.15), ("Middle 90%", 0.05, 0.2), ("Middle 50%", 0.25, 0.35))
"""Each band's label, the probability below it and above it, and its opacity."""


def _quantile(values: np.ndarray, weights: np.ndarray, share: float) -> np.ndarray:
    """[period]: the least value that has this much probability at or below it."""
    order = np.argsort(values, axis=0)
    place = (np.cumsum(weights[order], axis=0) < share - 1e-9).sum(axis=0).clip(max=len(weights) - 1)
    return np.asarray(np.take_along_axis(values, order, axis=0)[place, np.arange(values.shape[1])])


def fan(result: Result, table: str, column: str, device: str | None, ax: Axes | None) -> Figure:
    if not result.has("scenarios") or not result.has(table):
        return nothing(f"scenarios of {table}", ax)
    wide = result.wide(table, column)
    is_price = "price" in column or "value" in column
    if device is not None and device not in wide:
        raise ValueError(f"the table {table} has no device {device!r}")
    series = wide[device] if device is not None else wide.mean(axis=1) if is_price else wide.sum(axis=1)
    frame = series.unstack().reindex(result.scenarios["scenario"]).fillna(0.0)
    values = frame.to_numpy()
    weights = result.scenarios["probability"].to_numpy()
    span = edges(frame.columns)
    ax = axes(ax)
    for label, tail, alpha in _BANDS:
        low, high = (_quantile(values, weights, share) for share in (tail, 1 - tail))
        ax.stairs(high, span, baseline=low, fill=True, color=COLOURS[0], alpha=alpha, label=label)
    ax.stairs(weights @ values, span, baseline=None, color="black", label="Expected")
    what = plain(device) if device is not None else "unweighted mean" if is_price else "total"
    tidy(ax, f"{table.capitalize()}: {column}, {what}")
    if is_price:
        scale_for_spikes(ax, values, values)
    period_axis(ax, result, frame.columns)
    legend(ax)
    return figure_of(ax)


def cost_distribution(result: Result, ax: Axes | None) -> Figure:
    if not result.has("scenarios"):
        return nothing("scenarios", ax)
    rows = result.scenarios.sort_values("cost")
    ax = axes(ax)
    costs = rows["cost"].to_numpy()
    ax.step(
        np.r_[costs[0], costs], np.r_[0, 100 * rows["probability"].cumsum()], where="post", color=COLOURS[0]
    )
    ax.axvline(rows["probability"] @ costs, color="black", linestyle="--", label="Expected cost")
    if result.has("risk"):
        ax.axvline(result.risk["cvar"].iloc[0], color=ALARM, linestyle="--", label="CVaR")
    tidy(ax, "Distribution of cost", "Probability of at most this cost (%)")
    ax.set_xlabel(f"Cost ({plain(result.currency)})" if result.currency else "Cost")
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
    legend(ax)
    return figure_of(ax)


def shedding_risk(result: Result, ax: Axes | None) -> Figure:
    if not result.has("scenarios"):
        return nothing("scenarios", ax)
    table = shedding_by_period(result)
    ax = axes(ax, 3.0)
    ax.stairs(100 * table["probability"], edges(pd.Index(table.index)), fill=True, color=ALARM)
    unserved = result.period_hours * table["expected"].sum()
    tidy(ax, f"Risk of shedding: {unserved:,.1f} MWh are expected to go unserved", "Probability (%)")
    ax.set_ylim(0, max(1.0, 110 * table["probability"].max()))
    period_axis(ax, result, table.index)
    return figure_of(ax)
