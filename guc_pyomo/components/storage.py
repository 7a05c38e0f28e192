"""Stores of energy, such as batteries."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from copy import copy
from functools import partial
from typing import Any, ClassVar

import numpy as np

from guc_pyomo.components import limits
from guc_pyomo.components.base.results import SolvedModel
from guc_pyomo.components.base.tables import Frames
from guc_pyomo.components.candidates import size_in
from guc_pyomo.components.component import Component
from guc_pyomo.components.connections import Connections
from guc_pyomo.components.levels import (
    LevelKind,
    add_final_shortfall,
    carry_levels,
    check_levels,
    overlay,
    set_final_shortfall,
    window_levels,
)
from guc_pyomo.components.limits import Bound, Row, literal
from guc_pyomo.components.network.ac_columns import reactive_limits
from guc_pyomo.components.parameters import Parameter
from guc_pyomo.components.rules import (
    add_one_mode,
    between,
    modes_of,
    otherwise,
    rows_of,
    sized,
    weighted_sum,
)
from guc_pyomo.components.store_levels import STORES
from guc_pyomo.data.case import CaseData
from guc_pyomo.data.result import ResultData
from guc_pyomo.tables import rules
from guc_pyomo.tables.long import wide_array
from guc_pyomo.tables.reading import Reading
from guc_pyomo.tables.schema import BUS, NAME, Column, Output, Schema
from guc_pyomo.validator.audit import Audit
from guc_pyomo.validator.devices import check_storage


class Storage(Component):
    name = "storage"
    device = "store"
    family = key = kind = "storage"
    columns = (
        Column("discharge_max", "MW", required=True, by_period=True),
        Column("energy_max", "MWh", required=True, by_period=True),
        Column("charge_max", "MW", by_period=True),
        Column("energy_min", "MWh", 0, by_period=True),
        Column("energy_initial", "MWh"),
        Column("energy_final", "MWh"),
        Column("charge_efficiency", default=1, most=1, by_period=True, by_period_since=3),
        Column("discharge_efficiency", default=1, most=1, by_period=True, by_period_since=3),
        Column("loss", "1/h", 0, most=1, by_period=True, by_period_since=3),
        Column("charge_cost", "$/MWh", 0, signed=True, by_period=True),
        Column("discharge_cost", "$/MWh", 0, signed=True, by_period=True),
        Column("simultaneous", kind="flag"),
        Column("cyclic", kind="flag", since=3),
        Column("spill_cost", "$/MWh", 0, signed=True, by_period=True, since=3),
        Column("energy_final_price", "$/MWh", since=4),
    )
    variables = ("charge", "discharge", "spill", "energy")
    parameter_series = ("storage.inflow",)
    state_columns = ("energy_initial", "energy_final")
    injection: ClassVar[Mapping[str, float]] = {"discharge": 1, "charge": -1}
    has_outages = offers_reserve = True
    colour = "#4c1d95"

    def tables(self) -> dict[str, Schema]:
        return {
            self.table: self.records(
                NAME, BUS, *self.columns, *reactive_limits(), only_by_period=(Column("inflow", "MW", 0),)
            )
        }

    def check_tables(self, reading: Reading) -> None:
        stores = reading[self.table]
        rules.refuse_totals(stores, "discharge_max")
        for row in np.flatnonzero(stores["cyclic"] & ~np.isnan(stores["energy_initial"])).tolist():
            cause = "has no effect, since a cyclic store chooses its initial energy"
            reading.found.warn(stores.where(row, "energy_initial"), cause)
        check_levels(reading, self.table, "energy", may_start_outside=True)
        for column in ("charge_efficiency", "discharge_efficiency"):
            is_zero = reading.values(self.table, column) == 0
            reading.refuse_periods(
                self.table, (column,), is_zero, lambda *_: "is 0; give a share above 0, up to 1"
            )

    def capacity(self, case: CaseData) -> float:
        return float(case.storage["discharge_max"].sum())

    def ranges(self, case: CaseData) -> tuple[Any, Any]:
        return case.values(self.table, "energy_min"), case.values(self.table, "energy_max")

    def _ends(self, case: CaseData) -> tuple[np.ndarray, np.ndarray]:
        """The initial and the final energy. A cyclic store has 0 in place of its initial energy."""
        initial = otherwise(case.column(self.table, "energy_initial"), case.column(self.table, "energy_min"))
        initial[case.column(self.table, "cyclic").astype(bool)] = 0.0
        return initial, otherwise(case.column(self.table, "energy_final"), initial)

    def build(self, model: Any, case: CaseData, system: Connections) -> None:
        from pyomo.core import Block

        numbers = ["inflow", *(column.name for column in self.columns if column.by_period)]
        data = {name: case.values(self.table, name) for name in numbers}
        available = case.available(self.table)
        data["charge_max"] = np.minimum(otherwise(data["charge_max"], data["discharge_max"]), available)
        data["discharge_max"] = np.minimum(data["discharge_max"], available)
        data |= {name: case.column(self.table, name) for name in ("cyclic", "energy_final_price")}
        data["energy_initial"], data["energy_final"] = self._ends(case)
        model.storage = Block(case.names(self.table))
        for i, (name, row) in enumerate(case.storage.to_dict("index").items()):
            block = model.storage[name]
            store = row | {column: values[i] for column, values in data.items()}
            store["size"] = system.size(self.table, str(name))
            _add_store(block, model.periods, store, case.period_hours)
            system.inject(row["bus"], block.discharge)
            system.inject(row["bus"], block.charge, -1)
            for direction, caps in (("up", _up_reserve), ("down", _down_reserve)):
                hours = case.reserve_hours or case.period_hours
                system.offer_reserve(self.table, str(name), direction, partial(caps, block, store, hours))

    def parameters(self, model: Any, case: CaseData) -> list[Parameter]:
        inflows = case.values(self.table, "inflow")
        initial, final = self._ends(case)
        found = []
        for i, (name, block) in enumerate(model.storage.items()):
            found.append(Parameter(block.inflow, inflows[i], "storage.inflow", [name]))
            found.append(Parameter(block.energy_final, final[[i]]))
            if block.component("energy_initial") is not None:
                found.append(Parameter(block.energy_initial, initial[[i]]))
        return found

    def levels(self) -> LevelKind:
        return STORES

    def complete(self, model: Any) -> None:
        for name, block in model.storage.items():
            set_final_shortfall(block, block.energy, size_in(model, self.table, name) * block.energy_final)

    def modes(self, model: Any) -> list[tuple[Any, Any, Any]]:
        blocks = model.component("storage")
        is_ours = blocks is not None and blocks.ctype.__name__ == "Block"
        return modes_of(blocks if is_ours else None, ("charging", "charge", "discharge"))

    def limits(self, model: Any, case: CaseData) -> Iterator[Row | Bound]:
        for name in case.names(self.table):
            block = model.storage[name]
            store = f"store {literal(name)} would"
            sentences = (f"{store} fall {{}} MWh below energy_min", f"{store} rise {{}} MWh above energy_max")
            yield from limits.bounds(block.energy, limits.STORAGE, *sentences)
            yield from limits.rows(
                block, "final_energy", limits.STORAGE, f"{store} end {{}} MWh below energy_final"
            )
            at_once = f"{store} have to charge and discharge at once, by {{}} MW"
            yield from limits.rows(block, "one_mode", limits.STORAGE, at_once)

    def outputs(self) -> dict[str, Output]:
        values = Output({"period": int, "storage": str, "energy_value": float})
        return super().outputs() | {"storage_values": values}

    def prices(self, case: CaseData, solution: SolvedModel) -> Frames:
        model = solution.model
        rows = [
            row for block in model.storage.values() for row in rows_of(block, "energy_balance", model.periods)
        ]
        return {"storage_values": self.long(case, energy_value=0.0 - solution.duals(rows))}

    def check(self, case: CaseData, result: ResultData, audit: Audit) -> float:
        return check_storage(case, audit)

    def window(self, case: CaseData, first: int, last: int) -> Frames:
        return window_levels(case, self.table, "energy", self._ends(case), first, last)

    def after(self, case: CaseData, result: ResultData, period: int) -> Frames:
        energy = wide_array(result.storage, self.key, case.storage.index, "energy", period)
        frames: Frames = {}
        if case.column(self.table, "cyclic").any():
            case, frames = copy(case), with_cycles_opened(case, _initial_energy(case, result))
            for table, frame in frames.items():
                setattr(case, table, frame)
        return frames | carry_levels(case, self.table, "energy", energy[:, -1], self._ends(case)[1], period)


def with_cycles_opened(case: CaseData, initial: np.ndarray) -> Frames:
    """The tables in which each cyclic store starts with this energy, and has to end with just the same."""
    stores = case.storage
    is_cyclic = case.column("storage", "cyclic").astype(bool)
    least, most = (case.values("storage", f"energy_{side}") for side in ("min", "max"))
    most[:, -1] = level = np.clip(initial, least[:, -1], most[:, -1])
    ends = {end: stores[end].mask(is_cyclic, level) for end in ("energy_initial", "energy_final")}
    opened = {"storage": stores.assign(**ends, cyclic=False)}
    return opened | overlay(case, "storage", "energy_max", is_cyclic, most)


def _initial_energy(case: CaseData, result: ResultData) -> np.ndarray:
    """[store]: what the balance of period 1 says that each store began with."""
    charge, discharge, spill, energy = (
        wide_array(result.storage, "storage", case.storage.index, name, 1)[:, 0] for name in Storage.variables
    )
    into, out_of, loss, inflow = (
        case.values("storage", name)[:, 0]
        for name in ("charge_efficiency", "discharge_efficiency", "loss", "inflow")
    )
    kept = energy - case.period_hours * (into * charge - discharge / out_of + inflow - spill)
    return np.asarray(kept / np.maximum((1 - loss) ** case.period_hours, 1e-9))


def _add_store(block: Any, periods: Any, store: Mapping[Any, Any], dt: float) -> None:
    from pyomo.core import Param, Var

    if not store["cyclic"]:
        block.energy_initial = Param(initialize=float(store["energy_initial"]), mutable=True)
    block.energy_final = Param(initialize=float(store["energy_final"]), mutable=True)
    block.charge = Var(periods, bounds=between(0, store["charge_max"]))
    block.discharge = Var(periods, bounds=between(0, store["discharge_max"]))
    block.inflow = Param(periods, initialize=dict(enumerate(store["inflow"].tolist(), 1)), mutable=True)
    block.spill = Var(periods, bounds=lambda b, t: (0, b.inflow[t]))
    block.energy = Var(periods, bounds=between(store["energy_min"], store["energy_max"]))
    size = store["size"]
    sized(size, block.charge, block.discharge, block.energy)
    if not store["simultaneous"]:
        add_one_mode(block, "charging", block.charge, block.discharge)

    initial = block.energy[periods.last()] if store["cyclic"] else size * block.energy_initial
    into, out_of, loss = (
        store[name].tolist() for name in ("charge_efficiency", "discharge_efficiency", "loss")
    )

    @block.Constraint(periods)
    def energy_balance(b: Any, t: int) -> Any:
        kept = (1 - loss[t - 1]) ** dt * (b.energy[t - 1] if t > 1 else initial)
        stored = into[t - 1] * b.charge[t] - b.discharge[t] / out_of[t - 1]
        return b.energy[t] - kept - dt * (stored - b.spill[t]) == dt * b.inflow[t]

    shortfall, penalty = add_final_shortfall(block, periods, float(store["energy_final_price"]))

    @block.Constraint([periods.last()])
    def final_energy(b: Any, t: int) -> Any:
        return b.energy[t] + shortfall >= size * b.energy_final

    @block.Expression()
    def cost(b: Any) -> Any:
        charging = weighted_sum(dt * store["charge_cost"], b.charge)
        spilling = weighted_sum(dt * store["spill_cost"], b.spill)
        return charging + spilling + weighted_sum(dt * store["discharge_cost"], b.discharge) + penalty


def _up_reserve(b: Any, store: Mapping[Any, Any], hours: float, t: int) -> list[Any]:
    stored = b.energy[t] - _limit(store, "energy_min", t)
    out_of = float(store["discharge_efficiency"][t - 1])
    return [_limit(store, "discharge_max", t) - b.discharge[t] + b.charge[t], out_of / hours * stored]


def _down_reserve(b: Any, store: Mapping[Any, Any], hours: float, t: int) -> list[Any]:
    room = _limit(store, "energy_max", t) - b.energy[t]
    return [
        _limit(store, "charge_max", t) - b.charge[t] + b.discharge[t],
        room / (float(store["charge_efficiency"][t - 1]) * hours),
    ]


def _limit(store: Mapping[Any, Any], name: str, t: int) -> Any:
    return store["size"] * float(store[name][t - 1])
