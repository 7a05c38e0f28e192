"""The sections of a report that shows every period."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd
from matplotlib.figure import Figure

from guc_pyomo.components.component import Component
from guc_pyomo.components.registry import registered
from guc_pyomo.reporting.plots.canvas import limit, limit_by_period, wide
from guc_pyomo.reporting.plots.services import binding_limits, contributions, requirements
from guc_pyomo.reporting.plots.system import price_tables
from guc_pyomo.reporting.plots.units import layers_of
from guc_pyomo.results.result import Result
from guc_pyomo.results.totals import renewable_power


@dataclass
class Section:
    title: str
    picture: Figure | None
    caption: str = ""
    table: pd.DataFrame | None = None
    digits: int = 2
    text: str = ""


def sections(result: Result) -> Iterator[Section]:
    plot = result.plot
    if result.has("buses"):
        yield Section("Dispatch", plot.dispatch(), "Totals by period", _periods(result))
        yield Section("Energy", None, "Energy by source", energy_table(result))
    if result.has("renewables"):
        yield Section("Curtailment", None, "Curtailment", curtailment_table(result), 1)
    for component in registered():
        if result.has(component.output) and component.variables:
            yield devices_section(result, component)
    if not requirements(result).empty:
        yield Section("Reserves", plot.reserves(), "Reserve products", reserves_table(result))
    if result.has("congestion"):
        yield Section("Congestion", plot.congestion(), "Limits that bind", congestion_table(result))
    if prices := price_tables(result):
        means = pd.DataFrame({f"{kind}, time-weighted mean": table.mean() for kind, table in prices.items()})
        yield Section("Prices", plot.prices(), "Prices by bus", means)
    if result.has("history"):
        yield Section("Convergence", plot.convergence())


def devices_section(result: Result, component: Component) -> Section:
    """Some kinds have a picture and totals of their own. Any other gets each variable's range."""
    plot = result.plot
    match component.output:
        case "thermal":
            return Section("Commitment", plot.commitment(), "Thermal units", units_table(result))
        case "hydro":
            return Section("Reservoirs", plot.reservoirs(), "Reservoirs", reservoirs_table(result))
        case "lines":
            return Section("Lines", plot.lines(), "Lines", _lines(result))
    devices = getattr(result, component.output).groupby(component.key, sort=False)
    totals = {}
    for name in component.variables:
        if name in component.injection:
            totals[f"{name.capitalize()}, total (MWh)"] = devices[name].sum() * result.period_hours
        else:
            totals[f"{name.capitalize()}, least"] = devices[name].min()
        totals[f"{name.capitalize()}, most"] = devices[name].max()
    picture = plot.storage() if component.output == "storage" else plot.devices(component.output)
    return Section(component.title, picture, component.title, pd.DataFrame(totals))


def _periods(result: Result) -> pd.DataFrame:
    buses = result.buses.groupby("period")
    totals = {"Load (MW)": buses["load"].sum()}
    for component in registered():
        for name, sign in component.injection.items() if result.has(component.output) else ():
            label = component.title + f", {name}" * (len(component.injection) > 1)
            totals[f"{label} (MW)"] = sign * getattr(result, component.output).groupby("period")[name].sum()
    totals |= {
        f"{name.capitalize()} (MW)": buses[name].sum() for name in ("shed", "surplus") if name in result.buses
    }
    if result.has("thermal"):
        totals["Units on"] = result.thermal.groupby("period")["on"].sum()
    return pd.DataFrame(totals)


def energy_table(result: Result) -> pd.DataFrame:
    """The layers of the dispatch plot, so by category where the case has them."""
    power = pd.DataFrame({layer.label: layer.power for layer in layers_of(result)})
    share = 100 * power.sum() / (result.buses["load"].sum() or float("nan"))
    totals = {
        "Energy (MWh)": power.sum() * result.period_hours,
        "% of load": share,
        "Peak (MW)": power.abs().max(),
    }
    return pd.DataFrame(totals).rename_axis("source")


