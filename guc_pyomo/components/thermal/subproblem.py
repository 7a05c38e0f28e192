"""Thermal units as subproblems: one group that the DP solves, and one of those that need a MIP."""

import logging
from collections.abc import Iterator
from math import inf

import numpy as np

from guc_pyomo.components.thermal import rows
from guc_pyomo.components.thermal.budgets import budgets_of
from guc_pyomo.components.thermal.ceilings import UnitStateLimits
from guc_pyomo.components.thermal.dp import compiler
from guc_pyomo.components.thermal.dp.solver import SMALL
from guc_pyomo.components.thermal.fleet import Fleet
from guc_pyomo.components.thermal.offers import unit_offers
from guc_pyomo.components.thermal.plant_pricing import PlantLayout, PlantPricing
from guc_pyomo.components.thermal.ramp_costs import RampCosts
from guc_pyomo.components.thermal.series import AWARDS, ON, POWER, RESERVE_DOWN, RESERVE_UP, START, STOP
from guc_pyomo.components.thermal.unit_pricing import DpPricing
from guc_pyomo.solvers.program import Program, Rows
from guc_pyomo.subproblems.group import (
    FREE,
    NO_PERIOD,
    Answers,
    Decisions,
    Group,
    Offers,
    OutputRange,
    OwnedColumns,
    Pricing,
    PricingOptions,
    Question,
    Role,
    SolverChoice,
    StateLimits,
)
from guc_pyomo.subproblems.mip_blocks import MipBlock, MipBlocks, by_kind_of_solver
from guc_pyomo.tables.wording import some

log = logging.getLogger("guc_pyomo")

_ROLES = (Role.OUTPUT, *[Role.RESERVE] * 2, Role.DECISION, *[Role.TRANSITION] * 2, *[Role.COST] * 2)
"""The role of each series from POWER to SAVING, in the order of `series.py`."""


def unit_groups(
    fleet: Fleet,
    owner: np.ndarray,
    blocks: dict[int, MipBlock],
    has_user_rows: bool,
    layout: PlantLayout | None,
    ramp_costs: RampCosts | None = None,
) -> Iterator[Group]:
    """The groups of thermal units. Unit i is subproblem i.

    `blocks` has the units that the DP cannot solve. `owner` is by column, and gives the unit that owns it.
    The first configuration of a plant may own all of the plant's columns, and then the others have no block.
    `layout` has the blocks that are as built.
    """
    numbers = np.arange(len(fleet.units))
    owners = fleet.series(owner)[:, POWER, 0]
    if len(on_dp := np.flatnonzero(~np.isin(owners, list(blocks)))):
        yield DpUnits(fleet, on_dp, has_user_rows, ramp_costs)
    if layout is not None:
        yield PlantUnits(fleet, {i: blocks[i] for i in layout.members.tolist()}, owner, layout)
    others = {i: block for i, block in blocks.items() if layout is None or i not in layout.members}
    for alike in by_kind_of_solver(others):
        yield BlockUnits(fleet, alike, owner)
    if (owners != numbers).any():
        yield _Absorbed(fleet, numbers[owners != numbers])


def finish_compiling() -> None:
    """Wait for the DP's compilation, if one is under way, so that later runs can load it."""
    compiler.finish()


def _series_columns(fleet: Fleet, members: np.ndarray) -> OwnedColumns:
    index = fleet.columns[members]
    roles = np.full(fleet.shape[1], Role.AWARD, np.int8)
    roles[:AWARDS] = _ROLES
    roles[fleet.trajectory] = Role.OUTPUT
    parts = np.broadcast_arrays(index, members[:, None, None], roles[:, None], np.arange(fleet.periods))
    return OwnedColumns(*(part.ravel() for part in parts))


def _commitment(fleet: Fleet, members: np.ndarray) -> Decisions:
    return Decisions(
        fleet.columns[members, ON], fleet.table("p_max")[members], members, np.full(len(members), "on")
    )


