"""Branches, their contingencies, and interfaces."""

from collections.abc import Callable

import numpy as np

from guc_pyomo.interop.drafting import stated
from guc_pyomo.interop.egret.elements import Elements
from guc_pyomo.interop.parts import CaseParts, total, variable

_UNLIMITED = 1e8
"""MW, for a branch with a normal rating and no emergency one."""


def add_network(
    parts: CaseParts, of: Callable[[str], Elements], slacks: str, penalty: Callable[[str], float]
) -> None:
    branches = of("branch")
    links = of("dc_branch")
    contingencies = of("contingency")
    price = _own_penalties(branches, slacks, penalty("transmission_flow_violation_cost"))
    tripping = _add_contingencies(parts, contingencies)
    if tripping and slacks != "none":
        price = np.where(np.isnan(price), penalty("contingency_flow_violation_cost"), price)
        cause = (
            "a branch pays one penalty on its worst overload in each period, with or without a contingency"
        )
        branches.draft.found.warn(
            contingencies.source, f"{cause}, whereas Egret adds one for each contingency"
        )
    elif tripping:
        cause = 'with slacks "none" the limits after a contingency are hard, whereas Egret prices them'
        branches.draft.found.warn(contingencies.source, cause)
    is_transformer = np.array(branches.labels("branch_type"), dtype=object) == "transformer"
    capacity = branches.series("rating_long_term", None)
    emergency = branches.series("rating_emergency", None)
    tap = np.where(is_transformer, branches.numbers("transformer_tap_ratio", 1), 1)
    columns = _ac_columns(branches, tap) | {
        "reactance": branches.numbers("reactance") * tap,
        "phase_shift": is_transformer * branches.numbers("transformer_phase_shift", 0),
        "capacity": capacity,
        "overload_price": price,
    }
    if tripping:
        columns["emergency_capacity"] = np.where(
            np.isnan(emergency) & ~np.isnan(capacity), _UNLIMITED, emergency
        )
    outages = []
    rating = {"flow_max": np.nan_to_num(links.series("rating_long_term", None), nan=_UNLIMITED)}
    for table, devices, own in (("lines", branches, columns), ("links", links, rating)):
        parts.add(table, devices, {end: devices.labels(end) for end in ("from_bus", "to_bus")} | own)
        for row, t in np.argwhere(devices.series("planned_outage", False) == 1).tolist():
            outages.append((table, devices.names[row], t + 1, t + 1))
        devices.finish("rating_emergency")
    parts.tables.records("outages", branches.source, ("table", "device", "first", "last"), outages)
    interfaces = of("interface")
    interfaces.warn(
        interfaces.has("violation_penalty") & (slacks == "none"),
        'with slacks "none" an interface is hard, whereas Egret keeps its "violation_penalty"',
    )
    _add_interfaces(
        parts, interfaces, _own_penalties(interfaces, slacks, penalty("interface_flow_violation_cost"))
    )


def _ac_columns(branches: Elements, tap: np.ndarray) -> dict[str, np.ndarray]:
    resistance = branches.numbers("resistance", 0)
    columns = {"resistance": resistance.clip(0)}
    columns |= stated(
        tap=(tap, 1),
        charging=(branches.numbers("charging_susceptance", 0), 0),
        ac_resistance=(np.where(resistance < 0, resistance, np.nan), np.nan),
    )
    return columns | branches.ac_limits(angle_min="angle_diff_min", angle_max="angle_diff_max")


def _own_penalties(elements: Elements, slacks: str, usual: float) -> np.ndarray:
    """NaN is a hard limit, which a penalty of null asks for."""
    own = elements.numbers("violation_penalty", None)
    is_unstated = np.array(["violation_penalty" not in entry for entry in elements.entries], dtype=bool)
    return np.where(slacks == "none", np.nan, np.where(is_unstated & (slacks == "lines"), usual, own))


def _add_contingencies(parts: CaseParts, contingencies: Elements) -> bool:
    """Returns whether there are any."""
    rows = []
    for name, given in zip(contingencies.names, contingencies.raw("branch_contingency"), strict=True):
        rows += [
            (name, str(line)) for line in (given if isinstance(given, list) else [given]) if line is not None
        ]
    parts.tables.records("contingencies", contingencies.source, ("name", "line"), rows)
    contingencies.finish()
    return bool(rows)


def _add_interfaces(parts: CaseParts, interfaces: Elements, price: np.ndarray) -> None:
    lines = interfaces.lists("lines")
    signs = interfaces.lists("line_orientation")
    is_wrong = [
        len(a) != len(b) or not all(sign in (-1, 0, 1) for sign in b)
        for a, b in zip(lines, signs, strict=True)
    ]
    interfaces.refuse(np.array(is_wrong), '"line_orientation" must have 1, -1 or 0 for each of the "lines"')
    lower, upper = interfaces.series("minimum_limit", None), interfaces.series("maximum_limit", None)
    for i, name in enumerate(interfaces.names):
        if not is_wrong[i]:
            flow = total(
                variable("lines", "flow", str(line)) * sign
                for line, sign in zip(lines[i], signs[i], strict=True)
            )
            parts.limit(interfaces.source, name, flow, lower[i], upper[i], price=price[i])
    interfaces.finish()
