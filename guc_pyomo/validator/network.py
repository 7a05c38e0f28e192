"""The limits and costs of lines. Kirchhoff's voltage law is checked by angles, not by loops."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from guc_pyomo.data.case import CaseData
from guc_pyomo.validator.ac import check_ac, is_ac
from guc_pyomo.validator.audit import TOLERANCE, Audit, Ledger, Violation, otherwise, positions
from guc_pyomo.validator.contingencies import CheckedTopology, topology


def check_network(case: CaseData, audit: Audit) -> float:
    """The lines, and then the balance of each bus."""
    (flow,) = audit.read("flow")
    if not len(audit.names):
        cost = 0.0
    elif is_ac(audit.ledger.result):
        cost = check_ac(case, audit)
    else:
        cost = _check_lines(case, audit, flow)
    return cost + _check_buses(case, Audit(audit.ledger, output="buses", key="bus", names=audit.ledger.buses))


def _check_buses(case: CaseData, audit: Audit) -> float:
    has_surplus = "surplus" in audit.ledger.result.buses
    stated, shed, *dumped = audit.read("load", "shed", *["surplus"] * has_surplus)
    load = (
        otherwise(audit.series(case.load), 0) if case.has_network else case.load.to_numpy().sum(axis=1)[None]
    )
    surplus = dumped[0] if dumped else np.zeros_like(load)
    audit.limit("load", np.abs(stated - load), "load differs from the case's")
    audit.limit("shed", -shed, "shed is below 0")
    if case.shed_price is None:
        audit.limit("shed", shed, "the case has no shed_price, but load is shed")
    else:
        audit.limit("shed", shed - np.maximum(load, 0), "shed exceeds the load")
    audit.limit("surplus", -surplus, "surplus is below 0")
    if case.surplus_price is None:
        audit.limit("surplus", surplus, "the case has no surplus_price, but power is dumped")
    excess = audit.ledger.supply + shed - surplus - load
    audit.limit("balance", -excess, "supply falls short of load")
    audit.limit("balance", excess, "supply exceeds load")
    return audit.charge(
        "penalty", case.period_hours * ((case.shed_price or 0) * shed + (case.surplus_price or 0) * surplus)
    )


def _check_lines(case: CaseData, audit: Audit, flow: np.ndarray) -> float:
    audit.inject(flow, "to_bus")
    audit.inject(-flow, "from_bus")
    if case.losses:
        _check_losses(case, audit, flow)
    if audit.ledger.only_costs:
        overload = (
            audit.read("overload")[0] if "overload" in audit.ledger.result.lines else np.zeros(flow.shape)
        )
        return _line_costs(case, audit, flow, overload)
    rating = audit.values("capacity")
    is_out = audit.available == 0
    audit.limit("line_out", is_out * np.abs(flow), "the line is out, but its flow differs from 0")
    intact = np.where(is_out, np.nan, np.abs(flow) - np.fmin(rating, audit.available))
    emergency = np.broadcast_to(
        np.fmin(otherwise(audit.values("emergency_capacity"), rating), audit.available), flow.shape
    )

    contingencies = _contingencies(case, audit)
    reactance = audit.column("reactance")
    # A shift acts as this much more flow in Kirchhoff's voltage law.
    shifted = flow + case.base_mva * np.radians(audit.column("phase_shift", 0)) / reactance
    circulating = np.zeros(flow.shape)
    after = np.zeros(flow.shape)
    culprit = np.zeros(flow.shape, dtype=int)
    for grid, periods in _topologies(audit):
        cells = np.ix_(grid.lines, periods)
        circulating[cells] = grid.unexplained(shifted[cells])
        if contingencies and np.isfinite(flow[cells]).all():
            after[cells], culprit[cells] = grid.worst_excess(
                list(contingencies.values()), flow[cells], emergency[cells]
            )
    audit.limit("kirchhoff", np.abs(circulating), "flow misses Kirchhoff's voltage law")

    price = audit.column("overload_price")
    is_hard = np.isnan(price)
    worst = np.fmax(intact, after)
    audit.limit("capacity", np.where(is_hard, intact, 0), "flow exceeds capacity")
    names = list(contingencies)
    for row, t in np.argwhere(is_hard & (after > TOLERANCE["MW"] * (1 + 1e-6))).tolist():
        cause = f"flow exceeds emergency_capacity by {after[row, t]:.6g} MW"
        cause += f" after contingency {names[culprit[row, t]]}"
        audit.violations.append(
            Violation("emergency_capacity", audit.names[row], t + 1, float(after[row, t]), cause)
        )
    overload = worst
    if "overload" in audit.ledger.result.lines and not is_hard.all():
        (overload,) = audit.read("overload")
        audit.limit("overload", np.where(is_hard, 0, worst - overload), "overload is below the worst excess")
    return _line_costs(case, audit, flow, overload)


def _check_losses(case: CaseData, audit: Audit, flow: np.ndarray) -> None:
    """Take each line's loss from its two ends. The loss follows from the flow, whatever the result says."""
    loss = audit.column("resistance") * flow**2 / case.base_mva
    audit.inject(-loss / 2, "from_bus")
    audit.inject(-loss / 2, "to_bus")
    if "loss" in audit.ledger.result.lines and not audit.ledger.only_costs:
        (stated,) = audit.read("loss")
        audit.limit("loss", np.abs(stated - loss), "loss differs from resistance x flow² / base_mva")


def _line_costs(case: CaseData, audit: Audit, flow: np.ndarray, overload: np.ndarray) -> float:
    price = audit.column("overload_price")
    losses = audit.column("resistance") * flow**2 / case.base_mva
    cost = audit.charge("variable", case.period_hours * case.loss_price * losses)
    return cost + audit.charge("penalty", case.period_hours * np.where(np.isnan(price), 0, price * overload))


def unsecured(case: CaseData) -> list[str]:
    """The contingencies that would split an island in some period."""
    if not case.has("lines") or not (case.n_minus_1 or case.has("contingencies")):
        return []
    audit = Audit(Ledger(case, None), "lines")
    contingencies = _contingencies(case, audit)
    grids = [grid for grid, _ in _topologies(audit)]
    return [name for name, lines in contingencies.items() if any(grid.is_split_by(lines) for grid in grids)]


def _contingencies(case: CaseData, audit: Audit) -> dict[str, list[int]]:
    """The positions of the lines of each."""
    lines = {name: [i] for i, name in enumerate(audit.names)} if case.n_minus_1 else {}
    if case.has("contingencies"):
        rows = positions(audit.names, case.contingencies["line"]).tolist()
        for name, row in zip(case.contingencies["name"], rows, strict=True):
            if row not in lines.setdefault(name, []):
                lines[name].append(row)
    return lines


def _topologies(audit: Audit) -> Iterator[tuple[CheckedTopology, np.ndarray]]:
    """Each set of lines in service, with its periods."""
    in_service = np.broadcast_to(audit.available > 0, (len(audit.names), audit.n_periods))
    changing = in_service[~in_service.all(axis=1)]
    periods: dict[bytes, list[int]] = {}
    for t in range(audit.n_periods):
        periods.setdefault(changing[:, t].tobytes(), []).append(t)
    start = audit.buses("from_bus")
    end = audit.buses("to_bus")
    reactance = audit.column("reactance")[:, 0]
    for alike in periods.values():
        if len(lines := np.flatnonzero(in_service[:, alike[0]])):
            yield (
                topology(len(audit.ledger.buses), lines, start[lines], end[lines], reactance[lines]),
                np.array(alike),
            )