class DpUnits(Group):
    """Units whose rows are as built. The DP answers prices exactly, and their rows are written as arrays."""

    is_quick = True

    def __init__(
        self, fleet: Fleet, members: np.ndarray, has_user_rows: bool, ramp_costs: RampCosts | None = None
    ) -> None:
        """`has_user_rows` says whether edits or constraints may use any of the units' columns."""
        self._fleet = fleet
        self.members = members
        self._has_user_rows = has_user_rows
        self.names = [f"unit {fleet.names[i]}" for i in members]
        self.capacities = fleet.p_max[members]
        self.columns = _series_columns(fleet, members)
        self.decisions = _commitment(fleet, members)
        self._is_member = np.isin(np.arange(len(fleet.units)), members)
        self._ramp_costs = ramp_costs
        if ramp_costs is not None:
            paid = np.broadcast_arrays(ramp_costs.columns, ramp_costs.units, Role.OTHER, ramp_costs.periods)
            self.columns = OwnedColumns(*map(np.concatenate, zip(self.columns, paid, strict=True)))
            self.stated_rows = ramp_costs.rows
            self.constraints = ramp_costs.constraints

    def solvers(self, program: Program) -> list[SolverChoice]:
        budgets = budgets_of(self._fleet, self.members, program)
        paying = set() if self._ramp_costs is None else set(self._ramp_costs.units.tolist())
        reasons = {
            (False, False): "its own constraints are as built",
            (True, False): "each run is kept within the unit's budgets",
            (False, True): "its added costs are convex in its ramps or its power",
            (True, True): "it has budgets, and added costs that are convex in its ramps or its power",
        }
        return [SolverChoice("unit DP", reasons[i in budgets, i in paying]) for i in self.members.tolist()]

    def _of_fleet(self, states: np.ndarray) -> np.ndarray:
        """The members' states as an array over all units."""
        whole = np.full((len(self._is_member), self._fleet.periods), FREE, np.int8)
        whole[self.members] = states
        return whole

    def prepared(self, program: Program) -> Program:
        """Make on, start and stop integer, and hold `on` wherever the other series' bounds decide it."""
        fleet = self._fleet
        members = self.members
        lower, upper = (fleet.series(ends).copy() for ends in (program.lower, program.upper))
        fleet.narrow(lower, upper)
        program = program.copy()
        fleet.series(program.lower)[members] = lower[members]
        fleet.series(program.upper)[members] = upper[members]
        fleet.series(program.integer)[members, ON : STOP + 1] = True
        fleet.series(program.switch)[members, POWER] = fleet.columns[members, ON]
        return program if self._ramp_costs is None else self._ramp_costs.with_ranges(program)

    def without_unused(self, program: Program, is_used: np.ndarray) -> Program:
        """A reserve that nothing asks for is held at zero, which spares the DP and the MIPs its rows."""
        fleet = self._fleet
        upper = program.upper.copy()
        is_kept = fleet.series(is_used).copy()
        is_kept[:, [POWER, *range(ON, AWARDS)]] = is_kept[:, fleet.trajectory] = is_kept[~self._is_member] = (
            True
        )
        for total in (RESERVE_UP, RESERVE_DOWN):
            is_kept[:, total] |= is_kept[:, fleet.awards(total)].any(axis=1)
        fleet.series(upper)[~is_kept] = 0.0
        return program.replace(upper=upper)

    def pricing(self, program: Program, options: PricingOptions) -> Pricing:
        log.info("%d of %d units are solved by the DP", len(self.members), len(self._is_member))
        return DpPricing(self._fleet, self.members, program, options, self._ramp_costs)

    @property
    def is_ready(self) -> bool:
        return self.decisions.columns.size <= SMALL or compiler.loaded() is not None

    def offers(self, program: Program) -> Offers:
        return unit_offers(self._fleet, self.members, program)

    def with_own_rows(self, program: Program, states: np.ndarray, outputs: OutputRange | None) -> Program:
        writer = rows.RowWriter(self._fleet, program, self._has_user_rows)
        return writer.program_with(self._is_member, self._of_fleet(states), outputs)

    def complete(self, x: np.ndarray) -> None:
        self._fleet.complete(self._fleet.series(x), self._is_member)
        if self._ramp_costs is not None:
            self._ramp_costs.complete(x, self._is_member)

    def narrow_to_states(self, lower: np.ndarray, upper: np.ndarray, states: np.ndarray) -> None:
        """A unit that is off gives only offline reserve and trajectories.

        One that is on gives at least p_min.
        """
        fleet = self._fleet
        states = self._of_fleet(states)
        lower, upper = fleet.series(lower), fleet.series(upper)
        for series in (slice(POWER, ON), slice(AWARDS, fleet.offline.start)):
            upper[:, series].transpose(0, 2, 1)[states == 0] = 0.0
        upper[:, fleet.offline.start :].transpose(0, 2, 1)[states == 1] = 0.0
        lower[:, POWER] = np.where(
            states == 1, np.maximum(lower[:, POWER], fleet.table("p_min")), lower[:, POWER]
        )
        is_settled = (states != FREE).all(axis=1)
        for switch, values in zip((START, STOP), fleet.switches(states == 1), strict=True):
            lower[is_settled, switch] = upper[is_settled, switch] = values[is_settled]

    def state_limits(self, program: Program) -> StateLimits:
        return UnitStateLimits(self._fleet, self.members, program.upper)

    def why_held(self, states: np.ndarray, t: int, state: int) -> str:
        fleet = self._fleet
        is_held = self._of_fleet(states)[:, t] == state
        is_owing = (t < fleet.table("owed")[:, t]) & (fleet.table("held_off")[:, t] == 0)
        causes = {"held on by must_run, commitment, minimum up time or shutdown limit": is_held}
        if state == 0:
            causes = {
                "held off by minimum down time": is_held & is_owing,
                "out or held off": is_held & ~is_owing,
            }
        return "".join(
            f" ({cause}: {some([fleet.names[i] for i in np.flatnonzero(units)], 5)})"
            for cause, units in causes.items()
            if units.any()
        )


