"""Find where the variables that a modeler has added belong, from the matrix alone.

A row is *local* if it has only added variables, and those of at most one unit. Every other row is linking.
The local rows connect the added variables into parts, and each part has one of four outcomes:

- It states a convex cost on one unit's ramps. The unit keeps the DP, which counts that cost.
- It touches one unit, and has integers. It joins the unit, which becomes a MIP block.
- It touches no unit or several, and has integers. It becomes a subproblem of its own.
- It is continuous. It stays in the system's LP, unless it lies in a unit's block or its unit is a MIP block.
"""

from collections import defaultdict
from collections.abc import Container
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from guc_pyomo.components.thermal.ramp_costs import PaidColumn, paid_columns
from guc_pyomo.problem.columns import period_of
from guc_pyomo.problem.compile.connected import NO_PART, connected_parts, keys_of_parts, members_of_parts
from guc_pyomo.problem.compile.edits import ModelEdits
from guc_pyomo.problem.compile.parts import Part
from guc_pyomo.problem.problem import Problem
from guc_pyomo.problem.subproblems import SYSTEM
from guc_pyomo.solvers.compiler import Compiler
from guc_pyomo.solvers.program import Program, Rows
from guc_pyomo.solvers.ranges import with_implied_ranges
from guc_pyomo.solvers.scaling import TYPICAL
from guc_pyomo.subproblems.group import NO_PERIOD, Role


class _OnUnit(NamedTuple):
    """A part that touches one unit."""

    unit: int
    columns: np.ndarray
    rows: np.ndarray
    paid: list[PaidColumn] | None
    """Given if the part is a cost that the DP can count."""
    must_join: bool
    """Whether it has integers, or lies in the unit's blocks."""


