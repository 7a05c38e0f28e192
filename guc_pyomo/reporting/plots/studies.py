"""Pictures that compare: two results, the variants of a sweep, or chosen days with their whole horizon."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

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
    tidy,
)
from guc_pyomo.results.result import Result
from guc_pyomo.results.totals import spread

_MOST_BARS = 12
_MOST_PANELS = 12
_PLAIN_NUMBER = FuncFormatter(lambda value, _: f"{round(value, 9) + 0.0:,.10g}")


def changes(table: pd.DataFrame, title: str, ax: Axes | None) -> Figure:
    """A bar for each of the largest changes in a table of a Difference."""
    shown = table["change"].dropna()
    shown = shown[shown.abs() > 1e-6].iloc[:_MOST_BARS]
    if shown.empty:
        return nothing(f"change in {title[0].lower()}{title[1:]}", ax)
    ax = axes(ax, 1.2 + 0.3 * len(shown))
    places = -np.arange(len(shown))
    bars = ax.barh(places, shown, color=np.where(shown > 0, COLOURS[0], COLOURS[1]))
    ax.bar_label(bars, [f"{x:+,.0f}" if abs(x) >= 100 else f"{x:+.3g}" for x in shown], padding=3, fontsize=8)
    tidy(ax, f"{title}: the variant less the base")
    ax.set_yticks(places, [plain(name) for name in shown.index])
    ax.grid(visible=False)
    ax.axvline(0, color=MUTED, linewidth=0.8)
    ax.use_sticky_edges = False
    ax.margins(x=0.15)
    ax.xaxis.set_major_formatter(_PLAIN_NUMBER)
    return figure_of(ax)


def sweep_lines(
    lines: Mapping[str, pd.DataFrame], title: str, labels: tuple[str, str], ax: Axes | None
) -> Figure:
    """A line for each table, whose columns are x and y, and may be low and high for a band round it."""
    if all(line["y"].isna().all() for line in lines.values()):
        return nothing(labels[1], ax)
    ax = axes(ax)
    for k, (name, line) in enumerate(lines.items()):
        colour = COLOURS[k % len(COLOURS)]
        x = line["x"] if line["x"].dtype.kind in "fiu" else line["x"].map(plain)
        ax.plot(x, line["y"], marker="o", color=colour, label=plain(name, 48))
        if "low" in line:
            ax.fill_between(x, line["low"], line["high"], color=colour, alpha=0.2, linewidth=0)
            ax.vlines(x, line["low"], line["high"], color=colour, alpha=0.5)
    tidy(ax, title, plain(labels[1], 60))
    ax.set_xlabel(plain(labels[0]))
    if len(lines) > 1:
        legend(ax)
    return figure_of(ax)


def frontier(lines: Mapping[str, pd.DataFrame], currency: str, ax: Axes | None) -> Figure:
    """The expected cost against the CVaR. Each table has those two columns, and `x`, which labels a point."""
    if all(line["cvar"].isna().all() for line in lines.values()):
        return nothing("scenarios", ax)
    ax = axes(ax)
    for k, (name, line) in enumerate(lines.items()):
        known = line.dropna(subset="cvar")
        ax.plot(
            known["cvar"],
            known["expected_cost"],
            "o-",
            color=COLOURS[k % len(COLOURS)],
            label=plain(name, 48),
        )
        for _, same in known.groupby([known["cvar"].round(2), known["expected_cost"].round(2)]):
            point = same["cvar"].iloc[0], same["expected_cost"].iloc[0]
            text = plain(", ".join(f"{x:g}" if isinstance(x, float) else str(x) for x in same["x"]))
            ax.annotate(text, point, xytext=(6, 6), textcoords="offset points", fontsize=9)
    money = f" ({plain(currency)})" if currency else ""
    tidy(ax, "The frontier of expected cost against risk", f"Expected cost{money}")
    ax.set_xlabel(f"CVaR: the mean cost of the dearest scenarios{money}")
    ax.xaxis.set_major_formatter(_PLAIN_NUMBER)
    ax.margins(0.12)
    if len(lines) > 1:
        legend(ax)
    return figure_of(ax)


def duration_curves(curves: Mapping[str, np.ndarray]) -> Figure:
    """A panel for each series. Its two rows are the curve of the whole horizon, and that of the days."""
    if not curves:
        return nothing("series that vary")
    shown = list(curves.items())[:_MOST_PANELS]
    columns = min(3, len(shown))
    rows = -(-len(shown) // columns)
    figure = picture(0.9 + 2.0 * rows)
    for k, (name, (whole, days)) in enumerate(shown, start=1):
        ax = figure.add_subplot(rows, columns, k)
        shares = np.linspace(0, 100, len(whole))
        ax.plot(shares, whole, color=MUTED, label="The whole horizon")
        ax.plot(shares, days, color=COLOURS[0], label="The weighted days")
        tidy(ax, plain(name))
    figure.supxlabel("Share of the time in which the level is exceeded (%)", fontsize=10)
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=2, frameon=False
    )
    return figure


def redispatch(result: Result, ax: Axes | None) -> Figure:
    """The power that was moved up and down, stacked by category."""
    if not result.has("redispatch"):
        return nothing("redispatch", ax)
    moves = result.redispatch.merge(result.accounts[["table", "device", "category"]], how="left")
    is_load = moves["table"] == "load"
    fallback = moves["device"].where(is_load, moves["table"]).str.capitalize()
    moves["label"] = moves["category"].fillna("").where(lambda text: text != "", fallback)
    periods = pd.Index(np.sort(result.buses["period"].unique()))
    up, down = (spread(moves, "label", side).reindex(periods, fill_value=0.0) for side in ("up", "down"))
    ax = axes(ax)
    top, bottom = np.zeros((2, len(periods)))
    for k, label in enumerate(name for name in up if (up[name] + down[name]).any()):
        style: dict[str, Any] = {
            "fill": True,
            "color": COLOURS[k % len(COLOURS)],
            "alpha": 1 - 0.4 * (k // len(COLOURS) % 2),
        }
        ax.stairs(top + up[label], edges(periods), baseline=top, label=plain(label), **style)
        ax.stairs(bottom - down[label], edges(periods), baseline=bottom, **style)
        top = top + up[label].to_numpy()
        bottom = bottom - down[label].to_numpy()
    ax.axhline(0, color="black", linewidth=0.8)
    ax.use_sticky_edges = False
    tidy(ax, f"Redispatch: {result.period_hours * top.sum():,.0f} MWh are moved up", "Change in power (MW)")
    period_axis(ax, result, periods)
    if ax.get_legend_handles_labels()[0]:
        legend(ax)
    return figure_of(ax)
