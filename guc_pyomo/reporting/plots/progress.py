"""Pictures of a solve's progress: one result by iteration, or several side by side."""

from collections.abc import Mapping
from itertools import cycle, groupby

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from guc_pyomo.reporting.plots import canvas
from guc_pyomo.results.general import ModelResult
from guc_pyomo.results.result import Result

_BOUND = canvas.COLOURS[0]
_COST = canvas.COLOURS[5]
_MOST_MARKED = 30
_LOG_PANELS = {"gap": "Gap (%)", "infeasibility": "Infeasibility", "penalty": "Penalty"}


def _numbers(history: pd.DataFrame, column: str) -> np.ndarray:
    values = history[column].to_numpy(dtype=float, na_value=np.nan)
    return np.where(np.isfinite(values), values, np.nan)


def _cost_label(currency: str) -> str:
    return f"Cost ({canvas.plain(currency)})" if currency else "Cost"


def convergence(result: Result) -> Figure:
    history = result.history
    if history.empty:
        return canvas.nothing("history")
    x = _numbers(history, "iteration")
    if not (np.diff(x) > 0).all():  # each phase counted its own
        x = np.arange(1.0, len(history) + 1)
    logs = {column: _numbers(history, column) * (100 if column == "gap" else 1) for column in _LOG_PANELS}
    logs = {column: values for column, values in logs.items() if (values > 1e-9).any()}
    figure = canvas.picture(3.4 + 1.4 * len(logs))
    grid = figure.subplots(1 + len(logs), squeeze=False, sharex=True, height_ratios=[2.2] + [1] * len(logs))
    top, *others = grid[:, 0]
    marker = "o" if len(x) < _MOST_MARKED else ""
    value, bound, cost = (_numbers(history, column) for column in ("value", "lower_bound", "cost"))
    augmented = (history["phase"] == "augmented").to_numpy()
    for part, colour, label in (
        (~augmented, canvas.COLOURS[4], "Dual value"),
        (augmented, canvas.MUTED, "Augmented value (no bound)"),
    ):
        if not np.isnan(value[part]).all():
            top.plot(
                x[part], value[part], ".", color=colour, markersize=4, label=label, rasterized=len(x) > 1000
            )
    for values, colour, label in ((bound, _BOUND, "Lower bound"), (cost, _COST, "Best cost")):
        last = np.flatnonzero(~np.isnan(values))[-1:].tolist()
        top.step(
            x,
            values,
            where="post",
            color=colour,
            label=label,
            marker="o",
            markersize=4,
            markevery=None if marker else last,
        )
    _zoom(top, [bound, cost])
    canvas.tidy(top, "Convergence", _cost_label(result.currency))
    for ax, (column, values) in zip(others, logs.items(), strict=True):
        _draw_logarithmic(ax, x, np.where(values > 1e-9, values, np.nan))
        canvas.tidy(ax, ylabel=_LOG_PANELS[column])
    _shade_phases(list(grid[:, 0]), x, history["phase"])
    canvas.legend(top)
    grid[-1, 0].set_xlabel("Iteration")
    grid[-1, 0].xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    figure.align_ylabels()
    return figure


def _draw_logarithmic(ax: Axes, x: np.ndarray, values: np.ndarray) -> None:
    ax.set_yscale("log")
    ax.set_ylim(
        10 ** np.floor(np.log10(np.nanmin(values) / 1.1)), 10 ** np.ceil(np.log10(np.nanmax(values) * 1.1))
    )
    few = np.isfinite(values).sum() < _MOST_MARKED
    ax.plot(x, values, color="#374151", linewidth=1.2, marker="." if few else "")
    ax.yaxis.set_major_formatter(FuncFormatter(lambda tick, _: f"{tick:,.6g}"))
    ax.yaxis.set_minor_formatter(NullFormatter())