class BlockUnits(MipBlocks):
    """Plants, units whose curves are not convex, and units whose own rows or variables a modeler has changed.

    Nothing is assumed of their limits.
    """

    has_tight_relaxation = True

    def __init__(self, fleet: Fleet, blocks: dict[int, MipBlock], owner: np.ndarray) -> None:
        self._fleet = fleet
        members = np.array(list(blocks))
        self._owners = fleet.series(owner)[:, POWER, 0]
        units = np.flatnonzero(np.isin(self._owners, members))
        series = _series_columns(fleet, units)
        # An edit may have cut the tie between a start and `on`.
        roles = np.where(series.role == Role.TRANSITION, Role.OTHER, series.role)
        series = series._replace(role=roles, owner=owner[series.numbers])
        further = fleet.width + np.flatnonzero(np.isin(owner[fleet.width :], members))
        others = np.broadcast_arrays(further, owner[further], Role.OTHER, NO_PERIOD)
        columns = OwnedColumns(*map(np.concatenate, zip(series, others, strict=True)))
        units = units[np.argsort(self._owners[units], kind="stable")]
        self._largest = np.array([np.argmax(np.where(self._owners == i, fleet.p_max, -1)) for i in members])
        """[member]: the unit, or the plant's largest configuration."""
        plants = [fleet.units[i].plant if (self._owners == i).sum() > 1 else "" for i in members]
        names = [
            f"plant {p}" if p else f"unit {fleet.names[i]}" for i, p in zip(members, plants, strict=True)
        ]
        decisions = _commitment(fleet, units)._replace(owner=self._owners[units])
        super().__init__(blocks, names, fleet.p_max[self._largest], columns, decisions)

    def prepared(self, program: Program) -> Program:
        """Mark `on` as the switch of power in each period where a row forces power to 0 while `on` is 0.

        A switch allows the tighter perspective tangents of a quadratic cost. An edit may have removed that
        row, so the row is looked for.
        """
        switch = program.switch.copy()
        has_squares = self._fleet.series(program.square)[:, POWER].any(axis=1)
        for i in np.flatnonzero(np.isin(self._owners, self.members) & has_squares).tolist():
            power, on = self._fleet.columns[i, [POWER, ON]]
            block = self.blocks[self._owners[i]]
            own_rows = Rows.stack([block.rows], program.width)
            off = program.fixed(on, 0.0)
            least, most = own_rows.reach(off.lower, off.upper)
            # +1 for a row that is then at its upper limit, and -1 for one at its lower limit.
            forced_side = (least >= own_rows.upper) * 1.0 - (most <= own_rows.lower)
            has_on = own_rows.matrix[:, on].toarray() != 0
            power_entries = own_rows.matrix[:, power].toarray()
            forces_zero = (has_on & (forced_side[:, None] * power_entries > 0))[has_on.sum(axis=1) == 1].any(
                axis=0
            )
            is_binary = program.integer[on] & (program.lower[on] >= 0) & (program.upper[on] <= 1)
            is_switched = forces_zero & is_binary & (program.lower[power] == 0)
            switch[power[is_switched]] = on[is_switched]
        return program.replace(switch=switch)

    def offers(self, program: Program) -> Offers:
        return unit_offers(self._fleet, self._largest, program)._replace(owner=self.members)


