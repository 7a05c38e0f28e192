"""The limits of an AC network. Every flow is worked out from the result's voltages, in complex numbers."""

from __future__ import annotations

import numpy as np

from guc_pyomo.data.case import CaseData
from guc_pyomo.data.result import ResultData
from guc_pyomo.validator.audit import Audit, Ledger, otherwise

_GENERATORS = {
    "thermal": ("thermal", "unit"),
    "renewables": ("renewables", "unit"),
    "storage": ("storage", "storage"),
    "reservoirs": ("hydro", "reservoir"),
}
"""By its table in the case: a kind of generator's table in the result, and the column of its names there."""


def is_ac(result: ResultData) -> bool:
    """Return whether the result is that of an AC dispatch."""
    return "voltage" in result.buses and "p_from" in result.lines


def check_ac(case: CaseData, lines: Audit) -> float:
    """Check the lines, the voltages and the reactive power. The active balances are left to the caller."""
    ledger = lines.ledger
    buses = Audit(ledger, "buses", "buses", "bus", names=ledger.buses)
    magnitude, angle, shed = buses.read("voltage", "angle", "shed")
    buses.limit("voltage", _of_buses(buses, "v_min", np.inf) - magnitude, "voltage is below v_min", "p.u.")
    buses.limit("voltage", magnitude - _of_buses(buses, "v_max", -np.inf), "voltage exceeds v_max", "p.u.")
    sent, received = _flows(case, lines, magnitude * np.exp(1j * np.radians(angle)))
    cost = _check_lines(case, lines, sent, received, angle)

    conductance = _of_buses(buses, "shunt_conductance", 0.0)
    in_load = otherwise(_of_buses(buses, "shunt_in_load", np.nan), conductance)
    ledger.supply -= conductance * magnitude**2 - in_load
    served = otherwise(buses.series(case.load), 0) - in_load - shed
    demand = _of_buses(buses, "reactive_load", 0.0) + _of_buses(buses, "reactive_per_mw", 0.0) * served
    (compensation,) = buses.read("compensation")
    _check_range(
        buses, "compensation", compensation, *(_of_buses(buses, end, 0.0) for end in ("q_min", "q_max"))
    )
    excess = compensation + _reactive_generation(case, ledger) - demand
    excess += _of_buses(buses, "shunt_susceptance", 0.0) * magnitude**2
    np.subtract.at(excess, lines.buses("from_bus"), sent.imag)
    np.subtract.at(excess, lines.buses("to_bus"), received.imag)
    buses.limit("reactive_balance", np.abs(excess), "reactive supply differs from demand", "MVAr")
    return cost


def _of_buses(buses: Audit, column: str, default: float) -> np.ndarray:
    """Return a column of the case for all the buses, also for those that have no row in their table."""
    listed = Audit(buses.ledger, "buses")
    values = listed.values(column)
    values = np.vstack([values, np.full(values.shape[1], np.nan)])
    return otherwise(values[listed.names.get_indexer(buses.names)], default)


def _flows(case: CaseData, lines: Audit, voltage: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the complex power that enters each line at its from end, and at its to end."""
    tap = lines.column("tap", 1)
    resistance = otherwise(lines.column("ac_resistance"), lines.column("resistance"))
    reactance = otherwise(lines.column("ac_reactance"), lines.column("reactance") / tap)
    start = voltage[lines.buses("from_bus")] / (tap * np.exp(1j * np.radians(lines.column("phase_shift", 0))))
    end = voltage[lines.buses("to_bus")]
    current = (start - end) / (resistance + 1j * reactance)
    charging = 0.5j * lines.column("charging", 0)
    in_mva = case.base_mva * (lines.available > 0)
    return in_mva * start * np.conj(current + charging * start), in_mva * end * np.conj(
        charging * end - current
    )


def _check_lines(
    case: CaseData, lines: Audit, sent: np.ndarray, received: np.ndarray, angle: np.ndarray
) -> float:
    lines.inject(-sent.real, "from_bus")
    lines.inject(-received.real, "to_bus")
    loss = sent.real + received.real
    for column, true, unit in (
        ("p_from", sent.real, "MW"),
        ("q_from", sent.imag, "MVAr"),
        ("p_to", received.real, "MW"),
        ("q_to", received.imag, "MVAr"),
        ("flow", (sent.real - received.real) / 2, "MW"),
        ("loss", loss, "MW"),
    ):
        error = np.abs(lines.read(column)[0] - true)
        lines.limit("ac_flow", error, f"{column} differs from what the voltages give", unit)
    across = np.where(
        lines.available > 0, angle[lines.buses("from_bus")] - angle[lines.buses("to_bus")], np.nan
    )
    lines.limit("angle", lines.column("angle_min") - across, "the angle is below angle_min", "deg")
    lines.limit("angle", across - lines.column("angle_max"), "the angle exceeds angle_max", "deg")
    excess = np.maximum(np.abs(sent), np.abs(received)) - np.fmin(lines.values("capacity"), lines.available)
    price = lines.column("overload_price")
    overload = lines.read("overload")[0] if "overload" in lines.ledger.result.lines else 0.0 * loss
    paid = np.where(np.isnan(price), 0.0, overload)
    lines.limit("overload", -paid, "overload is below 0", "MVA")
    lines.limit("capacity", excess - paid, "apparent power exceeds capacity", "MVA")
    cost = lines.charge("variable", case.period_hours * case.loss_price * loss)
    return cost + lines.charge("penalty", case.period_hours * otherwise(price, 0) * paid)


def _reactive_generation(case: CaseData, ledger: Ledger) -> np.ndarray:
    """Check each generator's reactive power, and return [bus, period]: their total."""
    total = np.zeros(ledger.supply.shape)
    for table in filter(case.has, _GENERATORS):
        devices = Audit(ledger, table, *_GENERATORS[table])
        (reactive,) = devices.read("reactive")
        is_running = (devices.read("on")[0] > 0.5 if table == "thermal" else True) & (devices.available > 0)
        limits = (np.where(is_running, devices.column(end, 0), 0.0) for end in ("q_min", "q_max"))
        _check_range(devices, "reactive", reactive, *limits)
        np.add.at(total, devices.buses("bus"), reactive)
    return total


def _check_range(audit: Audit, name: str, values: np.ndarray, least: np.ndarray, most: np.ndarray) -> None:
    audit.limit("reactive", least - values, f"{name} is below q_min", "MVAr")
    audit.limit("reactive", values - most, f"{name} exceeds q_max", "MVAr")
