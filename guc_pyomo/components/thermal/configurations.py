"""Combined-cycle plants. Each configuration is a thermal unit, and the plant's block joins them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from math import inf, isnan
from typing import Any

import numpy as np

from guc_pyomo.components import limits
from guc_pyomo.components.component import Detail
from guc_pyomo.components.connections import Connections
from guc_pyomo.components.limits import Bound, Row, literal
from guc_pyomo.components.rules import set_values
from guc_pyomo.components.thermal.standby import add_standby
from guc_pyomo.components.thermal.unit import Unit
from guc_pyomo.data.case import CaseData
from guc_pyomo.tables import rules
from guc_pyomo.tables.errors import quoted
from guc_pyomo.tables.reading import Reading
from guc_pyomo.tables.schema import Column, Records, Schema, reference

Moves = dict[tuple[str, str], tuple[float, float]]
"""By the two configurations: the cost of the transition, and its ramp over one period."""


class Configurations(Detail):
    """The units' check tests the plants too, since a transition changes which of a unit's limits hold."""

    name = "configurations"
    family = "combined_cycle"
    since = 3

    def tables(self) -> dict[str, Schema]:
        flags = (Column(name, default=1, kind="flag") for name in ("from_off", "to_off"))
        ends = (reference(name, "thermal") for name in ("from_unit", "to_unit"))
        return {
            self.table: Records((reference("plant"), reference("unit", "thermal"), *flags), since=self.since),
            "transitions": Records((*ends, Column("cost", "$", 0), Column("ramp", "MW/h")), since=self.since),
        }

    def check_tables(self, reading: Reading) -> None:
        table = reading[self.table]
        moves = reading["transitions"]
        units = reading["thermal"]
        rules.join_spellings(table, "plant", "plant")
        rules.refuse_repeats(table, ("unit",), "the unit {} is already a configuration")
        rules.refuse_repeats(moves, ("from_unit", "to_unit"), "the transition from {} to {} has two rows")
        if reading.found.problems:
            return
        plant_of = dict(zip(table["unit"], table.keys, strict=True))
        for row, ends in enumerate(zip(moves["from_unit"], moves["to_unit"], strict=True)):
            if ends[0] == ends[1] or ends[0] not in plant_of or plant_of[ends[0]] != plant_of.get(ends[1]):
                cause = f"{quoted(ends[0])} and {quoted(ends[1])} are not two configurations of one plant"
                reading.found.refuse(moves.where(row, "to_unit"), cause)
        running: dict[str, str] = {}
        for row in np.flatnonzero(np.isin(units.keys, table["unit"]) & (units["initial_hours"] > 0)).tolist():
            if (other := running.setdefault(plant_of[name := units.keys[row]], name)) != name:
                cause = f"says that the unit is on, but so is {quoted(other)}, of the same plant"
                reading.found.refuse(units.where(row, "initial_hours"), cause)

    def build(self, model: Any, case: CaseData, system: Connections) -> None:
        from pyomo.core import Block

        from guc_pyomo.components.thermal.terms import unit_terms

        units = unit_terms(system, model, case).units
        dt = case.period_hours
        rows = case.transitions[["from_unit", "to_unit", "cost", "ramp"]].to_numpy()
        moves = {(a, b): (float(cost), inf if isnan(ramp) else dt * ramp) for a, b, cost, ramp in rows}
        model.combined_cycle = Block(list(plants := plants_among(units)))
        for name, members in plants.items():
            own = {units[i].name: units[i] for i in members}
            add_plant(model.combined_cycle[name], model, own, {k: v for k, v in moves.items() if k[0] in own})
            add_standby(model.combined_cycle[name], model, own)

    def complete(self, model: Any) -> None:
        for block in model.combined_cycle.values():
            made = {
                (a, b, t): model.management[a].stop[t].value * model.management[b].start[t].value
                for a, b, t in block.transition
            }
            set_values(block.transition.values(), made.values())
            for name, t in block.arrivals:
                unit = model.management[name]
                left, entered = (
                    sum(x for k, x in made.items() if (k[end], k[2]) == (name, t)) for end in (0, 1)
                )
                set_values([unit.departure[t], unit.arrival[t]], [left, entered])
                warm_starts = [v for (_, start), v in unit.warm_start.items() if start == t and entered]
                set_values(warm_starts, [0] * len(warm_starts))
            for (name, t), standby in limits.members(block, "standby"):
                awards = model.thermal[name].offline_award[:, t]
                set_values([standby], [int(sum(award.value for award in awards) > 1e-6)])

    def limits(self, model: Any, case: CaseData) -> Iterator[Row | Bound]:
        for name, block in model.combined_cycle.items():
            plant = f"plant {literal(name)} would have to"
            yield from limits.rows(
                block, "transition_ramp", limits.RAMPS, f"{plant} exceed a transition's ramp by {{}} MW"
            )
            for rows in ("one_configuration", "starts_only_if_off"):
                text = f"{plant} run two configurations at once, or make a transition that it does not have"
                yield from limits.rows(block, rows, limits.TIMES, text)


def plants_among(units: Sequence[Unit]) -> dict[str, list[int]]:
    """The numbers of each plant's configurations."""
    plants: dict[str, list[int]] = {}
    for i, unit in enumerate(units):
        if unit.plant:
            plants.setdefault(unit.plant, []).append(i)
    return plants


