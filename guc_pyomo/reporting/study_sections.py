"""The sections of a report on money, fuel and constraints."""

from collections.abc import Iterator

import pandas as pd

from guc_pyomo.case.schema import is_built_in
from guc_pyomo.reporting.real_time import both_stages, unplanned_starts
from guc_pyomo.reporting.sections import Section
from guc_pyomo.results.result import Result
from guc_pyomo.results.scenarios import shedding_by_period
from guc_pyomo.results.tables import built_in
from guc_pyomo.tables.wording import counted

_ACCOUNTS = {
    "energy": "Energy (MWh)",
    "curtailed": "Curtailed (MWh)",
    "cost": "Cost",
    "startup_cost": "Of which start-ups",
    "energy_revenue": "Energy revenue",
    "reserve_revenue": "Reserve revenue",
    "profit": "Profit",
    "make_whole": "Make-whole",
}


_SETTLEMENT = {
    "up": "Up (MWh)",
    "down": "Down (MWh)",
    "market_revenue": "Market revenue",
    "payment": "Redispatch payment",
    "cost": "Cost",
    "profit": "Profit",
}


def decision_sections(result: Result) -> Iterator[Section]:
    """Yield what a study has decided besides the schedule: the sizes, or the redispatch."""
    if result.has("sizes") and is_built_in("candidates"):
        sizes = result.sizes.set_axis(device_labels(result.sizes))[["size", "cost"]]
        yield Section(
            "Sizes", None, "The candidates", sizes.set_axis(["Size", "Cost in the horizon"], axis=1)
        )
    if result.has("settlement") and built_in({"settlement": result.settlement}):
        rows = result.settlement.reindex(columns=list(_SETTLEMENT)).set_axis(device_labels(result.settlement))
        moved = rows[rows["up"] + rows["down"] > 0].sort_values("payment", key=abs, ascending=False)
        text = f"The devices are paid {rows['payment'].sum():z,.0f} in all for the redispatch."
        yield Section(
            "Redispatch", result.plot.redispatch(), "Settlement", moved.rename(columns=_SETTLEMENT), 0, text
        )


def study_sections(result: Result) -> Iterator[Section]:
    if result.has("costs") and "kind" in result.costs:
        table = result.costs.groupby(["category", "kind"])["cost"].sum().unstack(fill_value=0)
        table = table.rename(columns=lambda kind: "CO2" if kind == "co2" else kind.capitalize())
        table = table.assign(Total=table.sum(axis=1))
        total = table.sum().to_frame("Total").T
        yield Section(
            "Costs", None, "Costs by category and kind", pd.concat([table, total]).rename_axis("category"), 0
        )
    if result.has("fuel_use"):
        burnt = (
            result.fuel_use.groupby("fuel")[["amount", "co2"]]
            .sum()
            .set_axis(["Amount burnt", "CO2 (t)"], axis=1)
        )
        text = f"The schedule emits {burnt['CO2 (t)'].sum():,.0f} t of CO2."
        yield Section("Emissions", None, "Fuel and CO2", burnt, 0, text)
    if result.has("accounts"):
        yield _accounts(result.accounts, "loss" in result.lines)
    if result.has("zones"):
        yield Section("Zones", None, "Zones", _zones(result.zones))
    if result.has("constraint_values"):
        yield _constraints(result.constraint_values)


def _zones(rows: pd.DataFrame) -> pd.DataFrame:
    zones = rows.assign(paid=rows["load"] * rows["price"]).groupby("zone", sort=False)
    columns = {
        "Mean load (MW)": zones["load"].mean(),
        "Mean generation (MW)": zones["generation"].mean(),
        "Mean net import (MW)": zones["net_import"].mean(),
        "Load-weighted mean price": zones["paid"].sum(min_count=1) / zones["load"].sum(),
        "Time-weighted mean price": zones["price"].mean(),
    }
    return pd.DataFrame(columns)