def _shade_phases(panels: list[Axes], x: np.ndarray, phases: pd.Series) -> None:
    colours = dict(zip(phases.astype(str).unique(), cycle(canvas.COLOURS[1:4] + canvas.COLOURS[6:])))
    labelled = set()
    start = 0
    for phase, run in groupby(phases.astype(str)):
        end = start + len(list(run))
        for ax in panels:
            label = None if ax is not panels[0] or phase in labelled else f"Phase: {canvas.plain(phase)}"
            ax.axvspan(
                x[start] - 0.5, x[end - 1] + 0.5, color=colours[phase], alpha=0.12, linewidth=0, label=label
            )
        labelled.add(phase)
        start = end
    if np.isfinite(x).all():
        panels[0].set_xlim(x[0] - 0.5, x[-1] + 0.5)


def _zoom(ax: Axes, curves: list[np.ndarray]) -> None:
    """Keep every curve's end in view, and let first values that are far off run out of the picture."""
    curves = [values for curve in curves if len(values := curve[~np.isnan(curve)])]
    if not curves:
        return
    ends = np.array([curve[-1] for curve in curves])
    every = np.concatenate(curves)
    size = max(np.abs(ends).max(), 1e-9)
    typical = max(float(np.median(np.abs(curve - curve[-1]))) for curve in curves)
    reach = max(8 * np.ptp(ends), 3 * typical, 0.005 * size)
    low, high = max(every.min(), ends.min() - reach), min(every.max(), ends.max() + reach)
    margin = max(0.08 * (high - low), 1e-5 * size)
    ax.set_ylim(low - margin, high + margin)


def bounds(results: Mapping[str, Result | ModelResult], ax: Axes | None, by: str = "seconds") -> Figure:
    """Draw each result's best cost and its bound, against "seconds" or "iteration"."""
    if by not in ("seconds", "iteration"):
        raise ValueError(f'by must be "seconds" or "iteration", not {by!r}')
    ax = canvas.axes(ax)
    is_general = any(isinstance(result, ModelResult) for result in results.values())
    columns = ("objective", "bound") if is_general else ("cost", "lower_bound")
    curves = []
    ends = [result.seconds if by == "seconds" else len(result.history) for result in results.values()]
    for (label, result), end, colour in zip(results.items(), ends, cycle(canvas.COLOURS)):
        x = np.append(_numbers(result.history, by), end)
        for column, style in zip(columns, ("-", "--"), strict=True):
            final = getattr(result, column)
            values = np.append(_numbers(result.history, column), np.nan if final is None else final)
            ax.step(x, values, style, where="post", color=colour, marker="o", markersize=4, markevery=[-1])
            curves.append(values)
        outcome = result.status.replace("_", " ") if result.gap is None else f"gap {max(result.gap, 0):.2%}"
        ax.plot([], [], color=colour, linewidth=5, label=f"{canvas.plain(label)} ({outcome})")
    ax.plot([], [], "-", color=canvas.MUTED, label="Best solution" if is_general else "Best cost")
    ax.plot([], [], "--", color=canvas.MUTED, label="Bound" if is_general else "Lower bound")
    _zoom(ax, curves)
    _scale_for_ends(ax, [end for end in ends if end > 0])
    currencies = {result.currency for result in results.values() if isinstance(result, Result)}
    ylabel = "Objective" if is_general else _cost_label(currencies.pop() if len(currencies) == 1 else "")
    canvas.tidy(ax, "Bounds against time" if by == "seconds" else "Bounds by iteration", ylabel)
    ax.set_xlabel(by.capitalize())
    canvas.legend(ax)
    return canvas.figure_of(ax)


def _scale_for_ends(ax: Axes, ends: list[float]) -> None:
    """Make the horizontal axis logarithmic if one solve is far longer than another."""
    if ends and max(ends) > 20 * min(ends):
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter(FuncFormatter(lambda tick, _: f"{tick:g}"))
        ax.set_xlim(left=min(ends) / 10)
    else:
        ax.set_xlim(left=0)


def bounds_by_case(results: Mapping[tuple[str, str], Result | ModelResult], by: str = "seconds") -> Figure:
    """Draw `bounds` in a panel for each case. A key is a case and a method."""
    cases = list(dict.fromkeys(case for case, _ in results))
    figure = canvas.picture(height=3.6 * max(len(cases), 1))
    for k, name in enumerate(cases, start=1):
        axes = figure.add_subplot(len(cases), 1, k)
        bounds({method: result for (case, method), result in results.items() if case == name}, axes, by)
        axes.set_title(canvas.plain(name, 80), loc="left")
    return figure
