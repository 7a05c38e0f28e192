"""Thermal units as a component."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import numpy as np

from guc_pyomo.components import limits
from guc_pyomo.components.base.pictures import Layer
from guc_pyomo.components.base.results import SolvedModel
from guc_pyomo.components.base.state import LaterLimit
from guc_pyomo.components.base.tables import Frames
from guc_pyomo.components.component import Component
from guc_pyomo.components.connections import Connections
from guc_pyomo.components.limits import Bound, Row, literal
from guc_pyomo.components.network.ac_columns import reactive_limits
from guc_pyomo.components.thermal.checks import check_cost_curves, check_startup_costs, check_units, is_convex
from guc_pyomo.components.thermal.state import state_after
from guc_pyomo.data.case import CaseData
from guc_pyomo.data.result import ResultData
from guc_pyomo.tables.errors import Findings, quoted
from guc_pyomo.tables.long import rounded
from guc_pyomo.tables.reading import Reading
from guc_pyomo.tables.schema import BUS, NAME, Column, Output, Records, Schema, reference
from guc_pyomo.validator.audit import Audit
from guc_pyomo.validator.thermal import check_thermal

_SWITCHING = "exceed its start-up or shutdown limit by {} MW"
_TOO_SOON_OFF = "be off within its minimum up time"
_TOO_SOON_ON = "be on within its minimum down time"
_WOULD_HAVE_TO: dict[str, tuple[Any, ...]] = {
    "ramp_up": (limits.RAMPS, "exceed its ramp-up limit by {} MW"),
    "ramp_down": (limits.RAMPS, "exceed its ramp-down limit by {} MW"),
    "drops_to_available": (limits.RAMPS, "fall {} MW further than a forced derating takes it"),
    "switching_limit": (limits.RAMPS, _SWITCHING),
    "one_period_limit": (limits.RAMPS, _SWITCHING),
    "switching_path": (limits.RAMPS, "ramp faster after a start or before a stop, by {} MW"),
    "too_high_to_stop": (limits.RAMPS, "stop from an initial power above its shutdown limit"),
    "stays_on": (limits.TIMES, _TOO_SOON_OFF),
    "stays_off": (limits.TIMES, _TOO_SOON_ON),
    "stays_as_it_was": (limits.TIMES, _TOO_SOON_OFF, _TOO_SOON_ON),
    "must_run": (limits.TIMES, "be off, against must_run"),
    "held_on": (limits.TIMES, "be off, against its commitment"),
    "held_off": (limits.TIMES, "be on while an outage or its commitment holds it off"),
    "whole_trajectory": (limits.TIMES, "start before its start-up trajectory fits into the horizon"),
    "from_off": (limits.TIMES, "start while its plant is off, against from_off"),
    "to_off": (limits.TIMES, "stop with its plant, against to_off"),
}
_COLOURS = ("#7f4f24", "#e69f00", "#f4d58d", "#cc79a7", "#7a6bb0", "#9ca3af", "#d55e00", "#b5a642")
_RUNNING = 0.01  # MW


class Thermal(Component):
    name = "thermal"
    device = "thermal unit"
    family = kind = "thermal"
    key = "unit"
    columns = (
        Column("p_min", "MW", required=True, by_period=True),
        Column("p_max", "MW", required=True, by_period=True),
        BUS,
        Column("cost_fixed", "$/h", 0, signed=True, by_period=True),
        Column("cost_linear", "$/MWh", 0, signed=True, by_period=True),
        Column("cost_quadratic", "$/MW2h", 0, by_period=True),
        Column("startup_cost", "$", 0, by_period=True),
        Column("shutdown_cost", "$", 0),
        Column("min_up", "h"),
        Column("min_down", "h"),
        Column("initial_hours", "h", signed=True),
        Column("initial_power", "MW"),
        Column("ramp_up", "MW/h"),
        Column("ramp_down", "MW/h"),
        Column("startup_limit", "MW", by_period=True, by_period_since=4),
        Column("shutdown_limit", "MW", by_period=True, by_period_since=4),
        Column("reserve_up_max", "MW"),
        Column("reserve_down_max", "MW"),
        Column("must_run", kind="flag"),
        Column("quick_start", kind="flag", since=3),
        Column("curve_factor", default=1, by_period=True, since=2),
        Column("shutdown_reserve_limit", "MW", since=2),
        Column("initial_p_min", "MW", since=2),
        Column("fuel", kind="text", refers_to="fuels", since=3, with_fuels=True),
        Column("heat_rate", "fuel/MWh", 0, since=3, with_fuels=True),
        Column("fuel_fixed", "fuel/h", 0, since=3, with_fuels=True),
        Column("startup_fuel", "fuel", 0, since=3, with_fuels=True),
        Column("offline_reserve_max", "MW", 0, since=3),
        Column("offline_reserve_always", kind="flag", since=4),
        Column("standby", kind="flag", by_period=True, since=4),
        Column("initial_trajectory_max", "MW", since=4),
        Column("initial_shutdown_limit", "MW", since=4),
    )
    variables = ("on", "power", "reserve_up", "reserve_down")
    injection: ClassVar[Mapping[str, float]] = {"power": 1}
    has_outages = offers_reserve = always = True
    since = 1

    def tables(self) -> dict[str, Schema]:
        unit = reference("unit", self.table)
        point = (
            Column("power", "MW", required=True),
            Column("cost", "$/h", required=True, signed=True, other_unit="fuel/h"),
        )
        tier = Column("hours_off", "h", required=True), Column("cost", "$", required=True)
        return {
            self.table: self.records(
                NAME,
                *self.columns,
                *reactive_limits(np.nan),
                only_by_period=(Column("commitment", kind="flag"),),
            ),
            "cost_curves": Records((unit, *point), since=1),
            "startup_costs": Records(
                (unit, *tier, Column("fuel", "fuel", since=3, with_fuels=True)), since=1
            ),
        }

    def check_tables(self, reading: Reading) -> None:
        check_units(reading["thermal"])
        check_cost_curves(reading)
        check_startup_costs(reading)

    def warn_of_case(self, case: CaseData, found: Findings) -> None:
        if (
            case.column(self.table, "offline_reserve_max").any()
            and not case.column("reserve_products", "offline").any()
        ):
            found.warn(
                "thermal, column offline_reserve_max", "has no effect, since no reserve product is offline"
            )

    def needs_format_3(self, case: CaseData) -> list[str]:
        curves = case.cost_curves.groupby("unit", sort=False)
        bent = (name for name, rows in curves if not is_convex(*rows[["power", "cost"]].to_numpy().T))
        return [f"the cost curve of unit {quoted(name)}" for name in bent]

    def capacity(self, case: CaseData) -> float:
        return float(case.thermal["p_max"].sum())

    def ranges(self, case: CaseData) -> tuple[Any, Any]:
        p_min, p_max = (case.values(self.table, column) for column in ("p_min", "p_max"))
        return p_min, np.minimum(p_max, case.available(self.table))

    def build(self, model: Any, case: CaseData, system: Connections) -> None:
        """The reserve block reads the units' awards from their blocks, so they make no offers."""
        from guc_pyomo.components.thermal.block import add_units
        from guc_pyomo.components.thermal.terms import unit_terms

        units = [
            u for u in unit_terms(system, model, case).units if u.block_reason or not system.has_unit_arrays
        ]
        add_units(model, units, system.defers)
        for unit in units:
            system.inject(unit.bus, model.thermal[unit.name].power)
            if unit.has_trajectory:
                system.inject(unit.bus, model.thermal[unit.name].trajectory_power)

    def limits(self, model: Any, case: CaseData) -> Iterator[Row | Bound]:
        for name, block in limits.members(model, "management"):
            for constraint, (family, *deeds) in _WOULD_HAVE_TO.items():
                sentences = (f"unit {literal(name)} would have to {deed}" for deed in deeds)
                yield from limits.rows(block, constraint, family, *sentences)

    def outputs(self) -> dict[str, Output]:
        return {self.output: Output({**super().outputs()[self.output].columns, "on": int}, is_schedule=True)}

    def schedule(self, case: CaseData, solution: SolvedModel) -> Frames:
        if not case.has(self.table):
            return {}
        values = {name: rounded(solution.values(self.family, name)) for name in self.variables}
        values["on"] = (values["on"] > 1e-6).astype(int)  # a modeler may have relaxed it to a share
        return {self.output: self.long(case, **values)}

    def check(self, case: CaseData, result: ResultData, audit: Audit) -> float:
        return check_thermal(case, audit)

    def layers(self, result: ResultData) -> list[Layer]:
        """Base load first: each category; else each unit that runs; else three kinds of duty."""
        frame = result.thermal
        categories = self.categories_in(result, frame["unit"])
        if (categories != "").any():
            duty = frame["on"].groupby(categories.replace("", self.title)).mean()
            return sorted(super().layers(result), key=lambda layer: -duty[layer.label])
        units = frame.groupby("unit", sort=False).agg(
            duty=("on", "mean"), energy=("power", "sum"), peak=("power", "max")
        )
        running = units[units["peak"] > _RUNNING].sort_values(["duty", "energy"], ascending=False)
        groups: dict[str, Any] = {name: [name] for name in running.index}
        if len(groups) > len(_COLOURS):
            duty = units["duty"]
            kinds = {
                "always on": duty == 1,
                "mostly on": duty.between(0.5, 1, "left"),
                "mostly off": duty.between(0, 0.5, "neither"),
            }
            groups = {f"Thermal, {kind} ({rows.sum():,})": units.index[rows] for kind, rows in kinds.items()}
        return [
            Layer(label, frame[frame["unit"].isin(names)].groupby("period")["power"].sum(), colour)
            for (label, names), colour in zip(groups.items(), _COLOURS, strict=False)
        ]

    def later_limits(self, case: CaseData, result: ResultData, kept: int, seen: int) -> list[LaterLimit]:
        from guc_pyomo.components.thermal.later_limits import stranded_units

        return stranded_units(case, result, kept, seen)

    def after(self, case: CaseData, result: ResultData, period: int) -> Frames:
        return state_after(case, result, period)