def add_plant(block: Any, model: Any, units: dict[str, Unit], moves: Moves) -> None:
    """State on `block` how a plant moves between these configurations, whose blocks are in `model`."""
    from pyomo.core import Constraint, Expression, Var

    periods = model.periods
    state = {name: model.management[name] for name in units}
    block.transition = Var([(*move, t) for move in moves for t in periods], bounds=(0, 1))
    block.cost = Expression(expr=sum(moves[a, b][0] * made for (a, b, _), made in block.transition.items()))

    def on(name: str, t: int) -> Any:
        return state[name].on[t] if t else int(units[name].initially_on)

    @block.Constraint(periods)
    def one_configuration(b: Any, t: int) -> Any:
        return sum(on(name, t) for name in units) <= 1

    @block.Constraint(periods)
    def starts_only_if_off(b: Any, t: int) -> Any:
        return sum(state[name].own_start[t] + on(name, t - 1) for name in units) <= 1

    @block.Constraint(list(units), periods)
    def arrivals(b: Any, name: str, t: int) -> Any:
        return state[name].arrival[t] == sum(b.transition[*move, t] for move in moves if move[1] == name)

    @block.Constraint(list(units), periods)
    def departures(b: Any, name: str, t: int) -> Any:
        return state[name].departure[t] == sum(b.transition[*move, t] for move in moves if move[0] == name)

    def power(name: str, t: int) -> tuple[Any, float, float]:
        """The power, with its least and its most while the configuration is on."""
        if t == 0:
            return (units[name].initial_power or 0.0,) * 3
        least, most = (units[name].series(end, len(periods))[t - 1] for end in ("p_min", "p_max"))
        return model.thermal[name].power[t], least, most

    @block.Constraint([move for move, (_, ramp) in moves.items() if ramp < inf], ("up", "down"), periods)
    def transition_ramp(b: Any, left: str, entered: str, way: str, t: int) -> Any:
        """Without the transition, the row allows each configuration its whole range."""
        higher, lower = ((entered, t), (left, t - 1))[:: 1 if way == "up" else -1]
        high, _, most = power(*higher)
        low, least, _ = power(*lower)
        excess = most - least - moves[left, entered][1]
        if excess <= 0 or (t == 1 and units[left].initial_power is None):
            return Constraint.Skip
        return high - low <= most * on(*higher) - least * on(*lower) - excess * b.transition[left, entered, t]
