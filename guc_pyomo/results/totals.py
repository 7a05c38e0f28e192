"""A result summed up: in a few figures, by month, and the week in which the system is tightest."""

import numpy as np
import pandas as pd

from guc_pyomo.results.record import ResultRecord
from guc_pyomo.results.scenarios import each_result
from guc_pyomo.results.tables import outputs
from guc_pyomo.tables.spelling import Names

WEEK = 168.0  # hours


_DAYS = 30


def load_weighted_price(rows: pd.DataFrame) -> float:
    """Return the mean of the column `price`, weighted by `load`, or unweighted where there is no load."""
    weights = rows["load"].clip(lower=0) if (rows["load"] > 0).any() else rows["load"] * 0 + 1
    return float((weights * rows["price"]).sum(min_count=1) / weights.sum())


def headline_figures(result: ResultRecord) -> dict[str, float]:
    """Return the totals of an ordinary result, or of `expected` values. One that is unknown is NaN."""
    buses = result.buses
    accounts = result.accounts
    figures = {
        "cost": np.nan if result.cost is None else result.cost,
        "co2": result.fuel_use["co2"].sum(min_count=1),
        "load": result.period_hours * buses["load"].sum(),
        "shed": result.period_hours * buses["shed"].sum(),
        "curtailed": accounts["curtailed"].sum(min_count=1) if "curtailed" in accounts else np.nan,
        "mean_price": load_weighted_price(buses),
        "starts": accounts["starts"].sum(min_count=1),
        "make_whole": accounts["make_whole"].sum(min_count=1),
    }
    if result.has("risk") and "cvar" in result.risk:
        figures |= {name: result.risk[name].iloc[0] for name in ("expected_cost", "cvar")}
    return {name: float(figure) for name, figure in figures.items()}


def stamps_of(result: ResultRecord) -> pd.DatetimeIndex | None:
    if "time" not in result.buses or result.buses["time"].dtype.kind != "M":
        return None
    return pd.DatetimeIndex(result.buses.groupby("period")["time"].first())


def by_month(result: ResultRecord, table: pd.DataFrame) -> pd.DataFrame:
    """The sums of a table that is indexed by period, for every month of the result."""
    stamps = stamps_of(result)
    periods = pd.Index(np.sort(result.buses["period"].unique()))
    labels = months(stamps, len(periods), result.period_hours)
    return table.reindex(periods).groupby(labels, sort=False).sum().rename_axis("month")


def spread(frame: pd.DataFrame, key: str, column: str) -> pd.DataFrame:
    """The sums of a column, with a row for each period and a column for each key."""
    return frame.groupby(["period", key], sort=False)[column].sum().unstack(fill_value=0)


def wide_table(result: ResultRecord, table: str, column: str) -> pd.DataFrame:
    """The devices are named in the table's first column of text. Rows that it leaves out count as 0."""
    by_period = Names(name for name, output in outputs().items() if "period" in output.columns)
    if table not in by_period.exact:
        raise ValueError(f"{table!r} is not a table by period{by_period.hint(table)}")
    frame = getattr(result, table)
    numbers = [name for name in frame.select_dtypes("number") if name != "period"]
    if column not in numbers:
        raise ValueError(f"{table} has no column of numbers named {column!r}; it has {', '.join(numbers)}")
    if result.has("scenarios"):
        parts = {name: wide_table(own, table, column) for name, own in each_result(result)}
        columns = list(dict.fromkeys(name for part in parts.values() for name in part.columns))
        return pd.concat(
            {n: p.reindex(columns=columns, fill_value=0) for n, p in parts.items()}, names=["scenario"]
        )
    keys = [name for name in frame if name not in (*numbers, "period", "time")]
    if not keys:
        return frame.set_index("period")[[column]]
    key = "device" if "device" in keys else keys[0]
    wide = frame.groupby(["period", key])[column].sum(min_count=1).unstack(fill_value=0)
    periods = pd.Index(np.union1d(result.buses["period"], frame["period"]), name="period")
    return wide.reindex(index=periods, columns=frame[key].unique(), fill_value=0)


def categories(result: ResultRecord, kind: str, names: pd.Series, default: str) -> pd.Series:
    rows = result.limits[result.limits["kind"] == kind].set_index("name")
    known = rows["category"].fillna("").to_dict() if "category" in rows else {}
    return names.map({name: known.get(name) or default for name in names.unique()})


def starts(result: ResultRecord) -> pd.DataFrame:
    """By period and category, after period 1."""
    thermal = result.thermal.sort_values("period", kind="stable")
    started = (thermal.groupby("unit", sort=False)["on"].diff() > 0).astype(int)
    rows = thermal.assign(start=started, category=categories(result, "thermal", thermal["unit"], "Thermal"))
    return spread(rows, "category", "start")


def renewable_power(result: ResultRecord) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The MW available and the MW used, by period and category."""
    used = spread(result.renewables, "unit", "power")
    widest, changing = (t[t["kind"] == "renewable"] for t in (result.limits, result.period_limits))
    available = spread(changing, "name", "upper").reindex_like(used).fillna(widest.set_index("name")["upper"])
    groups = categories(result, "renewable", used.columns.to_series(), "Renewables")
    return available.fillna(used).T.groupby(groups).sum().T, used.T.groupby(groups).sum().T


def unmet(result: ResultRecord) -> pd.DataFrame:
    """MW by period: shed load, each reserve's shortfall, and what else passed a limit at a price."""
    buses = result.buses.groupby("period")
    table = {"Shed load": buses["shed"].sum()}
    for product, rows in result.shortfalls.groupby("product", sort=False):
        table[f"Reserve {product}"] = rows.groupby("period")["shortfall"].sum()
    if "surplus" in result.buses:
        table["Surplus"] = buses["surplus"].sum()
    if "overload" in result.lines:
        table["Line overloads"] = result.lines.groupby("period")["overload"].sum()
    return pd.DataFrame(table).fillna(0.0).sort_index()


def hardest_week(result: ResultRecord) -> tuple[int, int, str]:
    """Its first and last period, and what makes it the hardest. It starts a whole number of days in."""
    load = result.buses.groupby("period")[["load", "shed"]].sum()
    length, day = (max(1, round(hours / result.period_hours)) for hours in (WEEK, 24))
    available = renewable_power(result)[0].sum(axis=1) if result.has("renewables") else 0.0
    short = result.shortfalls.groupby("period")["shortfall"].sum().reindex(load.index, fill_value=0.0)
    if load["shed"].max() > 1e-3:
        mw = load["shed"]
        reason = "the most shed load"
    elif short.max() > 1e-3:
        mw = short
        reason = "the largest reserve shortfall"
    else:
        mw = load["load"] - available
        reason = "the highest load net of renewables"
    sums = mw.rolling(length).sum().shift(1 - length).dropna().round(3)
    sums = sums.iloc[[*range(0, len(sums), day), -1]]
    tied = sums.index[sums == sums.max()]
    first = int(tied[len(tied) // 2])
    return first, first + length - 1, reason


def months(stamps: pd.DatetimeIndex | None, periods: int, period_hours: float) -> np.ndarray:
    """A label for each period: its month or, without time stamps, its stretch of 30 days."""
    if stamps is not None:
        return np.asarray(stamps.strftime("%Y-%m"))
    day = (np.arange(periods) * period_hours / 24 + 1e-9).astype(int)
    labels = [f"Days {k + 1}-{min(k + _DAYS, day[-1] + 1)}" for k in range(0, day[-1] + 1, _DAYS)]
    return np.array(labels, dtype=object)[day // _DAYS]
