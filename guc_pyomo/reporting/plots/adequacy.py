"""Pictures of an adequacy study: when and where the risk lies, how it is spread, and how precise it is."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from guc_pyomo.reporting.plots.canvas import (
    ALARM,
    COLOURS,
    axes,
    chart_height,
    figure_of,
    legend,
    nothing,
    plain,
    tidy,
)
from guc_pyomo.studies.adequacy.estimates import Z_95
from guc_pyomo.studies.adequacy.study import AdequacyStudy
from guc_pyomo.studies.adequacy.tally import Groupings

_MOST_POINTS = 500
_MOST_ZONES = 20
_PLAIN_NUMBERS = FuncFormatter(lambda value, _: f"{value:,.10g}")


def risk(study: AdequacyStudy, ax: Axes | None) -> Figure:
    if not study.by_period["lolp"].any():
        return nothing("shortage", ax)
    groupings = Groupings(study.case)
    months = groupings.labels["month"]
    hours = np.zeros((len(months), 24))
    cells = groupings.group["month"], groupings.labels["hour"][groupings.group["hour"]]
    np.add.at(hours, cells, study.case.period_hours * study.by_period["lolp"].to_numpy())
    ax = axes(ax, chart_height(len(months)) + 0.6)
    image = ax.imshow(hours, cmap="Reds", vmin=0, aspect="auto", extent=(0, 24, len(months) - 0.5, -0.5))
    ax.figure.colorbar(
        image, ax=ax, pad=0.02, fraction=0.03, aspect=30, label="Expected hours with load shed"
    )
    ax.set_title("Risk by month and hour", loc="left", fontsize=11)
    every = -(-len(months) // 24)
    ax.set_yticks(range(0, len(months), every), months[::every])
    ax.set_xticks(range(0, 25, 3))
    ax.set_xlabel("Hour of the day")
    return figure_of(ax)


def distribution(study: AdequacyStudy, ax: Axes | None) -> Figure:
    if study.events.empty:
        return nothing("samples that shed load", ax)
    eue = study.by_sample["eue"].to_numpy()
    amounts, counts = np.unique(eue[eue > 0], return_counts=True)
    shares = 100 * counts[::-1].cumsum()[::-1] / len(eue)
    shown = _spread_out(len(amounts), from_the_end=True)
    ax = axes(ax)
    ax.step(np.r_[0, amounts[shown]], np.r_[shares[0], shares[shown]], where="pre", color=COLOURS[0])
    ax.axvline(eue.mean(), color="black", linestyle="--", label="Mean (EUE)")
    if (bad := np.quantile(eue, 0.95)) > 0:
        ax.axvline(bad, color=ALARM, linestyle=":", label="1 sample in 20")
    ax.set_yscale("log")
    tidy(
        ax,
        f"Unserved energy: {(eue == 0).mean():.1%} of the samples have none",
        "Samples with at least this much (%)",
    )
    ax.set_xlabel("Unserved energy over the horizon (MWh)")
    ax.xaxis.set_major_formatter(_PLAIN_NUMBERS)
    ax.yaxis.set_major_formatter(_PLAIN_NUMBERS)
    legend(ax)
    return figure_of(ax)


def convergence(study: AdequacyStudy, ax: Axes | None) -> Figure:
    if study.events.empty:
        return nothing("samples that shed load", ax)
    so_far = study.by_sample["eue"].expanding()
    shown = _spread_out(study.samples, from_the_end=False)
    mean = so_far.mean().to_numpy()[shown]
    reach = Z_95 * np.nan_to_num(so_far.std().to_numpy()[shown]) / np.sqrt(shown + 1)
    ax = axes(ax)
    ax.fill_between(
        shown + 1, (mean - reach).clip(0), mean + reach, color=COLOURS[0], alpha=0.2, label="95% interval"
    )
    ax.plot(shown + 1, mean, color=COLOURS[0], label="Estimate")
    tidy(ax, "Convergence of the EUE", "EUE (MWh)")
    ax.set_ylim(0, 1.3 * (mean + reach)[shown >= study.samples // 20].max())
    ax.set_xlabel("Samples")
    ax.xaxis.set_major_formatter(_PLAIN_NUMBERS)
    legend(ax)
    return figure_of(ax)


def zones(study: AdequacyStudy, ax: Axes | None) -> Figure:
    table: pd.DataFrame = study.by_zone[study.by_zone["eue"] > 0].nlargest(_MOST_ZONES, "eue").iloc[::-1]
    if table.empty:
        return nothing("shortage", ax)
    ax = axes(ax, chart_height(2 * len(table)))
    reach = Z_95 * table["eue_error"].fillna(0.0)
    ax.barh(range(len(table)), table["eue"], xerr=[np.minimum(reach, table["eue"]), reach], color=COLOURS[0])
    tidy(ax, "EUE by zone, with 95% intervals" if study.samples else "EUE by zone")
    ax.grid(False, axis="y")
    ax.set_yticks(range(len(table)), [plain(name) for name in table.index])
    ax.set_xlabel("EUE (MWh)")
    return figure_of(ax)


def _spread_out(count: int, from_the_end: bool) -> np.ndarray:
    """Return some of these positions to draw. They lie closest together at the start, or at the end."""
    positions = np.unique((np.linspace(0, 1, _MOST_POINTS) ** 2 * (count - 1)).round().astype(int))
    return (count - 1 - positions)[::-1] if from_the_end else positions
