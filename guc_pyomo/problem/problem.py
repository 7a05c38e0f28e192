"""A model as arrays: the system, and the groups of subproblems that its linking rows join to it.

This is what the algorithms work on. A Pyomo model would be too slow to change at every iteration.
"""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import inf
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from guc_pyomo.case import Case
from guc_pyomo.components.parameters import Parameter
from guc_pyomo.components.rules import rows_of
from guc_pyomo.data.risk import RiskMeasure
from guc_pyomo.problem.binding import Binding
from guc_pyomo.problem.columns import ColumnTable, FirstStage, Stage, period_of
from guc_pyomo.problem.edit_record import EditRecord
from guc_pyomo.problem.lazy import Accuracy, LazyRows, most_violated
from guc_pyomo.problem.network.grid import Grid
from guc_pyomo.problem.network.placed_grid import PlacedGrid
from guc_pyomo.problem.subproblems import SYSTEM, Subproblems
from guc_pyomo.problem.switched_limits import SwitchedLimits, switched_limits
from guc_pyomo.results import Result
from guc_pyomo.solvers.growth import Growth
from guc_pyomo.solvers.nonlinear.envelope import Reformulation
from guc_pyomo.solvers.program import Program, Rows
from guc_pyomo.subproblems.group import NO_PERIOD, Role


def _no_rows() -> np.ndarray:
    return np.zeros(0, int)


