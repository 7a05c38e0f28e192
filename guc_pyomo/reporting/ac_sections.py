"""The sections of a report on an AC dispatch."""

from collections.abc import Iterator

import pandas as pd

from guc_pyomo.reporting.plots.voltages import voltage_limits
from guc_pyomo.reporting.sections import Section
from guc_pyomo.results.result import Result
from guc_pyomo.results.tables import built_in


def ac_sections(result: Result) -> Iterator[Section]:
    ours = built_in(result.tables)
    if len(ours.get("ac_violations", ())):
        yield _violations(result.ac_violations)
    if "voltage" not in result.buses or "loss" not in result.lines:
        return
    yield _voltages(result)
    if len(ours.get("repairs", ())):
        units = result.repairs.groupby("unit", sort=False)
        columns = {
            "Periods": units.size(),
            "Energy (MWh)": result.period_hours * units["power"].sum(),
            "Most reactive power (MVAr)": units["reactive"].max(),
            "Cost": units["cost"].sum(),
        }
        text = "These units are committed so that the AC network keeps its limits."
        yield Section("Repairs", None, "Units that were added", pd.DataFrame(columns), 0, text)
    if len(ours.get("redispatch", ())):
        devices = result.redispatch.groupby(["device", "table"], sort=False)[["up", "down", "cost"]].sum()
        table = devices * [result.period_hours, result.period_hours, 1]
        table.index = pd.Index([f"{device} ({kind})" for device, kind in table.index], name="device")
        table = table.set_axis(["Up (MWh)", "Down (MWh)", "Change in cost"], axis=1)
        text = f"The changes from the DC schedule cost {table['Change in cost'].sum():z,.0f}."
        yield Section("What moved", result.plot.redispatch(), "Changes by device", table, 0, text)


def _voltages(result: Result) -> Section:
    buses = result.buses.groupby("bus", sort=False)["voltage"]
    lowest = buses.min()
    limits = voltage_limits(result, lowest.index)
    columns = {"Lowest": lowest, "v_min": limits["v_min"], "Highest": buses.max(), "v_max": limits["v_max"]}
    losses = result.period_hours * result.lines["loss"].sum()
    load = result.period_hours * result.buses["load"].sum()
    share = f", which is {losses / load:.1%} of the load" if load > 0 else ""
    text = f"The lines lose {losses:z,.0f} MWh{share}."
    table = pd.DataFrame(columns).sort_values("Lowest")
    return Section("AC power flow", result.plot.voltages(), "Voltages (per unit)", table, 3, text)


def _violations(rows: pd.DataFrame) -> Section:
    labels = rows["name"] + ": " + rows["kind"].str.replace("_", " ") + " (" + rows["unit"] + ")"
    each = rows.groupby(labels.rename("limit"))
    columns = {
        "Largest amount": each["amount"].max(),
        "Periods": each.size(),
        "First period": each["period"].min(),
    }
    table = pd.DataFrame(columns).sort_values("Largest amount", ascending=False)
    return Section("AC power flow", None, "What fails", table, 1, "No AC solution was found.")
