"""The limits and costs of renewables, stores, demands, links and markets."""

from __future__ import annotations

import numpy as np

from guc_pyomo.data.case import CaseData
from guc_pyomo.validator.audit import Audit, otherwise, previous


def check_renewables(case: CaseData, audit: Audit) -> float:
    (power,) = audit.read("power")
    if not len(audit.names):
        return 0.0
    least, most = (
        np.minimum(audit.series(f), audit.available) for f in (case.renewable_min, case.renewable_max)
    )
    audit.limit("renewable_min", least - power, "power is below renewable_min")
    audit.limit("renewable_max", power - most, "power exceeds renewable_max")
    audit.inject(power)
    audit.ledger.curtailed = np.maximum(most - power, 0)
    audit.offer_reserve("up", most - power)
    audit.offer_reserve("down", power - least)
    return audit.charge("variable", case.period_hours * audit.values("cost") * power)


def check_storage(case: CaseData, audit: Audit) -> float:
    charge, discharge, spill, energy = audit.read("charge", "discharge", "spill", "energy")
    rated = audit.values("discharge_max")
    inflow = audit.values("inflow", 0)
    dt = case.period_hours
    charge_max = np.minimum(otherwise(audit.values("charge_max"), rated), audit.available)
    discharge_max = np.minimum(rated, audit.available)
    for name, values, most, limit in (
        ("charge", charge, charge_max, "charge_max"),
        ("discharge", discharge, discharge_max, "discharge_max"),
        ("spill", spill, inflow, "inflow"),
    ):
        audit.limit(name, -values, f"{name} is below 0")
        audit.limit(f"{name}_max", values - most, f"{name} exceeds {limit}")
    both = (audit.column("simultaneous", 0) == 0) * np.minimum(charge, discharge)
    audit.limit("simultaneous", both, "the store charges and discharges at once,")

    empty = audit.values("energy_min")
    full = audit.values("energy_max")
    audit.within("energy", energy, empty, full, "MWh")
    initial = otherwise(audit.column("energy_initial"), audit.column("energy_min"))
    initial = np.where(audit.column("cyclic", 0) == 1, energy[:, -1:], initial)
    short = otherwise(audit.column("energy_final"), initial) - energy[:, -1:]
    penalty = audit.final_level("energy", short, "MWh")
    into = audit.values("charge_efficiency")
    out_of = audit.values("discharge_efficiency")
    expected = (1 - audit.values("loss")) ** dt * previous(energy, initial)
    expected += dt * (into * charge - discharge / out_of + inflow - spill)
    audit.limit("energy_balance", np.abs(energy - expected), "energy misses its balance", "MWh")

    hours = dt if case.reserve_hours is None else case.reserve_hours
    audit.inject(discharge - charge)
    audit.offer_reserve("up", discharge_max - discharge + charge, out_of * (energy - empty) / hours)
    audit.offer_reserve("down", charge_max - charge + discharge, (full - energy) / (into * hours))
    costs = audit.values("charge_cost") * charge + audit.values("discharge_cost") * discharge
    return audit.charge("variable", dt * (costs + audit.values("spill_cost") * spill)) + penalty


def check_demands(case: CaseData, audit: Audit) -> float:
    (power,) = audit.read("power")
    audit.limit("power", -power, "power is below 0")
    audit.limit("power_max", power - audit.values("power_max"), "power exceeds power_max")
    audit.inject(-power)
    return audit.charge("variable", -case.period_hours * audit.values("value") * power)


def check_links(case: CaseData, audit: Audit) -> float:
    (flow,) = audit.read("flow")
    most, cost, efficiency = (audit.values(name) for name in ("flow_max", "cost", "efficiency"))
    two_way = ((efficiency == 1) & (cost == 0)).all(axis=1, keepdims=True)
    ends = otherwise(audit.values("flow_min"), -most * two_way), most
    audit.within("flow", flow, *(np.sign(end) * np.minimum(np.abs(end), audit.available) for end in ends))
    forward = np.maximum(flow, 0)
    backward = np.maximum(-flow, 0)
    audit.inject(efficiency * backward - forward, "from_bus")
    audit.inject(efficiency * forward - backward, "to_bus")
    return audit.charge("variable", case.period_hours * cost * np.abs(flow))


def check_markets(case: CaseData, audit: Audit) -> float:
    bought, sold = audit.read("bought", "sold")
    for name, values, limit in (("bought", bought, "buy_max"), ("sold", sold, "sell_max")):
        audit.limit(name, -values, f"{name} is below 0")
        audit.limit(limit, values - audit.values(limit), f"{name} exceeds {limit}")
    audit.limit("simultaneous", np.minimum(bought, sold), "the market is bought from and sold to at once,")
    audit.inject(bought - sold)
    return audit.charge("market", case.period_hours * audit.values("price") * (bought - sold))