def scenario_sections(result: Result) -> Iterator[Section]:
    if not result.has("scenarios"):
        return
    rows = result.scenarios.set_index("scenario")
    shed = result.period_hours * result.buses.groupby("scenario")["shed"].sum()
    table = pd.DataFrame(
        {"Probability (%)": 100 * rows["probability"], "Cost": rows["cost"], "Shed load (MWh)": shed}
    )
    text = (
        "The cost at the top, and the figures in the later sections, are expected values over the scenarios."
    )
    if result.has("risk"):
        risk = result.risk.iloc[0]
        text = (
            f"The expected cost is {risk['expected_cost']:,.0f}. The CVaR, which is the mean cost of the "
            f"dearest {100 * risk['risk_share']:g}% of the probability, is {risk['cvar']:,.0f}. It has a "
            f"weight of {risk['risk_weight']:g} in the cost at the top. Later figures are expected values."
        )
    yield Section(
        "Scenarios", result.plot.cost_distribution(), "Scenarios", table.reindex(rows.index), 1, text
    )
    yield Section("Spread of output", result.plot.fan())
    yield Section("Spread of prices", result.plot.fan("prices", "price"))
    shedding = shedding_by_period(result) * [100, 1, 1]
    labels = ["Probability (%)", "Expected (MW)", "Most (MW)"]
    yield Section(
        "Risk of shedding",
        result.plot.shedding_risk(),
        "Shed load by period",
        shedding.set_axis(labels, axis=1),
    )


def real_time_sections(result: Result) -> Iterator[Section]:
    if not isinstance(planned := result.day_ahead, Result) or not result.has("buses"):
        return
    rows = {
        "load": "Load",
        "available": "Renewables available",
        "curtailed": "Curtailed",
        "shed": "Shed load",
    }
    energy = [result.period_hours * frame[list(rows)].sum().rename(rows) for frame in both_stages(result)]
    yield Section(
        "Forecast errors", result.plot.forecast_errors(), "Energy (MWh)", _side_by_side(energy, "energy"), 0
    )
    yield Section("Day-ahead and real-time prices", result.plot.two_prices())
    costs = _side_by_side([each.costs.groupby("kind")["cost"].sum() for each in (planned, result)], "kind")
    extra = costs["Change"].sum()
    text = (
        f"Real time cost {abs(extra):,.0f} {'more' if extra >= 0 else 'less'} than the day-ahead plan. That "
        "is what the errors cost, together with the energy that they added or saved, and the effect of "
        "shorter periods."
    )
    yield Section("Cost of the errors", None, "Costs by kind", costs, 0, text)
    if result.has("thermal"):
        table = unplanned_starts(result)
        text = f"Real time made {counted(int(table['Unplanned starts'].sum()), 'start')} outside the plan."
        yield Section(
            "Unplanned starts",
            None,
            "Units that ran outside the plan",
            table if len(table) else None,
            1,
            text,
        )


def _side_by_side(figures: list[pd.Series], name: str) -> pd.DataFrame:
    table = pd.DataFrame(dict(zip(("Day-ahead", "Real time"), figures, strict=True))).fillna(0.0)
    return table.assign(Change=table["Real time"] - table["Day-ahead"]).rename_axis(name)


def device_labels(accounts: pd.DataFrame) -> pd.Index:
    return pd.Index(accounts["device"] + " (" + accounts["table"] + ")", name="device")


def _accounts(accounts: pd.DataFrame, has_losses: bool) -> Section:
    is_load = accounts["table"] == "load"
    paid = -accounts["energy_revenue"][is_load].sum()
    earned = accounts["energy_revenue"][~is_load].sum()
    rent = "rent from congestion and losses" if has_losses else "congestion rent"
    text = (
        f"For energy, the loads pay {paid:z,.0f} and the devices earn {earned:z,.0f}, which leaves a "
        f"{rent} of {paid - earned:z,.0f}. Make-whole payments add up to "
        f"{accounts['make_whole'].sum():z,.0f}."
    )
    devices = accounts.set_axis(device_labels(accounts))[~is_load.to_numpy()]
    table = devices[[name for name in _ACCOUNTS if name in devices]].rename(columns=_ACCOUNTS)
    table = table.sort_values("Profit", ascending=False)
    has_payments = accounts["profit"].notna().all()
    return Section("Accounts", None, "Accounts by device", table, 0, text if has_payments else "")


def _constraints(values: pd.DataFrame) -> Section:
    rows = values.assign(
        binds=(values["price"].abs() > 1e-6) | (values["violation"] > 0), size=values["price"].abs()
    )
    each = rows.groupby("constraint", sort=False)
    totals = {
        "Periods or blocks": each.size(),
        "Binding": each["binds"].sum(),
        "Highest value": each["value"].max(),
        "Highest price": each["size"].max(),
        "Violation": each["violation"].sum(),
    }
    table = pd.DataFrame(totals).sort_values("Binding", ascending=False, kind="stable")
    return Section("Constraints", None, "Constraints, with those that bind first", table)
