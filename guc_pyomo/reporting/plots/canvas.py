"""What the pictures share: figures, axes, colours, and names drawn as plain text."""

import io
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator

from guc_pyomo.results.result import Result
from guc_pyomo.tables.errors import printable

WIDTH = 9.0  # inches
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#7a6bb0", "#8c6d31")
ALARM = "#c1121f"
MUTED = "#6b7280"
_SPIKE = 5
"""Prices past this many times the usual ones put the axis on a logarithmic scale."""
MOST_NAMED_ROWS = 60
_DATED_HOURS = 72
"""Where the case has time stamps, a longer axis shows dates, and a shorter one times of day."""
_ROUND_MINUTES = (5, 15, 30, 60, 120, 180, 360, 720, 1440)


class Picture(Figure):
    """A figure that Jupyter shows without pyplot, which would keep every figure alive and show it twice."""

    def _repr_png_(self) -> bytes:
        out = io.BytesIO()
        self.savefig(out, format="png")
        return out.getvalue()


def picture(height: float) -> Figure:
    return Picture(figsize=(WIDTH, height), layout="constrained")


def axes(ax: Axes | None, height: float = 4.0) -> Axes:
    return ax if ax is not None else picture(height).add_subplot()


def figure_of(ax: Axes) -> Figure:
    figure = ax.figure.figure  # the whole figure, also from within a subfigure
    assert isinstance(figure, Figure)
    return figure


def nothing(what: str, ax: Axes | None = None) -> Figure:
    ax = axes(ax, 1.0)
    ax.set_axis_off()
    ax.text(0.5, 0.5, f"This result has no {what}.", ha="center", color=MUTED, transform=ax.transAxes)
    return figure_of(ax)


def plain(name: object, longest: int = 32) -> str:
    """A name that matplotlib neither reads as mathematics nor hides from a legend."""
    text = printable(str(name))
    if len(text) > longest:
        text = f"{text[: longest // 2]}…{text[-(longest // 2 - 1) :]}"
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def wide(frame: pd.DataFrame, key: str, column: str) -> pd.DataFrame:
    """A long table with a row for each period and a column for each name, in the table's order."""
    table = frame.drop_duplicates(["period", key]).pivot(index="period", columns=key, values=column)
    return table[frame[key].unique()].astype(float).replace([np.inf, -np.inf], np.nan)


def limit(result: Result, kind: str, side: str, names: pd.Index) -> pd.Series:
    """The lower or upper limit of each of `names`, NaN where there is none."""
    rows = result.limits[result.limits["kind"] == kind].drop_duplicates("name")
    return rows.set_index("name")[side].astype(float).reindex(names).replace([np.inf, -np.inf], np.nan)


def limit_by_period(result: Result, kind: str, side: str, like: pd.DataFrame) -> pd.DataFrame:
    """The same, with the periods and names of a `wide` table."""
    widest = np.broadcast_to(limit(result, kind, side, like.columns).to_numpy(), like.shape)
    table = pd.DataFrame(widest, like.index, like.columns)
    rows = result.period_limits[result.period_limits["kind"] == kind]
    return wide(rows, "name", side).reindex_like(table).fillna(table) if len(rows) else table


def edges(periods: pd.Index) -> np.ndarray:
    return np.append(periods.to_numpy(dtype=float) - 0.5, periods[-1] + 0.5)


def tidy(ax: Axes, title: str = "", ylabel: str = "") -> None:
    ax.set_title(title, loc="left", fontsize=11)
    ax.set_ylabel(ylabel)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", color="#e5e7eb")
    ax.set_axisbelow(True)
    if ax.get_yscale() == "linear":
        ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{round(value, 9) + 0.0:,.10g}"))


def scale_for_spikes(ax: Axes, typical: Any, drawn: Any) -> None:
    """Keep ordinary prices readable beside spikes, by a scale that is logarithmic beyond the ordinary ones.

    `typical` has the prices that set the linear range, and `drawn` has all. Call this after `tidy`.
    """
    sizes = np.abs(np.asarray(typical, float)).ravel()
    sizes = sizes[np.isfinite(sizes) & (sizes > 1e-6)]
    if not len(sizes):
        return
    usual = np.quantile(sizes, 0.75, method="lower")
    lowest = np.nanmin(np.asarray(drawn, float))
    highest = np.nanmax(np.asarray(drawn, float))
    if max(-lowest, highest) <= _SPIKE * usual:
        return
    linear = 10 ** np.ceil(np.log10(usual))
    formatter = ax.yaxis.get_major_formatter()
    ax.set_yscale("symlog", linthresh=linear, linscale=2)
    ax.set_ylim(1.3 * min(lowest, 0) - 0.05 * linear, 1.3 * max(highest, 0) + 0.05 * linear)
    ax.yaxis.set_major_formatter(formatter)
    ax.yaxis.set_major_locator(_ticks_for_spikes(linear))
    title = f"{ax.get_title(loc='left')}; the scale is logarithmic beyond {linear:,g}"
    ax.set_title(title, loc="left", fontsize=11)


