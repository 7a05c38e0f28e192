"""The file as a whole: its periods, penalties, loads, storage and limits on sums of power."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from guc_pyomo.case.assemble import Draft
from guc_pyomo.interop.drafting import TableBuilder, stated, varies
from guc_pyomo.interop.egret.elements import Elements, by_period
from guc_pyomo.interop.egret.generators import add_renewables, add_thermal
from guc_pyomo.interop.egret.network import add_network
from guc_pyomo.interop.egret.reserves import ReserveTables
from guc_pyomo.interop.json_section import is_number
from guc_pyomo.interop.parts import CaseParts, Sum, total, variable
from guc_pyomo.tables import limits
from guc_pyomo.tables.errors import CaseError, quoted

SLACKS = ("buses", "lines", "none")
_MISMATCH_COST = 1e6
_DEFAULT_PENALTIES = {
    "reserve_shortfall_cost": 0.1,
    "regulation_penalty_price": 0.25,
    "spinning_reserve_penalty_price": 0.2,
    "supplemental_reserve_penalty_price": 0.125,
    "flexible_ramp_penalty_price": 0.11,
    "non_spinning_reserve_penalty_price": 0.15,
    "transmission_flow_violation_cost": 0.5,
    "contingency_flow_violation_cost": 0.5,
    "interface_flow_violation_cost": 0.3,
}
"""As shares of the cost of a mismatch."""


def is_egret(data: Any) -> bool:
    return isinstance(data, dict) and "elements" in data and "system" in data


def fill_from_egret(draft: Draft, data: Any, source: str, slacks: str = "buses") -> None:
    if not is_egret(data) or not isinstance(data["elements"], dict) or not isinstance(data["system"], dict):
        raise CaseError(f'{source}: is not a file of Egret\'s, which has the objects "elements" and "system"')
    keys = data["system"].get("time_keys")
    asked = set()
    if not isinstance(keys, list) or not keys:
        raise CaseError(f'{source}, system: "time_keys" must be a list, with a key for each period')
    limits.hold(source, "periods", len(keys), limits.PERIODS)

    def of(kind: str) -> Elements:
        asked.add(kind)
        return Elements(draft, f"{source}, {kind}", data["elements"].get(kind), len(keys))

    system = Elements(draft, source, {"system": data["system"]}, len(keys))
    dt = system.numbers("time_period_length_minutes", 60)[0] / 60
    mismatch = system.numbers("load_mismatch_cost", _MISMATCH_COST)[0]
    if not dt > 0:
        raise CaseError(f'{source}, system: "time_period_length_minutes" must be a number above 0')
    penalty = partial(_penalty, system, mismatch, slacks)
    parts = CaseParts(TableBuilder(draft, _periods(keys, dt)), dt)
    draft.settings_source = source
    draft.settings |= {"period_hours": dt, "base_mva": system.numbers("baseMVA", 100)[0]}
    buses = of("bus")
    other_load = _add_loads(parts, buses, of("load"), of("shunt"))
    generators = of("generator").of_type("generator_type", "thermal", "renewable", "virtual")
    units = generators.where("generator_type", "thermal")
    regions = {kind: of(kind) for kind in ("area", "zone")}
    reserves = ReserveTables(parts, system, units, penalty).add(regions, other_load)
    has_reserves = "reserves" in draft.sheets or reserves.has_basic_requirement
    _price_mismatch(draft, source, slacks, mismatch, len(keys), has_reserves)
    power = add_thermal(parts, units, of("fuel_supply"), reserves)
    power |= add_renewables(parts, generators.where("generator_type", "renewable", "virtual"))
    stores = of("storage")
    if slacks == "buses":
        _warn_of_forced_draws(draft, stores, generators.where("generator_type", "virtual", "renewable"))
    _add_power_limits(
        parts, of("security_constraint"), {"generator": power, "storage": _add_storage(parts, stores)}
    )
    if len(buses.names) > 1:
        add_network(parts, of, slacks, penalty)
    system.finish("time_keys", "reference_bus", *_DEFAULT_PENALTIES)
    for kind in (kind for kind, entries in data["elements"].items() if entries and kind not in asked):
        draft.found.warn(source, f"the elements {quoted(kind)} play no part in the model, and were not read")
    draft.found.raise_problems()
    parts.finish(source)


def _price_mismatch(
    draft: Draft, source: str, slacks: str, price: float, periods: int, has_reserves: bool
) -> None:
    """Set the prices of shed load and of surplus, and warn where Egret's `slack_type` differs."""
    if slacks == "none":
        if has_reserves:
            draft.found.warn(
                source, 'with slacks "none" the reserves are hard, whereas Egret prices a shortfall'
            )
        return
    draft.settings |= {"shed_price": price, "surplus_price": price}
    if slacks == "lines":
        cause = 'with slacks "lines" any bus makes up a mismatch, but in Egret only the reference bus does'
        if periods > 1:
            cause += f", at {periods} times the price"
        draft.found.warn(source, cause)


