"""The sections of the report of a long run: totals by month, and only the hardest week by period."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from guc_pyomo.reporting.plots import long_run
from guc_pyomo.reporting.plots.services import requirements
from guc_pyomo.reporting.sections import (
    Section,
    curtailment_table,
    energy_table,
    reserves_table,
    reservoirs_table,
    units_table,
)
from guc_pyomo.results import totals
from guc_pyomo.results.periods import between
from guc_pyomo.results.result import Result

_MOST_LINES = 15
_MOST_POINTS = 400


def is_long(result: Result) -> bool:
    return result.has("buses") and result.buses["period"].nunique() * result.period_hours > totals.WEEK + 1e-6


def long_sections(result: Result) -> Iterator[Section]:
    plot = result.plot
    dt = result.period_hours
    colours = long_run.colours_of(result)
    energy = long_run.monthly_energy(result)
    picture = long_run.stacked(energy, "Energy by month", "MWh", colours)
    load = dt * totals.by_month(result, result.buses.groupby("period")[["load"]].sum())
    yield Section("Energy", picture, "Energy by month, MWh", _with_total(energy.assign(Load=load["load"])), 0)
    yield Section("Sources", None, "Energy by source", energy_table(result), 1)
    if result.has("costs"):
        cost = long_run.monthly_cost(result)
        table = _with_total(cost.assign(Total=cost.sum(axis=1)))
        yield Section("Cost", plot.cost_by_month(), "Cost by month", table, 0)
    if not (prices := long_run.system_prices(result)).empty:
        yield Section(
            "Prices", plot.price_duration(), "Mean prices by month", _monthly_prices(result, prices)
        )
    if result.has("thermal"):
        starts = totals.by_month(result, totals.starts(result))
        picture = long_run.stacked(starts, "Starts by month", "Starts", colours)
        yield Section("Starts", picture, "Thermal units", units_table(result), 0)
    if result.has("renewables"):
        yield _curtailment(result, colours)
    yield _shortfalls(result)
    if result.has("congestion"):
        yield _congestion(result)
    if result.has("hydro"):
        yield Section(
            "Reservoirs", _thinned(result).plot.reservoirs(), "Reservoirs", reservoirs_table(result)
        )
    if result.has("storage"):
        yield Section("Storage", _thinned(result).plot.storage())
    yield from _hardest_week(result)


def window_sections(result: Result) -> Iterator[Section]:
    if result.has("windows"):
        rows = result.windows.set_index("first")
        columns = {"Last period": rows["last"], "Cost": rows["cost"], "Gap (%)": 100 * rows["gap"]}
        table = pd.DataFrame(columns | {"Seconds": rows["seconds"]}).rename_axis("first period")
        yield Section("Windows", None, "Windows", table)


def _with_total(table: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([table, table.sum().to_frame("Total").T]).rename_axis("month")


def _monthly_prices(result: Result, prices: pd.DataFrame) -> pd.DataFrame:
    """Return what a MWh of load paid in each month, and the mean over time of each of the system's prices."""
    load = result.buses.groupby("period")["load"].sum().reindex(prices.index)
    sums = totals.by_month(result, prices.assign(count=1, load=load, paid=load * prices.iloc[:, 0]))
    means = sums[prices.columns].div(sums["count"], axis=0)
    means.columns = pd.Index([f"{name}, time-weighted" for name in ("System", *prices.columns[1:])])
    means.insert(0, "System, load-weighted", sums["paid"] / sums["load"])
    return means


def _curtailment(result: Result, colours: dict[str, str | None]) -> Section:
    available, used = (result.period_hours * mw for mw in totals.renewable_power(result))
    lost = (available - used).clip(lower=0).round(6)
    picture = long_run.stacked(totals.by_month(result, lost), "Curtailment by month", "MWh", colours)
    picture_if_any = picture if lost.to_numpy().any() else None
    return Section("Curtailment", picture_if_any, "Curtailment", curtailment_table(result), 1)


def _shortfalls(result: Result) -> Section:
    mw = totals.unmet(result)
    dt = result.period_hours
    mw = mw.loc[:, mw.max() > 1e-3]
    if not len(mw.columns):
        return Section("Shortfalls", None, text="No load was shed, and every reserve was met.")
    columns = {"Energy (MWh)": dt * mw.sum(), "Hours": dt * (mw > 1e-3).sum(), "Peak (MW)": mw.max()}
    monthly = dt * totals.by_month(result, mw)
    picture = long_run.stacked(monthly, "Shortfalls by month", "MWh", {"Shed load": "#c1121f"})
    return Section("Shortfalls", picture, "Shortfalls", pd.DataFrame(columns).rename_axis("kind"), 1)


def _congestion(result: Result) -> Section:
    rows = result.congestion
    dt = result.period_hours
    price = rows["price"].abs()
    lines = rows.assign(price=price, rent=dt * price * rows["limit"].abs()).groupby("line")
    columns = {"Hours": dt * lines["period"].nunique(), "Highest price": lines["price"].max()}
    table = pd.DataFrame(columns | {"Congestion rent": lines["rent"].sum()})
    table = table.sort_values("Congestion rent", ascending=False)
    picture = long_run.congested_lines(table["Hours"].head(_MOST_LINES), "The most congested lines, by rent")
    return Section("Congestion", picture, "Congested lines", table, 0)


def _thinned(result: Result) -> Result:
    """With the levels of only the ends of some days."""
    day = max(1, round(24 / result.period_hours))
    every = day * -(-result.buses["period"].nunique() // (day * _MOST_POINTS))
    every = every if result.buses["period"].nunique() > 2 * _MOST_POINTS else 1
    thin = {name: getattr(result, name) for name in ("hydro", "storage", "period_limits")}
    thin = {name: frame[frame["period"] % every == 0] for name, frame in thin.items()}
    return replace(result, tables=result.tables | thin)  # type: ignore[arg-type]


def _hardest_week(result: Result) -> Iterator[Section]:
    first, last, reason = totals.hardest_week(result)
    week = between(result, first, last)
    stamps = totals.stamps_of(week)
    dates = "" if stamps is None else f", {stamps[0]:%Y-%m-%d} to {stamps[-1]:%Y-%m-%d}"
    text = f"The hardest week is periods {first:,} to {last:,}{dates}. It has {reason}."
    yield Section("Hardest week", week.plot.dispatch(), "Energy in that week", energy_table(week), 1, text)
    if week.has("thermal"):
        yield Section("Its commitment", week.plot.commitment())
    if week.buses["price"].notna().any():
        yield Section("Its prices", week.plot.prices())
    if not requirements(week).empty:
        yield Section("Its reserves", week.plot.reserves(), "Reserves in that week", reserves_table(week))
    if week.has("congestion"):
        yield Section("Its congestion", week.plot.congestion())
