"""Pictures of the units: the dispatch stack and the commitment chart."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..result import Result
from . import canvas

_THERMAL = ("#7f4f24", "#e69f00", "#f4d58d", "#cc79a7", "#7a6bb0", "#9ca3af", "#d55e00", "#b5a642")
_HYDRO, _RENEWABLE = "#56b4e9", "#2fa37f"
_MOST_SHOWN_WHOLE = 30
_NOTICEABLE = 0.01  # MW


def dispatch(result: Result, ax: Axes | None) -> Figure:
    if result.buses.empty:
        return canvas.nothing("schedule", ax)
    ax = canvas.axes(ax)
    load = result.buses.groupby("period")["load"].sum()
    layers = [(*layer, colour) for layer, colour in zip(_thermal_layers(result), _THERMAL, strict=False)]
    for label, table, column, colour in (
        ("Hydro", result.hydro, "power", _HYDRO),
        ("Renewables", result.renewables, "power", _RENEWABLE),
        ("Shed load", result.buses, "shed", canvas.ALARM),
    ):
        layers.append((label, table.groupby("period")[column].sum(), colour))
    span, top = canvas.edges(load.index), np.zeros(len(load))
    for label, power, colour in layers:
        if (power > _NOTICEABLE).any():
            bottom, top = top, top + power.reindex(load.index, fill_value=0).to_numpy()
            ax.stairs(top, span, baseline=bottom, fill=True, color=colour, linewidth=0, label=label)
    ax.stairs(load, span, baseline=None, color="black", linewidth=1.5, label="Load")
    if (result.hydro["pump"] > _NOTICEABLE).any():
        ax.stairs(top, span, baseline=None, color="black", linestyle=":", label="Load and pumping")
    ax.set_ylim(min(0, load.min()), 1.05 * max(top.max(), load.max(), 1e-3))
    canvas.tidy(ax, "Dispatch", "MW")
    canvas.period_axis(ax, result, load.index)
    canvas.legend(ax, reverse=True)
    return canvas.figure_of(ax)


def _thermal_layers(result: Result) -> list[tuple[str, pd.Series]]:
    """Base load first: each unit that runs or, where those are many, three kinds of duty."""
    if result.thermal.empty:
        return []
    power = canvas.wide(result.thermal, "unit", "power")
    runs = power.max() > _NOTICEABLE
    duty = canvas.wide(result.thermal, "unit", "on")[power.columns].mean()
    if runs.sum() <= len(_THERMAL):
        order = np.lexsort((-power.sum(), -duty))
        return [(canvas.plain(name), power[name]) for name in power.columns[order] if runs[name]]
    groups = {
        "always on": duty == 1,
        "mostly on": (duty >= 0.5) & (duty < 1),
        "mostly off": (duty > 0) & (duty < 0.5),
    }
    return [
        (f"Thermal, {label} ({rows.sum():,})", power.loc[:, rows].sum(axis=1))
        for label, rows in groups.items()
    ]


def commitment(result: Result, ax: Axes | None) -> Figure:
    if result.thermal.empty:
        return canvas.nothing("thermal schedule", ax)
    on = canvas.wide(result.thermal, "unit", "on") > 0.5
    power = canvas.wide(result.thermal, "unit", "power")
    p_max = canvas.limit(result, "thermal", "upper", power.columns)
    scale = "p_max" if p_max.notna().all() else "the unit's peak"
    loading = (100 * power / p_max.fillna(power.max())).fillna(0).clip(0, 100).where(on)
    always, never = on.all(), ~on.any()
    title = "Commitment"
    if len(on.columns) > _MOST_SHOWN_WHOLE:
        switching = ~always & ~never
        if switching.any():
            loading = loading.loc[:, switching]
            title += f": {switching.sum():,} start or stop; {always.sum():,} always on and "
            title += f"{never.sum():,} never on are not shown"
        elif always.any():
            loading = loading.loc[:, always]
            title += f": {always.sum():,} always on; {never.sum():,} never on are not shown"
    shown = loading.notna()
    loading = loading.iloc[:, np.lexsort((-loading.sum(), shown.to_numpy().argmax(axis=0), -shown.sum()))]
    named = loading.shape[1] <= canvas.MOST_NAMED_ROWS
    ax = canvas.axes(ax, canvas.chart_height(loading.shape[1]) if named else 7)
    canvas.chart(ax, result, loading, title, 100, label=f"% of {scale}; white is off")
    if not named:
        ax.set_ylabel("Units, by time on")
    return canvas.figure_of(ax)
