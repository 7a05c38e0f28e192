"""Pictures of the units: the dispatch stack and the commitment chart."""

from collections.abc import Iterator
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from guc_pyomo.components.base.pictures import Layer
from guc_pyomo.components.registry import registered
from guc_pyomo.reporting.plots import canvas
from guc_pyomo.results.result import Result

_CATEGORIES = {
    "nuclear": "#b5179e", "lignite": "#7f4f24", "coal": "#4b5563", "oil": "#9a3412", "gas": "#e69f00",
    "biomass": "#6a994e", "hydro": "#56b4e9", "wind": "#2fa37f", "solar": "#f7d038",
}  # fmt: skip
_SPARE = ("#0072b2", "#cc79a7", "#7a6bb0", "#b5a642", "#f4a582", "#80cdc1", "#d55e00", "#bdbdbd", "#1b4965")
_MOST_LAYERS = 16
_MOST_SHOWN_WHOLE = 30
_NOTICEABLE = 0.01  # MW


def dispatch(result: Result, ax: Axes | None) -> Figure:
    if result.buses.empty:
        return canvas.nothing("schedule", ax)
    ax = canvas.axes(ax)
    load = result.buses.groupby("period")["load"].sum()
    span = canvas.edges(load.index)
    top = np.zeros(len(load))
    bottom = np.zeros(len(load))
    above, below = [], []
    for label, power, colour in coloured(fewer(layers_of(result))):
        values = power.reindex(load.index, fill_value=0).to_numpy()
        style: dict[str, Any] = {"fill": True, "color": colour, "linewidth": 0, "label": canvas.plain(label)}
        if (values > _NOTICEABLE).any():
            base = top
            top = top + values.clip(min=0)
            above.append(ax.stairs(top, span, baseline=base, **style))
            style["label"] = "_in the legend once"
        if (values < -_NOTICEABLE).any():
            base = bottom
            bottom = bottom + values.clip(max=0)
            below.append(ax.stairs(bottom, span, baseline=base, alpha=0.6, **style))
    above.append(ax.stairs(load, span, baseline=None, color="black", linewidth=1.5, label="Load"))
    unseen = {"pumping": (result.hydro["pump"] > _NOTICEABLE).any(), "link losses": result.has("links")}
    if any(unseen.values()) and (top + bottom - load > _NOTICEABLE).any():
        label = " and ".join(["Load", *(what for what, present in unseen.items() if present)])
        above.append(ax.stairs(top + bottom, span, baseline=None, color="black", linestyle=":", label=label))
    ax.set_ylim(1.1 * min(0, load.min(), bottom.min()), 1.05 * max(top.max(), load.max(), 1e-3))
    canvas.tidy(ax, "Dispatch", "MW")
    canvas.period_axis(ax, result, load.index)
    canvas.legend(ax, [band for band in (*above[::-1], *below) if str(band.get_label())[:1] != "_"])
    return canvas.figure_of(ax)


def layers_of(result: Result) -> list[Layer]:
    """Those of each component, and a modeler's injections. Layers with one label become one."""
    found = [layer for c in registered() if c.always or result.has(c.output) for layer in c.layers(result)]
    for name, rows in result.injections.groupby("name", sort=False):
        found.append(Layer(str(name), rows.groupby("period")["power"].sum()))
    merged: dict[str, Layer] = {}
    for layer in found:
        if earlier := merged.get(layer.label):
            layer = earlier._replace(power=earlier.power.add(layer.power, fill_value=0))
        merged[layer.label] = layer
    return [layer for layer in merged.values() if (layer.power.abs() > _NOTICEABLE).any()]


def fewer(layers: list[Layer]) -> list[Layer]:
    """The smallest categories become one, where there are too many to tell apart."""
    free = [layer for layer in layers if layer.colour is None and layer.power.min() > -_NOTICEABLE]
    small = sorted(free, key=lambda layer: layer.power.sum())[: max(0, len(layers) - _MOST_LAYERS + 1)]
    if len(small) < 2:
        return layers
    labels = {layer.label for layer in small}
    rest = pd.concat([layer.power for layer in small], axis=1)
    other = Layer(f"Other ({len(small):,})", rest.sum(axis=1), "#d1d5db")
    return [*(layer for layer in layers if layer.label not in labels), other]


def coloured(layers: list[Layer]) -> Iterator[Layer]:
    """A well-known fuel gets its usual colour."""
    taken = {layer.colour for layer in layers}
    spare = cycle(_SPARE)
    for layer in layers:
        usual = (c for fuel, c in _CATEGORIES.items() if fuel in layer.label.casefold() and c not in taken)
        colour = layer.colour or next(usual, None) or next(spare)
        taken.add(colour)
        yield layer._replace(colour=colour)


def commitment(result: Result, ax: Axes | None) -> Figure:
    if result.thermal.empty:
        return canvas.nothing("thermal schedule", ax)
    on = canvas.wide(result.thermal, "unit", "on") > 0.5
    power = canvas.wide(result.thermal, "unit", "power")
    p_max = canvas.limit(result, "thermal", "upper", power.columns)
    scale = "p_max" if p_max.notna().all() else "the unit's peak"
    loading = (100 * power / p_max.fillna(power.max())).fillna(0).clip(0, 100).where(on)
    always = on.all()
    never = ~on.any()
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
    low, high = (canvas.limit_by_period(result, "thermal", side, loading) for side in ("lower", "upper"))
    t, row = np.nonzero((((high == 0) | (high < low)) & loading.isna()).to_numpy())
    if len(t):
        ax.barh(row + 1, 1, 1, loading.index[t] - 0.5, color="#d1d5db", linewidth=0)
        ax.set_xlabel(f"{ax.get_xlabel()}; grey is an outage")
    if not named:
        ax.set_ylabel("Units, by time on")
    return canvas.figure_of(ax)