def _ticks_for_spikes(linear: float) -> FixedLocator:
    ticks = linear * np.r_[0.25, 0.5, 0.75, 10.0 ** np.arange(9)]
    return FixedLocator([*-ticks[::-1], 0.0, *ticks])


def period_axis(ax: Axes, result: Result, periods: pd.Index, ticks: int = 12) -> None:
    ax.set_xlim(periods[0] - 0.5, periods[-1] + 0.5)
    ax.xaxis.set_major_locator(MaxNLocator(ticks, integer=True, min_n_ticks=1, steps=[1, 2, 4, 6, 10]))
    ax.set_xlabel(f"Period ({result.period_hours:.3g} h)")
    if "time" in result.buses:
        times = pd.to_datetime(result.buses.groupby("period")["time"].first(), errors="coerce").dropna()
        times = times.loc[periods[0] : periods[-1]]
        is_long = (periods[-1] - periods[0]) * result.period_hours > _DATED_HOURS
        if len(times):
            labels = _dates(times, ticks) if is_long else _clock_times(times, ticks, result.period_hours)
            ax.set_xticks(labels.index - 0.5, labels)
            ax.set_xlabel("Date" if is_long else "Time")


def _dates(times: pd.Series, ticks: int) -> pd.Series:
    """[period]: a label for the start of some days, or of some months."""
    days = times[~times.dt.date.duplicated()]
    days = days[~days.dt.strftime("%Y-%m").duplicated()] if len(days) > 90 else days
    return days.iloc[:: -(-len(days) // ticks)].dt.strftime("%d %b")


def _clock_times(times: pd.Series, ticks: int, period_hours: float) -> pd.Series:
    """[period]: a label for some round times of day. The first of each day has its date too."""
    least = len(times) * period_hours * 60 / ticks
    step = next((minutes for minutes in _ROUND_MINUTES if minutes >= least), _ROUND_MINUTES[-1])
    chosen = times[(60 * times.dt.hour + times.dt.minute) % step == 0]
    if len(chosen) < 2:  # the periods do not start at round times
        chosen = times.iloc[:: -(-len(times) // ticks)]
    return chosen.dt.strftime("%H:%M") + chosen.dt.strftime("\n%d %b").mask(chosen.dt.date.duplicated(), "")


def legend(ax: Axes, handles: list[Any] | None = None) -> None:
    ax.legend(handles=handles, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9)


def panels(result: Result, title: str, names: list[str], periods: pd.Index) -> tuple[Figure, list[Axes]]:
    """A small chart by period for each name."""
    count = len(names)
    columns = count if count <= 3 else 2 if count == 4 else 3 if count <= 9 else 4
    rows = -(-count // columns)
    figure = picture(max(3.0, 0.8 + 1.55 * rows))
    figure.suptitle(title, x=0.01, ha="left", fontsize=11)
    grid = [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
    for i, (ax, name) in enumerate(zip(grid, names, strict=True)):
        tidy(ax)
        period_axis(ax, result, periods, ticks=12 if columns == 1 else 5)
        ax.set_title(name, loc="left", fontsize=9)
        ax.locator_params(axis="y", nbins=4)
        ax.tick_params(labelsize=8)
        if i < count - columns:
            ax.set_xlabel("")
    return figure, grid


def draw_limit(ax: Axes, limit: pd.Series) -> None:
    if limit.notna().any():
        ax.stairs(limit, edges(limit.index), baseline=None, color=ALARM, linestyle="--", linewidth=0.9)


def blues() -> Colormap:
    shades = colormaps["Blues"](np.linspace(0.25, 1, 64))
    return ListedColormap(shades).with_extremes(bad="white", over=ALARM)


def chart_height(rows: int) -> float:
    return float(np.clip(1.3 + 0.16 * rows, 2.4, 1.3 + 0.16 * MOST_NAMED_ROWS))


def chart(ax: Axes, result: Result, table: pd.DataFrame, title: str, top: float, **bar: Any) -> None:
    """A row of coloured cells for each column of `table`; NaN is white."""
    rows = table.shape[1]
    span = edges(table.index)
    extent = (span[0], span[-1], rows + 0.5, 0.5)
    image = ax.imshow(
        table.T, cmap=blues(), vmin=0, vmax=top, aspect="auto", extent=extent, interpolation="none"
    )
    ax.figure.colorbar(image, ax=ax, pad=0.02, fraction=0.03, aspect=30, **bar)
    ax.set_title(title, loc="left", fontsize=11)
    period_axis(ax, result, table.index)
    if rows <= MOST_NAMED_ROWS:
        ax.set_yticks(
            range(1, rows + 1), [plain(name) for name in table.columns], fontsize=8 if rows > 12 else 10
        )
        ax.hlines(np.arange(1.5, rows), span[0], span[-1], color="white", linewidth=1)
        ax.tick_params(axis="y", length=0)