def _warn_of_forced_draws(draft: Draft, stores: Elements, sources: Elements) -> None:
    """Egret may shed what a device has to draw, and a case may not."""
    load = draft.sheets["load"]
    least_load = {bus: values.min() for bus, values in zip(load.header[1:], load.columns[1:], strict=True)}
    start = stores.numbers("initial_state_of_charge", 0.5)
    needed = np.fmax(
        stores.numbers("end_state_of_charge", None), stores.numbers("minimum_state_of_charge", 0)
    )
    has_to_charge = (needed > start) | (stores.numbers("retention_rate_60min", 1) < 1)
    for devices, draw in (
        (stores, has_to_charge * stores.numbers("max_charge_rate", 0)),
        (sources, -sources.series("p_max", 0).min(axis=1)),
    ):
        beside = np.array([least_load.get(bus, 0.0) for bus in devices.labels("bus")])
        cause = "in a shortage only load is shed, whereas Egret may also shed what this device has to draw"
        devices.warn(draw > beside.clip(0), cause)


def _penalty(system: Elements, mismatch: float, slacks: str, key: str) -> float:
    return np.nan if slacks == "none" else float(system.numbers(key, _DEFAULT_PENALTIES[key] * mismatch)[0])


def _periods(keys: list[Any], dt: float) -> np.ndarray:
    """The keys, if they are time stamps one period apart. Otherwise they are only labels."""
    if all(isinstance(key, str) and len(key) >= len("2000-01-01") for key in keys):
        stamps = pd.to_datetime(keys, format="ISO8601", errors="coerce", utc=True)
        if stamps.notna().all() and np.allclose((stamps[1:] - stamps[:-1]).total_seconds(), 3600 * dt):
            return np.array(keys, dtype=object)
    return np.arange(1, len(keys) + 1)


def _add_loads(parts: CaseParts, buses: Elements, loads: Elements, shunts: Elements) -> Sum:
    """Add the loads and the shunts. Returns what the shunts, and the loads that have a price, draw."""
    if not buses.names:
        raise CaseError(f"{buses.source}: there is no bus")
    load = np.zeros((len(buses.names), parts.n_periods))
    place = {name: i for i, name in enumerate(buses.names)}
    shunts = shunts.of_type("shunt_type", "fixed")
    value = loads.series("p_price", None)
    is_priced = ~np.isnan(value).all(axis=1)
    names = parts.add(
        "demands",
        loads,
        {"bus": loads.labels("bus"), "power_max": loads.series("p_load"), "value": value},
        is_priced,
    )
    reactive, conductance, susceptance = np.zeros((3, *load.shape))
    for holder, amounts in (
        (
            loads,
            [
                (load, np.where(is_priced[:, None], 0, loads.series("p_load"))),
                (reactive, loads.series("q_load", 0)),
            ],
        ),
        (shunts, [(conductance, shunts.series("gs", 0)), (susceptance, shunts.series("bs", 0))]),
    ):
        is_wrong = np.zeros(len(holder.names), dtype=bool)
        for i, bus in enumerate(holder.raw("bus")):
            shares: Any = bus.get("values") if isinstance(bus, dict) else {str(bus): 1}
            is_wrong[i] = not isinstance(shares, dict) or not all(
                b in place and is_number(s) for b, s in shares.items()
            )
            for name, share in () if is_wrong[i] else shares.items():
                for by_bus, own in amounts:
                    by_bus[place[name]] += share * own[i]
        holder.refuse(is_wrong, '"bus" must be a bus of the file, or distribution factors over such buses')
        holder.finish()
    parts.tables.series("load", loads.source, buses.names, load + conductance)
    if len(buses.names) > 1:
        _add_buses(parts, buses, reactive, conductance, susceptance)
    buses.finish()
    priced = total(variable("demands", "power", name) for name in names)
    return priced + Sum(constant=shunts.series("gs", 0).sum(axis=0))