@dataclass(frozen=True)
class Problem:
    """A *linking row* is a row of the system with an entry in some subproblem's column. Each gets a price.

    A Problem never changes, and its arrays are read-only. Lazy rows make a new Problem, in which every row
    and column keeps its number.
    """

    case: Case
    system: Program
    """The rows that are no subproblem's own, with the bounds and costs of all columns."""
    labels: tuple[Any, ...]
    """For each of those rows: its Pyomo constraint, a name, or None."""
    subproblems: Subproblems
    binding: Binding
    edits: EditRecord = field(default_factory=EditRecord)
    lazy: tuple[LazyRows, ...] = ()
    compiled_rows: int = 0
    """How many rows come from the model. The rest have been added by `lazy`."""
    dormant: np.ndarray = field(default_factory=_no_rows)
    """The numbers of a modeler's rows that get no price until a solution violates them.

    Only the relaxations that work with prices leave them out. Every MIP and dispatch has them.
    """
    earlier_linking: np.ndarray = field(default_factory=_no_rows)
    """The linking rows of the Problem that this one grew from. They keep their order, and so their prices."""
    reformulation: Reformulation | None = None
    """Further rows that tighten the relaxation of the nonlinear terms."""
    first_stage: FirstStage = field(default_factory=FirstStage.empty)
    """The columns that it shares with the other scenarios of a study."""
    parameters: tuple[Parameter, ...] = ()
    """The Params that the case's series feed, with the case's values. A user's own model declares none."""
    lazy_periods: np.ndarray = field(default_factory=_no_rows)
    """The period of each column that `lazy` has added. Those columns are the last."""
    cost_step: float = 0.0
    """If it is not 0, every schedule costs the system's offset plus a whole multiple of this."""
    sense: int = 1
    """1 if the model's objective is its cost. It is -1 if that objective is maximised, and so is negated."""

    risk: RiskMeasure | None = None
    """Given for joined scenarios whose objective has a CVaR. The system's cost is then the expected one,
    which is never more. So any bound on that is valid, but only a MIP on the risk measure is exact."""
    is_power_system: ClassVar[bool] = True
    """If not, it has no case, no merit order and no order of periods."""

    def __post_init__(self) -> None:
        self.system.freeze()

    @property
    def periods(self) -> int:
        return self.subproblems.periods

    @property
    def subproblem_keys(self) -> Sequence[Hashable]:
        """What the first subproblems are called, which are those that `decompose` makes models of."""
        return self.binding.fleet.names

    @property
    def size(self) -> int:
        """The number of decisions times the number of periods. For thermal units, it is the unit-periods."""
        return self.subproblems.decisions.columns.size

    @property
    def owner(self) -> np.ndarray:
        """[column]: its subproblem, or SYSTEM. Multipliers and the subproblems' answers have this length."""
        return self.subproblems.owner

    @cached_property
    def columns(self) -> ColumnTable:
        """The period, the role and the stage of each of the system's columns."""
        width = self.system.width
        subproblems = self.subproblems
        period = np.full(width, NO_PERIOD)
        period[: subproblems.width] = subproblems.period
        variables = self.binding.variables
        for column in np.flatnonzero(period[: len(variables)] == NO_PERIOD).tolist():
            period[column] = period_of(variables[column], self.periods)
        period[width - len(self.lazy_periods) :] = self.lazy_periods
        role = np.full(width, Role.OTHER, np.int8)
        role[: subproblems.width] = subproblems.role
        stage = np.full(width, Stage.SECOND, np.int8)
        stage[self.first_stage.columns] = Stage.FIRST
        return ColumnTable(period, role, stage)

    def column_periods(self, width: int) -> np.ndarray:
        """Return the periods of an assembled program's columns. Those past the system's get NO_PERIOD."""
        return np.pad(self.columns.period, (0, width - self.system.width), constant_values=NO_PERIOD)

    def store_parameters(self) -> None:
        """Give the model's Params this Problem's values, if other cases' Problems use that model too."""
        shared = self.binding.shared
        if shared is not None and shared.case is not self.case:
            for parameter in self.parameters:
                parameter.store()
            shared.case = self.case

    @property
    def grid(self) -> Grid | None:
        """The network as arrays, if its limits are lazy."""
        return next((family for family in self.lazy if isinstance(family, Grid)), None)

    @property
    def is_by_loops(self) -> bool:
        """Whether its lazy network is in the loop form, which is the form for a congested one."""
        return self.system.elimination is not None

    @property
    def lossy_grids(self) -> list[PlacedGrid]:
        """The lazy networks whose losses the system has only as a relaxation. Each scenario may have one."""
        if self.grid is None or self.grid.relaxation is None:
            return []
        return [PlacedGrid(self.grid, np.arange(self.system.width), np.arange(self.system.rows.size))]

    # Solutions

    def has_exact_losses(self, x: np.ndarray) -> bool:
        return all(placed.has_exact_losses(x) for placed in self.lossy_grids)

    def burnt_power(self, x: np.ndarray) -> float:
        """Return the expected MW that a relaxed solution withdraws beyond the losses, over all periods."""
        return sum(placed.weight * placed.burnt_power(x) for placed in self.lossy_grids)

    def shares(self, x: np.ndarray) -> np.ndarray:
        """[decision, period]: the decisions' values, which are fractional in a relaxation."""
        return x[self.subproblems.decisions.columns]

    def commitment(self, x: np.ndarray) -> np.ndarray:
        """[decision, period]: the decisions' values, rounded."""
        return np.round(self.shares(x)).astype(np.int8)

    def objective(self, x: np.ndarray) -> float:
        """Return the objective of a completed solution, by the arrays. The judge has the last word."""
        return self.system.value(x)

    def padded(self, x: np.ndarray) -> np.ndarray:
        """A copy of a vector from an earlier Problem, with zeros for the newer columns."""
        return np.concatenate([x, np.zeros(self.system.width - len(x))])

    def completed(self, x: np.ndarray) -> np.ndarray:
        """A copy of a solver's solution, made ready for the judge.

        Values are clipped to their bounds, integers are rounded, and the columns that follow from others,
        such as starts, are set.
        """
        system = self.system
        x = self.padded(x)
        width = len(self.owner)
        x[:width] = np.clip(x[:width], system.lower[:width], system.upper[:width])
        for lazy in self.lazy:
            lazy.complete(x)
        x = np.where(system.integer, np.round(x), x)
        for group in self.subproblems.groups:
            group.complete(x)
        return x

    @cached_property
    def system_integers(self) -> np.ndarray:
        """The integer columns of no subproblem, such as a store's modes or a modeler's binaries."""
        return np.flatnonzero(self.system.integer[: len(self.owner)] & (self.owner == SYSTEM))

    # Linking rows and their prices

    @cached_property
    def subproblem_entries(self) -> sparse.csr_array:
        """[row, column]: the system's entries in the subproblems' columns."""
        entries = self.system.rows.matrix[:, : len(self.owner)]
        entries.data[self.owner[entries.indices] == SYSTEM] = 0.0
        entries.eliminate_zeros()
        return entries

    @cached_property
    def linking(self) -> np.ndarray:
        """The linking rows that have a price, in the order in which they got it."""
        is_new = np.diff(self.subproblem_entries.indptr) > 0
        is_new[self.dormant] = is_new[self.earlier_linking] = False
        return np.r_[self.earlier_linking, np.flatnonzero(is_new)]

    @cached_property
    def link(self) -> sparse.csr_array:
        """[linking row, column]: the subproblems' entries in the linking rows."""
        return self.subproblem_entries[self.linking]

    @cached_property
    def shared(self) -> np.ndarray:
        """The subproblems' columns that a linking row uses. Under duplication, the system copies these."""
        return np.flatnonzero(np.bincount(self.link.indices, minlength=len(self.owner)))

    @cached_property
    def row_owner(self) -> np.ndarray:
        """[row]: the subproblem that owns every column of the row, or SYSTEM."""
        return self.system.rows.owners(self.owner)

    @cached_property
    def row_size(self) -> np.ndarray:
        """[linking row]: about how much one MW from a subproblem adds to the row.

        It is 1 for a power balance, and about 0.4 for a cap on emissions at 0.4 t/MWh. So a row's price times
        its size is in money per MW, whatever the row's own units.
        """
        capacity = np.append(np.maximum(self.subproblems.capacities, 1e-6), 1.0)[self.owner]
        is_integer = self.system.integer[: len(capacity)]
        link = abs(self.link)
        sizes = (link @ np.where(is_integer, 1.0, capacity)) / ((link != 0) @ capacity)
        return np.where(self.linking < self.compiled_rows, sizes, 1.0)  # lazy rows are in MW

    def padded_prices(self, prices: np.ndarray) -> np.ndarray:
        """Prices from an earlier Problem, with zeros for the newer linking rows."""
        return np.pad(prices, (0, len(self.linking) - len(prices)))

    def multiplier(self, prices: np.ndarray) -> np.ndarray:
        """[column]: what its subproblem earns for one unit of it, at these prices of the linking rows."""
        return np.asarray(self.padded_prices(prices) @ self.link)

    def without_dormant_rows(self, program: Program) -> Program:
        """The program, which has to begin with the system's rows, with its dormant rows emptied.

        Every row keeps its number.
        """
        return program.replace(rows=program.rows.emptied(self.dormant))

    def system_side(self, program: Program) -> Program:
        """As `without_dormant_rows`, and with the subproblems' columns held at zero."""
        return self.without_dormant_rows(program).fixed(np.flatnonzero(self.owner != SYSTEM), 0.0)

    def rows(self, constraints: Iterable[Any]) -> np.ndarray:
        """The row of each Pyomo constraint, or -1 if the system has none for it."""
        return np.array([self.binding.row_of.get(id(c), -1) for c in constraints], dtype=int)

    def balance_rows(self) -> list[np.ndarray]:
        """For each period, the rows that add up to the balance of the whole system."""
        if self.grid is not None:
            return list(self.grid.balances.T)
        network = self.binding.model.network
        buses = self.case.bus_names
        return [
            self.rows(rows_of(network, "balance", [(bus, t) for bus in buses]))
            for t in range(1, self.periods + 1)
        ]

    # Lazy rows

    @property
    def has_lazy_rows(self) -> bool:
        """Whether rows may still be added to the system, as the limits of a large network are."""
        return any(lazy.adds_rows for lazy in self.lazy)

    def tightened(
        self,
        x: np.ndarray,
        duals: np.ndarray | None = None,
        is_schedule: bool = False,
        accuracy: Accuracy = Accuracy(),  # noqa: B008
    ) -> "Problem":
        """The Problem with the lazy rows that x violates added, and the dormant ones priced.

        If x violates none, this same object is returned. `is_schedule` says that x is a candidate schedule,
        and not the solution of a relaxation.
        """
        x = self.padded(x)
        growth = Growth(self.system)
        dormant = self.dormant
        families = tuple(family.with_accuracy(accuracy) for family in self.lazy)
        for family in families:
            family.separate(x, duals, is_schedule, growth)
        if len(dormant) and not is_schedule:
            dormant = np.delete(
                dormant, most_violated(self.system.rows.take(dormant), x, self.owner == SYSTEM)
            )
        if not growth and len(dormant) == len(self.dormant):
            return self
        return self.grown(growth, lazy=families, dormant=dormant, earlier_linking=self.linking)

    def has_limits_beyond(self, earlier: "Problem") -> bool:
        """Return whether anything but cuts on the losses has come in since an earlier Problem.

        Those cuts only raise the bound. They are no reason to repeat a search that has found a schedule.
        """
        cuts = [sum(placed.grid.cut_count for placed in each.lossy_grids) for each in (earlier, self)]
        new_rows = self.system.rows.size - earlier.system.rows.size
        return self is not earlier and not 0 < new_rows == cuts[1] - cuts[0]

    def anticipating(self, earlier: Result) -> "Problem":
        """The Problem with the lazy rows that were binding in an earlier result."""
        growth = Growth(self.system)
        families = tuple(family.copy() for family in self.lazy)
        for family in families:
            family.anticipate(earlier, growth)
        return self.grown(growth, lazy=families, earlier_linking=self.linking) if growth else self

    def is_too_dense(self, limits_per_period: int, entries: int) -> bool:
        """Return whether the lazy network has reached both thresholds of `Grid.is_too_dense`.

        Sifting takes no nonlinear terms, so a model with those keeps its shift factors.
        """
        return (
            self.grid is not None
            and not self.system.terms
            and self.grid.is_too_dense(limits_per_period, entries)
        )

    def with_network_by_loops(self) -> "Problem":
        """Return the Problem with its lazy network in the loop form.

        Every row and column keeps its number, so earlier schedules stay valid. Earlier prices do not, since
        the buses' balances take the place of the lines' limits among the linking rows.
        """
        assert self.grid is not None
        growth = Growth(self.system)
        grid = self.grid.by_loops(growth)
        families = tuple(grid if family is self.grid else family for family in self.lazy)
        return self.grown(growth, lazy=families, earlier_linking=_no_rows())

    def grown(self, growth: Growth, **changes: Any) -> "Problem":
        """A new Problem with the rows and columns in `growth`, and these changes to its fields."""
        return replace(
            self,
            system=growth.program(),
            labels=(*self.labels, *growth.labels),
            lazy_periods=np.r_[self.lazy_periods, growth.periods].astype(int),
            **changes,
        )

    @cached_property
    def switched_limits(self) -> SwitchedLimits:
        """The cuts that let a lazy limit count only while a unit is on."""
        lazy = self.linking[self.linking >= self.compiled_rows]
        return switched_limits(self.system, lazy[np.isinf(self.system.rows.lower[lazy])])

    def still_valid(self, cuts: Rows) -> Rows:
        """The cuts, with the lower limit taken off each one that uses a retired column.

        A lazy family retires a column that it added earlier by holding it at zero, and adds others in its
        place. A cut that counted on the old column could then exclude valid schedules.
        """
        cuts = Rows.stack([cuts], self.system.width)
        is_retired = self.system.upper == 0
        is_retired[: len(self.owner)] = False
        return cuts._replace(lower=np.where(abs(cuts.matrix) @ is_retired > 0, -inf, cuts.lower))
