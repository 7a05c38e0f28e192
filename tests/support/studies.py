"""Fuels, markets, zones and constraints, mixed at random into a small case."""

import warnings

import numpy as np
import pandas as pd

import guc_pyomo as guc
from guc_pyomo.components.constraints.terms import VARIABLES
from guc_pyomo.validator.constraints import sums
from tests.support.cases import random_case
from tests.support.features import Mixer, with_forced_outages
from tests.support.plants import with_plant_detail


def random_study(seed, plants=False, trips=False):
    """A case with every feature, and with plant detail if `plants`.

    With `trips` it has forced outages, prices on final levels, and lower limits on fuel.

    Its constraints are set near a cheap schedule's sums, so that many bind.
    """
    with warnings.catch_warnings(action="ignore", category=guc.CaseWarning):
        case = random_case(seed, hourly=seed % 2 == 0, devices=seed % 3 != 0, secure=seed % 4 == 1)
        case = _with_fuels(
            Mixer(case.replace(shed_price=900, surplus_price=200), np.random.default_rng([seed, 7]))
        )
        if plants:
            case = with_plant_detail(case, np.random.default_rng([seed, 9]))
        if trips:
            case = with_forced_outages(case, np.random.default_rng([seed, 33]))
        usual = guc.solve(case, "mip", gap=0.05)
        return (
            case
            if usual.cost is None
            else _with_constraints(Mixer(case, np.random.default_rng([seed, 8])), usual, trips)
        )


def _with_fuels(mix):
    case, units, tiers = mix.case, mix.table("thermal"), mix.table("startup_costs")
    mix.add(
        "fuels", [{"name": "Coal", "price": 0.8, "co2": 0.09}, {"name": "Gas", "price": 1.3, "co2": 0.05}]
    )
    mix.by_period("fuels", "price", lambda row: mix.between(0.5, 2), share=0.5)
    has_negative_curve = units.index.isin(case.cost_curves.query("cost < 0")["unit"])
    units["fuel"] = np.where(
        has_negative_curve, "", [mix.pick("Coal", "Gas", "Gas", "") for _ in units.index]
    )
    for column, amount in (("heat_rate", 6), ("fuel_fixed", 30), ("startup_fuel", 80)):
        units[column] = [mix.pick(0, amount) * bool(fuel) for fuel in units["fuel"]]
    mix.column("thermal", "category", "Base", "Peak")
    tiers["fuel"] = np.nan
    for name, rows in tiers.groupby("unit"):
        if units.at[name, "fuel"]:
            tiers.loc[rows.index, "fuel"] = mix.pick(
                np.nan, 0.4 * rows["cost"] + 5, np.cumsum(mix.rng.uniform(0, 150, len(rows)))
            )
    if mix.chance():
        mix.add("markets", [{"name": "Spot", "bus": mix.bus(), "buy_max": 25, "sell_max": 40, "price": 30}])
        mix.by_period("markets", "price", lambda row: mix.between(-10, 90), share=0.8)
    if case.has_network:
        mix.tables["buses"] = pd.DataFrame(
            {"name": case.bus_names, "zone": [mix.pick("N", "S") for _ in case.bus_names]}
        )
    return mix.mixed().replace(co2_price=mix.pick(0, 15))


def _with_constraints(mix, usual, has_contracts):
    case, terms, rows, dt = mix.case, [], [], mix.case.period_hours
    tables = [table for table in VARIABLES if case.has(table)]
    for name in ("First", "Second", "Third"):
        own = [_term(mix, name, mix.pick("thermal", "fuels", *tables)) for _ in range(mix.pick(1, 1, 2))]
        hours = mix.pick(np.nan, np.nan, "all", 2 * dt, 3 * dt)
        alone = case.replace(constraints=[{"name": name, "upper": 0, "hours": hours}], constraint_terms=own)
        amounts = sums(alone, usual)[0][0]
        level = amounts.mean() * (1 if hours != hours else len(amounts) if hours == "all" else hours / dt)
        is_floor = mix.chance(0.3)
        if any(term["variable"] in ("fuel", "co2") for term in own):
            is_floor = has_contracts and mix.chance(0.7)
        limit = (
            {"lower": level + 0.15 * abs(level) + 0.5} if is_floor else {"upper": level - 0.15 * abs(level)}
        )
        rows.append({"name": name, "hours": hours, "price": mix.pick(np.nan, 8, 300, 300), **limit})
        terms += own
    mix.add("constraints", rows)
    mix.tables["constraint_terms"] = pd.DataFrame(terms)
    if "upper" in mix.tables["constraints"]:
        mix.by_period("constraints", "upper", lambda row: row.upper * mix.between(0.9, 1.3))
    return mix.mixed()


def _term(mix, constraint, table):
    case, variable = mix.case, mix.pick(*VARIABLES[table])
    devices = getattr(case, table)
    if table == "thermal" and variable in ("fuel", "co2"):
        devices = devices[devices["fuel"] != ""]
        variable, devices = (variable, devices) if len(devices) else ("power", case.thermal)
    device = mix.pick(*devices.index)
    category = {"category": devices.at[device, "category"]} if table == "thermal" else {}
    term = {
        "constraint": constraint,
        "table": table,
        "variable": variable,
        "coefficient": mix.pick(1, 1, 0.5, 3),
    }
    return term | mix.pick({}, {"device": device}, category)
