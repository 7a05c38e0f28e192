"""The picture of an AC dispatch's voltages."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from guc_pyomo.reporting.plots import canvas
from guc_pyomo.results.result import Result

_MOST_BUSES = 8
_LOWEST_SHOWN = 4


def voltage_limits(result: Result, buses: pd.Index) -> pd.DataFrame:
    """Return each bus's v_min and v_max, from the result's record of its case. They may be NaN."""
    record = result.case_values[result.case_values["table"] == "buses"]
    by_column = {
        end: record[record["column"] == end].set_index("device")["value"] for end in ("v_min", "v_max")
    }
    return pd.DataFrame({end: values.reindex(buses) for end, values in by_column.items()})


def voltages(result: Result, ax: Axes | None) -> Figure:
    if "voltage" not in result.buses:
        return canvas.nothing("voltages, which only an AC dispatch gives", ax)
    table = canvas.wide(result.buses, "bus", "voltage")
    limits = voltage_limits(result, table.columns)
    ax = canvas.axes(ax, 3.6)
    if len(table) == 1:
        _by_bus(ax, table.iloc[0], limits)
    else:
        _by_period(ax, table, limits)
        canvas.period_axis(ax, result, table.index)
    ax.use_sticky_edges = False
    ax.autoscale(axis="y")
    canvas.tidy(ax, "Voltages", "Per unit")
    canvas.legend(ax)
    return canvas.figure_of(ax)


def _by_period(ax: Axes, table: pd.DataFrame, limits: pd.DataFrame) -> None:
    """Draw a few buses each. Of many, draw their range and those that sag most."""
    span = canvas.edges(table.index)
    shown = table.columns
    if len(shown) > _MOST_BUSES:
        band = {
            "color": canvas.MUTED,
            "alpha": 0.18,
            "linewidth": 0,
            "label": f"Range of {len(shown):,} buses",
        }
        ax.stairs(table.max(axis=1), span, baseline=table.min(axis=1), fill=True, **band)  # type: ignore[arg-type]
        shown = table.min().nsmallest(_LOWEST_SHOWN).index
    for bus, colour in zip(shown, canvas.COLOURS, strict=False):
        ax.stairs(table[bus], span, baseline=None, color=colour, linewidth=1.5, label=canvas.plain(bus, 20))
    widest = pd.Series([limits["v_min"].min(), limits["v_max"].max()]).dropna()
    label = "Limits" if (limits.nunique() <= 1).all() else "Widest limits"
    if len(widest):
        ax.hlines(widest, span[0], span[-1], color=canvas.ALARM, linestyle="--", linewidth=0.9, label=label)


def _by_bus(ax: Axes, values: pd.Series, limits: pd.DataFrame) -> None:
    """Draw the one period's voltages, from the lowest to the highest."""
    values = values.sort_values()
    places = range(1, len(values) + 1)
    ax.plot(
        places,
        values,
        "o" if len(values) <= canvas.MOST_NAMED_ROWS else "-",
        color=canvas.COLOURS[0],
        label="Voltage",
    )
    for end, label in (("v_min", "Limits"), ("v_max", None)):
        ax.plot(places, limits[end][values.index], "_", color=canvas.ALARM, label=label)
    ax.set_xlabel("Bus, in the order of voltage")
    if len(values) <= canvas.MOST_NAMED_ROWS:
        ax.set_xticks(places, [canvas.plain(bus, 12) for bus in values.index], rotation=90, fontsize=8)