class AddedParts:
    """The parts are empty until `find` has been called."""

    def __init__(self, edits: ModelEdits, compiler: Compiler) -> None:
        self._edits = edits
        self._compiler = compiler
        self._on_units: list[_OnUnit] = []
        self._apart: list[np.ndarray] = []
        """The columns of each part that has integers and belongs to no unit."""
        self._is_output = np.zeros(0, bool)
        self._linking = set(map(id, edits.source.directions.linking or ()))

    def find(self, taken: np.ndarray, injected: np.ndarray) -> None:
        """Find the parts among all that has been compiled. A unit that gets integers becomes a MIP block.

        The columns in `taken` are spoken for. Those in `injected` are in the balances of a lazy network.
        """
        program = self._compiler.program()
        is_added, unit_of = self._classify_columns(program, taken)
        if not is_added.any():
            return
        matrix = program.rows.matrix
        uses = abs(matrix)
        is_built = np.array([row is not None and self._edits.is_built(row) for row in self._compiler.sources])
        is_named = np.array([id(row) in self._linking for row in self._compiler.sources])
        of_units = sparse.csr_array(uses * (unit_of != SYSTEM))
        of_units.eliminate_zeros()
        row_unit = program.rows._replace(matrix=of_units).owners(unit_of)
        has_no_unit = np.diff(of_units.indptr) == 0
        is_local = ~is_built & ~is_named & (uses @ (~is_added & (unit_of == SYSTEM)) == 0)
        is_local &= has_no_unit | (row_unit != SYSTEM)
        is_local[self._between_blocks(matrix, np.flatnonzero(is_local & has_no_unit))] = False
        self._is_output = is_built @ uses > 0
        self._is_output[injected] = True
        is_linked = self._is_output | (~is_local @ uses > 0)

        row_part, column_part = connected_parts(matrix, is_local, is_added)
        count = int(row_part.max(initial=NO_PART)) + 1
        has_epigraph = (
            uses @ ((unit_of != SYSTEM) & (np.arange(program.width) >= self._edits.fleet.width)) > 0
        )
        for rows, columns in zip(
            *(members_of_parts(part, count) for part in (row_part, column_part)), strict=True
        ):
            if len(units := set(row_unit[rows].tolist()) - {SYSTEM}) == 1:
                may_be_paid = not (is_linked[columns].any() or has_epigraph[rows].any())
                self._add_to_unit(program, units.pop(), columns, rows, may_be_paid)
                is_added[columns] = False
        self._apart = self._parts_with_integers(program, is_local & has_no_unit, is_added)

    def _classify_columns(self, program: Program, taken: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return [column]: whether it may join a part, and the unit that it was built for or SYSTEM."""
        edits = self._edits
        first = edits.fleet.width
        shared = {} if edits.source.outer is None else edits.source.outer.variables
        is_added = np.zeros(program.width, bool)
        unit_of = np.r_[edits.fleet.owner, np.full(program.width - first, SYSTEM)].astype(int)
        for column, variable in enumerate(self._compiler.variables[first:], start=first):
            if variable is not None and edits.is_built(variable):
                unit_of[column] = edits.units.owner(variable.parent_block())
            else:
                is_added[column] = id(variable) not in shared
        is_added[taken] = False
        for terms in program.terms:
            is_added[terms.result] = is_added[terms.arguments] = False
        return is_added, unit_of

    def _between_blocks(self, matrix: sparse.csr_array, rows: np.ndarray) -> list[int]:
        """Return those of the rows that use variables of several blocks, and are stated in none of them."""
        model = self._edits.source.model
        between = []
        for row in rows.tolist():
            constraint = self._compiler.sources[row]
            if constraint is not None and constraint.parent_block() is model:
                variables = (
                    self._compiler.variables[c] for c in matrix.indices[slice(*matrix.indptr[row : row + 2])]
                )
                if len({id(v.parent_block()) for v in variables if v is not None} - {id(model)}) > 1:
                    between.append(row)
        return between

    def _add_to_unit(
        self, program: Program, i: int, columns: np.ndarray, rows: np.ndarray, may_be_paid: bool
    ) -> None:
        edits = self._edits
        variables = [v for v in (self._compiler.variables[column] for column in columns) if v is not None]
        homes = {edits.units.owner(variable.parent_block()) for variable in variables}
        if homes - {i, SYSTEM}:  # it lies in another unit's block, and stays as that unit's edits leave it
            return
        has_integers = bool(program.integer[columns].any())
        paid = paid_columns(edits.fleet, i, program, columns.tolist(), rows.tolist()) if may_be_paid else None
        self._on_units.append(_OnUnit(i, columns, rows, paid, has_integers or i in homes))
        if has_integers:
            first = self._compiler.variables[columns[program.integer[columns]][0]]
            edits.units.reasons.setdefault(i, f"{first.parent_component().name} was added")

    def _parts_with_integers(
        self, program: Program, is_row: np.ndarray, is_added: np.ndarray
    ) -> list[np.ndarray]:
        """Return the columns of each part of these rows that has integers. A series stays in one part."""
        is_added = is_added & [
            v is None or self._edits.units.owner(v.parent_block()) == SYSTEM for v in self._compiler.variables
        ]
        is_row = is_row & (abs(program.rows.matrix) @ ~is_added == 0)
        is_in_row = is_row @ abs(program.rows.matrix) > 0
        if not (is_in_row & program.integer).any():
            return []
        series = [own for own in self._series(np.flatnonzero(is_added)) if is_in_row[own].any()]
        ties = [Rows.of([(own[:-1], 1.0), (own[1:], -1.0)], 0.0, 0.0) for own in series]
        rows = Rows.stack([program.rows.take(np.flatnonzero(is_row)), *ties], program.width)
        _, part = connected_parts(rows.matrix, np.ones(rows.size, bool), is_added)
        parts = members_of_parts(part, int(part.max()) + 1)
        return [columns for columns in parts if program.integer[columns].any()]

    def _series(self, columns: np.ndarray) -> list[np.ndarray]:
        """Return the sets of these columns that are one variable's members for every period, in order."""
        periods = self._edits.fleet.periods
        found = defaultdict[Any, dict[int, int]](dict)
        for column in columns.tolist():
            variable = self._compiler.variables[column]
            if (t := period_of(variable, periods)) != NO_PERIOD:
                index = variable.index()
                found[id(variable.parent_component()), index[:-1] if isinstance(index, tuple) else ()][t] = (
                    column
                )
        return [np.array([own[t] for t in range(periods)]) for own in found.values() if len(own) == periods]

    # The parts on units

    def paid_columns(self) -> list[int]:
        """Return the columns whose costs the DP would count, of the units that are on the DP so far."""
        reasons = self._edits.units.reasons
        return [
            each.column for part in self._on_units if part.unit not in reasons for each in part.paid or ()
        ]

    def _joining(self, blocks: Container[int]) -> list[_OnUnit]:
        """Return the parts that join the units which are MIP blocks. A plant keeps its DP where it can."""
        units = self._edits.fleet.units
        return [
            part
            for part in self._on_units
            if part.unit in blocks and (part.must_join or not units[part.unit].block_reason)
        ]

    def joined(self, blocks: Container[int]) -> dict[int, int]:
        """Return, for each column that joins one of these MIP blocks, its unit."""
        return {column: part.unit for part in self._joining(blocks) for column in part.columns.tolist()}

    def lifted_rows(self, blocks: Container[int]) -> dict[int, int]:
        """Return the same for each of their rows that is no constraint, such as the argument of a square."""
        sources = self._compiler.sources
        rows = ((row, part.unit) for part in self._joining(blocks) for row in part.rows.tolist())
        return {row: unit for row, unit in rows if sources[row] is None}

    def ramp_costs(self, blocks: Container[int]) -> tuple[list[PaidColumn], np.ndarray]:
        """Return the paid columns of the units that are no MIP blocks, and the rows that state them."""
        parts = [part for part in self._on_units if part.paid and part.unit not in blocks]
        paid = [each for part in parts for each in part.paid or ()]
        return paid, np.array([row for part in parts for row in part.rows.tolist()], int)

    # The parts of their own

    def subproblems(self, problem: Problem) -> tuple[list[Part], list[str]]:
        """Return the parts that become subproblems, and a note on each one that has to stay in the system."""
        system = problem.system
        variables = self._compiler.variables
        keys = keys_of_parts([[variables[c] for c in own if variables[c] is not None] for own in self._apart])
        parts = []
        notes = []
        for key, columns in zip(keys, self._apart, strict=True):
            is_own = np.isin(np.arange(system.width), columns)
            is_inside = system.rows.owners(np.where(is_own, 0, SYSTEM)) == 0
            is_inside[is_inside] = [self._takes(problem.labels[row]) for row in np.flatnonzero(is_inside)]
            own = with_implied_ranges(system.part(system.rows.take(np.flatnonzero(is_inside)), columns))
            is_shared = (~is_inside @ abs(system.rows.matrix) > 0)[columns] | self._is_output[columns]
            lower, upper = own.ranges()
            if len(unbounded := columns[is_shared & np.isinf(upper - lower)]):
                name = getattr(variables[unbounded[0]], "name", "a squared sum")
                notes.append(f"{key} stays in the system, because its own constraints do not bound {name}")
            else:
                parts.append(self._part(key, columns, own, is_shared))
        return parts, notes

    def _takes(self, label: Any) -> bool:
        return label is None or not (self._edits.is_built(label) or id(label) in self._linking)

    def _part(self, key: Any, columns: np.ndarray, own: Program, is_shared: np.ndarray) -> Part:
        """`own` is the part's program, and `is_shared` says which of its columns the linking rows use."""
        variables = self._compiler.variables
        periods = self._edits.fleet.periods
        is_binary = own.integer & (own.lower >= 0) & (own.upper <= 1)
        period = np.array([period_of(variables[column], periods) for column in columns])
        # A binary that switches an amount is a decision. Others, such as a start, follow from those.
        entries = abs(own.rows.matrix)
        switches = is_shared | ((entries @ ~own.integer > 0) @ entries > 0)
        binaries = self._series(columns[is_binary])
        decisions = [s for s in binaries if switches[np.searchsorted(columns, s)].any()] or binaries
        is_output = self._is_output[columns] & ~own.integer & (period != NO_PERIOD)
        role = np.where(is_output, Role.OUTPUT, Role.OTHER)
        role[np.isin(columns, decisions)] = Role.DECISION
        return Part(
            key=key,
            name=key if isinstance(key, str) else f"subproblem {key}",
            columns=columns,
            role=role,
            period=period,
            decisions=np.array(decisions, int).reshape(-1, periods),
            kinds=[variables[series[0]].parent_component().local_name + " (added)" for series in decisions],
            capacity=float(np.abs(own.ranges())[:, is_output].max(initial=0.0)) or TYPICAL,
            takes=self._takes,
            reason="it was added with integers of its own",
        )