class PlantUnits(BlockUnits):
    """Plants, and units whose curves are not convex, with their blocks as built. A DP answers for most."""

    is_quick_if_relaxed = True

    def __init__(
        self, fleet: Fleet, blocks: dict[int, MipBlock], owner: np.ndarray, layout: PlantLayout
    ) -> None:
        super().__init__(fleet, blocks, owner)
        self._layout = layout
        self._plant_of_row = np.repeat(np.arange(len(blocks)), [block.rows.size for block in blocks.values()])

    def pricing(self, program: Program, options: PricingOptions) -> Pricing:
        by_dp = PlantPricing(self._layout, options)
        by_mip = super().pricing(program, options)
        columns = self.columns.numbers
        plant_of = np.searchsorted(self.members, self.columns.owner)
        is_not_power = np.isin(columns, self._layout.series[:, POWER], invert=True)

        def totals(values: np.ndarray) -> np.ndarray:
            return np.bincount(plant_of, values, len(self.members))

        def answer(question: Question, answers: Answers) -> None:
            asked = np.isin(self.members, question.which)
            square = question.square[columns]
            x, bounds = by_dp.solve(question.cost, question.square, question.states, np.flatnonzero(asked))
            costs = np.maximum(totals((question.cost[columns] + square * x[columns]) * x[columns]), bounds)
            is_answered = asked & ~np.isnan(bounds) & (totals(square * is_not_power) == 0)
            if not (question.may_relax and question.states is None):
                misses = np.bincount(self._plant_of_row, self.stated_rows.excess(x) > 1e-6, len(bounds))
                is_answered &= (bounds == inf) | (
                    (misses == 0) & (costs <= bounds + 1e-9 * (np.abs(costs) + program.price))
                )
            members = self.members[is_answered]
            own = columns[is_answered[plant_of]]
            answers.x[own] = x[own]
            answers.costs[members] = costs[is_answered]
            answers.bounds[members] = bounds[is_answered]
            by_mip(question._replace(which=self.members[asked & ~is_answered]), answers)

        return answer

    def solvers(self, program: Program) -> list[SolverChoice]:
        return [SolverChoice("plant DP, or else HiGHS", block.reason) for block in self.blocks.values()]

    def with_own_rows(self, program: Program, states: np.ndarray, outputs: OutputRange | None) -> Program:
        """Fix the switches of each plant with no free decision, so that most of its rows drop out."""
        layout = self._layout
        known = np.full(program.width, np.nan)
        layout.write_switches(states == 1, known)
        is_settled = layout.by_plant((states == FREE).sum(axis=1)) == 0
        columns = self.columns.numbers[np.isin(self.columns.owner, self.members[is_settled])]
        columns = columns[~np.isnan(known[columns])]
        return program.fixed(columns, known[columns])


class _Absorbed(Group):
    """The empty subproblems of the configurations whose columns belong to their plant's first one."""

    is_quick = True

    def __init__(self, fleet: Fleet, members: np.ndarray) -> None:
        self.members = members
        self.names = [f"unit {fleet.names[i]}" for i in members]
        self.capacities = np.zeros(len(members))
        self.columns = _series_columns(fleet, members[:0])
        self.decisions = _commitment(fleet, members[:0])

    def pricing(self, program: Program, options: PricingOptions) -> Pricing:
        return lambda question, answers: None
