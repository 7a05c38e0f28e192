"""The LP that dispatches one snapshot: it sheds as little load as it can, and then uses the mildest remedies.

From one snapshot to the next only its bounds and its costs change, so it keeps its basis. That holds for a
line's outage too: the line's flow is held at 0, and a free *gap* takes it out of Kirchhoff's voltage law.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from guc_pyomo.errors import SolverError
from guc_pyomo.processes.clock import Clock
from guc_pyomo.solvers.highs import Highs
from guc_pyomo.solvers.highs_model import TYPICAL_COST
from guc_pyomo.solvers.program import Program, Rows
from guc_pyomo.studies.adequacy.dispatch.grid import PeriodGrid, Snapshots
from guc_pyomo.studies.adequacy.dispatch.holders import STEPS, Holders, Remedies
from guc_pyomo.studies.adequacy.dispatch.sharing import NOISE, FairSharing
from guc_pyomo.studies.adequacy.zones import LoadZones

_SERVED_VALUE = 1e5
"""What a MW of load is worth. A MW of a remedy costs between 1 and 2."""
_SPILL_COST = 2.5
"""For each MW that the water could have given, so that a plant runs its turbines before it spills."""
_BLOCKS = ("grid", "served", "flow", "gap", "shift", "total", "remedy", "spill", "water")


class HolderLimits(NamedTuple):
    """What the holders offer in one snapshot. Each array has a last axis of length 1."""

    remedies: Remedies
    spill_room: np.ndarray
    usable_flow: np.ndarray
    """These two are m³/s by reservoir."""


class LeastShed(NamedTuple):
    shed: np.ndarray
    """MW by zone."""
    used: np.ndarray
    """MW by remedy."""
    spilt: np.ndarray
    """m³/s by reservoir."""


class LeastShedLp:
    """Without `holders`, each holder can give only what its column's bound says."""

    def __init__(self, grid: PeriodGrid, zones: LoadZones, holders: Holders | None, clock: Clock) -> None:
        self._grid = grid
        self._zones = zones
        self._holders = holders
        self._clock = clock
        self._network = grid.topology(np.ones(len(grid.lines.names), bool))
        if grid.lines.names:
            self._loops, self._shifts = grid.lines.loops(self._network)
        else:
            self._loops, self._shifts = sparse.csr_array((0, 0)), np.zeros(0)
        reservoirs = 0 if holders is None else holders.rivers.count
        self._sizes = {
            "grid": grid.width,
            "served": len(grid.load),
            "flow": len(grid.lines.names),
            "gap": len(grid.lines.names),
            "shift": 1,
            "total": len(grid.least_total),
            "remedy": 0 if holders is None else 2 * STEPS * holders.count,
            "spill": reservoirs,
            "water": reservoirs,
        }
        ends = np.cumsum(list(self._sizes.values()))
        self._at = {
            name: slice(end - self._sizes[name], end) for name, end in zip(_BLOCKS, ends, strict=True)
        }
        self._columns = np.arange(ends[-1])
        self._cost = np.zeros(ends[-1])
        self._cost[self._at["served"]] = -_SERVED_VALUE
        if holders is not None:
            self._cost[self._at["spill"]] = _SPILL_COST * (holders.rivers.mw_per_flow[:, 0] + 0.01)
        count = self._sizes["remedy"]
        self._prices = 1 + np.sqrt((np.arange(count) + np.pi / 4) / max(count, 1))
        """By a remedy's place in the order. No two are in a round ratio, which could tie on a network."""
        self._pattern = -1
        self._sharing: FairSharing | None = None

    def solve(self, snapshot: Snapshots, offered: HolderLimits | None = None) -> LeastShed:
        """Dispatch the one snapshot. `offered` is needed if there are holders."""
        at = self._at
        period = int(snapshot.period[0])
        self._load_rows_of(period)
        lower, upper = self._bounds(snapshot, offered)
        if offered is not None:
            cost = self._cost.copy()
            cost[at["remedy"].start + offered.remedies.order[:, 0]] = self._prices
            self._highs.set_costs(cost)
        if (x := self._solve(lower, upper)) is None:
            # A least flow, a constraint or a phase shift cannot be kept even with no load, so they give way.
            yields = np.r_[
                self._columns[self._grid.forward.start : self._grid.width], self._columns[at["total"]]
            ]
            lower[yields] = np.minimum(lower[yields], 0.0)
            upper[yields] = np.maximum(upper[yields], 0.0)
            lower[at["shift"]] = 0.0
            if (x := self._solve(lower, upper)) is None:
                raise SolverError(f"HiGHS found no dispatch of period {period + 1}")
        used, spilt = (
            np.where(x[at[name]] > NOISE / STEPS, x[at[name]], 0.0) for name in ("remedy", "spill")
        )
        return LeastShed(self._shed_by_zone(period, x, lower, upper), used, spilt)

    def _solve(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray | None:
        self._highs.set_bounds(self._columns, lower, upper)
        solution = self._highs.solve(self._clock, proof=False, with_duals=False)
        self._clock.check()
        return solution.x

    def _shed_by_zone(self, period: int, x: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        served = self._at["served"]
        shed = (upper[served] - x[served]).clip(0)
        zones = self._zones
        if shed.sum() <= NOISE:
            return np.zeros(len(zones.names))
        if len(shed) == 1 or len(zones.names) == 1:
            return zones.in_proportion(shed.sum(), np.array([period]))[:, 0]
        held = slice(self._at["remedy"].start, self._at["spill"].stop)
        lower[held] = upper[held] = x[held]
        if self._sharing is None:
            self._sharing = FairSharing(self._rows, served, zones.members, self._clock)
        return self._sharing.shares(lower, upper, shed)

    def _bounds(self, snapshot: Snapshots, offered: HolderLimits | None) -> tuple[np.ndarray, np.ndarray]:
        grid = self._grid
        at = self._at
        period = snapshot.period[0]
        lower, upper = np.zeros((2, len(self._columns)))
        lower[at["grid"]], upper[at["grid"]] = snapshot.lower[:, 0], snapshot.upper[:, 0]
        upper[at["served"]] = grid.load[:, period]
        limit = snapshot.line_limit[:, 0]
        upper[at["flow"]] = np.maximum(limit, 0.0)
        upper[at["gap"]] = np.where(limit < 0, np.inf, 0.0)
        for name in ("flow", "gap"):
            lower[at[name]] = -upper[at[name]]
        lower[at["shift"]] = upper[at["shift"]] = 1.0
        lower[at["total"]], upper[at["total"]] = grid.least_total[:, period], grid.most_total[:, period]
        if offered is not None:
            upper[at["remedy"]] = offered.remedies.mw[:, 0]
            upper[at["spill"]] = offered.spill_room[:, 0]
            lower[at["water"]], upper[at["water"]] = -np.inf, offered.usable_flow[:, 0]
        return lower, upper

    def _load_rows_of(self, period: int) -> None:
        """Give HiGHS the LP, unless it has one with this period's matrices."""
        pattern = int(self._grid.pattern[period])
        if pattern == self._pattern:
            return
        self._rows = self._equations(pattern)
        width = len(self._columns)
        program = Program.linear(self._rows, np.zeros(width), np.ones(width))
        basis = None if self._pattern < 0 else self._highs.own_basis()
        self._highs: Highs = Highs(program.replace(cost=self._cost, price=TYPICAL_COST), presolve="off")
        self._highs.resume(basis)
        self._pattern = pattern
        self._sharing = None

    def _equations(self, pattern: int) -> Rows:
        injection, on_columns, on_lines = self._grid.matrices(pattern)
        by_remedies = self._effects_of_remedies()
        equations: list[dict[str, Any]] = [
            {  # the balance of each bus
                "grid": injection,
                "remedy": injection @ by_remedies,
                "served": -sparse.eye_array(self._sizes["served"]),
                "flow": -self._network.incidence.T,
            },
            {"flow": self._loops, "gap": self._loops, "shift": -self._shifts[:, None]},
            {  # the total of each constraint
                "grid": on_columns,
                "remedy": on_columns @ by_remedies,
                "flow": on_lines,
                "total": -sparse.eye_array(self._sizes["total"]),
            },
        ]
        if self._sizes["water"]:
            equations.append(self._water_taken(by_remedies))
        matrix = sparse.vstack([self._side_by_side(blocks) for blocks in equations], "csr")
        return Rows(sparse.csr_array(matrix), np.zeros(matrix.shape[0]), np.zeros(matrix.shape[0]))

    def _effects_of_remedies(self) -> sparse.csr_array:
        """Return [column of the grid, remedy]. A cut lowers an intake, and a draw adds to an output."""
        grid = self._grid
        if self._holders is None:
            return sparse.csr_array((grid.width, 0))
        identity = sparse.eye_array(grid.width, format="csr")
        return sparse.csr_array(
            sparse.hstack(STEPS * [-identity[:, grid.intakes], identity[:, grid.outputs]])
        )

    def _water_taken(self, by_remedies: sparse.csr_array) -> dict[str, Any]:
        """Return the equations of the m³/s that the actions take out of each reservoir."""
        assert self._holders is not None
        rivers = self._holders.rivers
        identity = sparse.eye_array(self._grid.width, format="csr")
        outputs = identity[self._grid.outputs][self._holders.store_count :]
        intakes = identity[self._grid.intakes][self._holders.store_count :]
        by_release = np.eye(rivers.count) - rivers.feeds_at_once
        flow_per_mw = np.where(rivers.mw_per_flow > 0, 1 / np.maximum(rivers.mw_per_flow, 1e-300), 0.0)
        by_draws = sparse.csr_array(by_release * flow_per_mw.T) @ outputs
        by_pumps = sparse.csr_array(rivers.feeds / rivers.pump_power.T) @ intakes
        return {
            "grid": by_pumps,
            "remedy": (by_draws + by_pumps) @ by_remedies,
            "spill": by_release,
            "water": -sparse.eye_array(rivers.count),
        }

    def _side_by_side(self, blocks: dict[str, Any]) -> sparse.csr_array:
        height = next(iter(blocks.values())).shape[0]
        parts = [sparse.csr_array(blocks.get(name, (height, self._sizes[name]))) for name in _BLOCKS]
        return sparse.csr_array(sparse.hstack(parts))