def _add_buses(
    parts: CaseParts, buses: Elements, reactive: np.ndarray, conductance: np.ndarray, susceptance: np.ndarray
) -> None:
    """Add the buses' zones and their data for an AC dispatch. The arrays are [bus, period]."""
    areas = buses.labels("area")
    columns: dict[str, Any] = {"zone": areas} if any(areas) else {}
    columns |= buses.ac_limits(v_min="v_min", v_max="v_max")
    columns |= stated(
        reactive_load=(reactive, 0),
        shunt_conductance=(conductance[:, 0], 0),
        shunt_susceptance=(susceptance[:, 0], 0),
    )
    is_changing = varies(conductance) | varies(susceptance)
    buses.warn(is_changing, "a shunt changes by period, but an AC dispatch takes its admittance in period 1")
    if columns:
        parts.tables.devices("buses", buses, columns)


def _add_storage(parts: CaseParts, stores: Elements) -> dict[str, Sum]:
    """Returns the net power of each."""
    size = stores.numbers("energy_capacity", 0)
    start = stores.numbers("initial_state_of_charge", 0.5)
    end = stores.numbers("end_state_of_charge", None)
    # Egret reads the efficiency of discharge under a misspelt key.
    misspelt, spelt = (stores.numbers(key, None) for key in ("discharge_efficienty", "discharge_efficiency"))
    stores.warn(
        np.isnan(misspelt) & (spelt < 1),
        '"discharge_efficiency" is honoured, although Egret 0.6 overlooks it',
    )
    columns = {
        "bus": stores.labels("bus"),
        "energy_max": size,
        "energy_min": size * stores.numbers("minimum_state_of_charge", 0),
        "energy_initial": size * start,
        "energy_final": size * np.where(np.isnan(end), start, end),
        "charge_efficiency": stores.numbers("charge_efficiency", 1),
        "discharge_efficiency": np.where(np.isnan(misspelt), spelt, misspelt),
        # Egret takes no loss in the first period.
        "loss": (1 - stores.numbers("retention_rate_60min", 1))[:, None] * (np.arange(parts.n_periods) > 0),
    }
    for way, side in (("charge", "input"), ("discharge", "output")):
        most = columns[f"{way}_max"] = stores.numbers(f"max_{way}_rate", 0)
        columns[f"{way}_cost"] = stores.numbers(f"{way}_cost", 0)
        stores.refuse(
            stores.numbers(f"min_{way}_rate", 0) > 0, f'a "min_{way}_rate" above 0 cannot be modelled'
        )
        for key in (f"ramp_up_{side}_60min", f"ramp_down_{side}_60min"):
            stores.refuse(
                stores.numbers(key, None) * parts.dt < most,
                f"{quoted(key)}: a ramp limit of storage cannot be modelled",
            )
    names = parts.add("storage", stores, columns | stores.reactive_range())
    stores.finish("initial_charge_rate", "initial_discharge_rate", "initial_status")
    return {
        name: variable("storage", "discharge", name) - variable("storage", "charge", name) for name in names
    }


def _add_power_limits(parts: CaseParts, constraints: Elements, power: dict[str, dict[str, Sum]]) -> None:
    constraints = constraints.of_type("security_constraint_type", "pg")
    lower, upper = constraints.series("lower_bound", None), constraints.series("upper_bound", None)
    price = constraints.fixed("violation_penalty", None)
    for i, (name, given) in enumerate(zip(constraints.names, constraints.raw("coefs"), strict=True)):
        each = by_period(given) if isinstance(by_period(given), list) else [given] * parts.n_periods
        try:
            amount = total(
                power[kind][device] * weights
                for (kind, device), weights in _weights(each, parts.n_periods).items()
            )
        except (KeyError, TypeError, ValueError, AttributeError, IndexError, OverflowError):
            cause = '"coefs" must give numbers for generators and stores that are in service'
            constraints.draft.found.refuse(constraints.source, f"{cause} ({name})")
        else:
            parts.limit(constraints.source, name, amount, lower[i], upper[i], price=price[i])
    constraints.finish()


def _weights(coefficients: list[Any], count: int) -> dict[tuple[str, str], np.ndarray]:
    """By period, for each device that the coefficients of any period name."""
    weights: dict[tuple[str, str], np.ndarray] = {}
    for t in range(count):
        for kind, devices in coefficients[t]["values"].items():
            for device, value in devices.items():
                own = by_period(value)
                weights.setdefault((kind, device), np.zeros(count))[t] = (
                    own[t] if isinstance(own, list) else own
                )
    return weights