def curtailment_table(result: Result) -> pd.DataFrame:
    """Return the renewable energy that was available and that was curtailed, by category and in total."""
    available, used = (result.period_hours * mw for mw in renewable_power(result))
    lost = (available - used).clip(lower=0).round(6)
    table = pd.DataFrame({"Available (MWh)": available.sum(), "Curtailed (MWh)": lost.sum()})
    table = pd.concat([table, table.sum().to_frame("Total").T])
    table["Curtailed (%)"] = 100 * table["Curtailed (MWh)"] / table["Available (MWh)"]
    return table.rename_axis("source")


def reserves_table(result: Result) -> pd.DataFrame:
    required = requirements(result)
    means = {name: contributions(result, name, required.index).mean() for name in required.columns}
    table = pd.concat([required.mean().rename("Required"), pd.DataFrame(means).T], axis=1).add_suffix(
        ", mean (MW)"
    )
    table["Time-weighted mean price"] = result.reserve_prices.reindex(columns=required.columns).mean()
    return table.rename_axis("product")


def congestion_table(result: Result) -> pd.DataFrame:
    rows = binding_limits(result)
    limits = rows.assign(rent=rows["price"] * rows["limit"].abs() * result.period_hours).groupby("name")
    totals = {
        "Periods": limits.size(),
        "Highest price": limits["price"].max(),
        "Congestion rent": limits["rent"].sum(),
    }
    return pd.DataFrame(totals).sort_values("Congestion rent", ascending=False).rename_axis("limit")


def units_table(result: Result) -> pd.DataFrame:
    thermal = result.thermal.sort_values("period", kind="stable")
    units = thermal.groupby("unit", sort=False)
    table = pd.DataFrame(
        {
            "Energy (MWh)": units["power"].sum() * result.period_hours,
            "Peak (MW)": units["power"].max(),
            "Periods on": units["on"].sum(),
            "Starts after period 1": (units["on"].diff() > 0).groupby(thermal["unit"], sort=False).sum(),
        }
    )
    uplift = result.uplift.drop_duplicates("unit").set_index("unit")
    for label, column in (("Uplift, fixed", "fixed_commitment"), ("Uplift, convex hull", "convex_hull")):
        if uplift[column].notna().any():
            table[label] = uplift[column]
    return table.sort_values("Energy (MWh)", ascending=False, kind="stable")


def reservoirs_table(result: Result) -> pd.DataFrame:
    plants = result.hydro.sort_values("period", kind="stable").groupby("reservoir", sort=False)
    table = pd.DataFrame({"Energy (MWh)": plants["power"].sum() * result.period_hours})
    for label, column in (("Turbined", "discharge"), ("Spilt", "spill"), ("Pumped", "pump")):
        table[f"{label} (hm³)"] = plants[column].sum() * 0.0036 * result.period_hours
    table["Final volume (hm³)"] = plants["volume"].last()
    if len(result.water_values):
        table["Time-weighted mean water value"] = result.water_values.groupby("reservoir")[
            "water_value"
        ].mean()
    return table.sort_values("Energy (MWh)", ascending=False, kind="stable")


def _lines(result: Result) -> pd.DataFrame:
    flow = wide(result.lines, "line", "flow").abs()
    capacity = limit_by_period(result, "line", "upper", flow)
    table = pd.DataFrame(
        {
            "Peak flow (MW)": flow.max(),
            "Capacity (MW)": limit(result, "line", "upper", flow.columns),
            "Peak (%)": (100 * flow / capacity.where(capacity > 0)).max(),
        }
    )
    if "overload" in result.lines:
        table["Worst overload (MW)"] = result.lines.groupby("line")["overload"].max()
    return table.sort_values(["Peak (%)", "Peak flow (MW)"], ascending=False, kind="stable")
