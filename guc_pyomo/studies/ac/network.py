"""The network's side of an AC dispatch: its Pyomo block, a modeler's edits to it, and its program.

An equation that is as built becomes one term of a batch, whose derivatives NumPy evaluates together. Any
other constraint goes through the compiler, like a modeler's constraint in a solve.
"""

from collections.abc import Callable
from itertools import compress
from typing import Any

import numpy as np
from pyomo.core import Block, ConcreteModel, Constraint, Objective, RangeSet, Var

from guc_pyomo.case import Case
from guc_pyomo.components.network.ac_block import ENDS, state_ac_network
from guc_pyomo.components.network.ac_columns import OF_BUSES, OF_LINES
from guc_pyomo.components.network.ac_data import AcNetwork
from guc_pyomo.components.snapshot import Snapshot
from guc_pyomo.errors import ModelError
from guc_pyomo.problem.compile.refusals import refuse_broken_block, refuse_unknown_components
from guc_pyomo.solvers.compiler import Compiler
from guc_pyomo.solvers.nonlinear.power_flow import ApparentExcess, BranchFlows
from guc_pyomo.solvers.nonlinear.terms import Squares, Terms

Edit = Callable[[Any], object]

FLOWS = {"active_from": "p_from", "reactive_from": "q_from", "active_to": "p_to", "reactive_to": "q_to"}
"""By its constraint: the variable of each flow."""
BALANCES = ("active_balance", "reactive_balance")
NESTING = 4
"""How deeply the functions in an edit may be nested, for the start to agree with them."""
PER_UNIT = ("voltage", "angle", "voltage_squared")
"""The variables that are not in MW or MVAr."""


class NetworkSide:
    def __init__(self, case: Case, edit: Edit | None) -> None:
        self.data = AcNetwork(case)
        self._periods = case.n_periods
        model = self.model = ConcreteModel(name=case.name or "ac")
        model.periods = RangeSet(case.n_periods)
        model.network = Block()
        state_ac_network(model.network, model.periods, case, self.data)
        block = self.block = model.network
        self.variables = {var.local_name: var for var in block.component_objects(Var)}
        """Those that the block was built with."""
        batched = {
            name: list(block.component(name).values()) for name in ("square", *FLOWS, "within_capacity")
        }
        built = {id(row): row.expr for rows in batched.values() for row in rows}
        self._built_constraints = {id(each): each for each in block.component_objects(Constraint)}
        self.is_edited = edit is not None
        if edit is not None:
            self._apply(edit)
        self.constraints = list(model.component_data_objects(Constraint, active=True))
        unchanged = {id(row) for row in self.constraints if built.get(id(row)) is row.expr}
        is_intact = {
            name: np.array([id(row) in unchanged for row in rows], bool) for name, rows in batched.items()
        }
        in_service = self.data.lines.in_service
        is_rated = np.isfinite(self.data.lines.capacity)[in_service]
        # The term of a limit has the equations of its flows in it.
        has_own_flows = np.all([is_intact[name] for name in FLOWS], axis=0)[is_rated]
        is_intact["within_capacity"] &= np.tile(has_own_flows, 2)
        intact = {id(row) for name, rows in batched.items() for row in compress(rows, is_intact[name])}

        compiler = self._compiler = Compiler()
        compiler.takes_waves = True
        self.columns = {
            name: np.array([compiler.column(member) for member in var.values()], int)
            for name, var in self.variables.items()
            if name != "power" or self.is_edited
        }
        """By variable: its members' columns."""
        for constraint in (each for each in self.constraints if id(each) not in intact):
            compiler.add_constraint(constraint)
        compiler.add_cost(block.cost.expr, block.cost.name)
        self._row_of = {id(source): row for row, source in enumerate(compiler.sources)}
        self.rated = np.argwhere(in_service)[is_rated]
        """[member of `overload`, 2]: its line and its period."""
        self.limited = np.tile(np.arange(len(self.rated)), 2)[is_intact["within_capacity"]]
        """For each term of the last batch: its member of `overload`."""
        flows = self._flow_terms()
        terms = (
            self._square_terms().part(is_intact["square"]),
            *(flows[variable].part(is_intact[name]) for name, variable in FLOWS.items()),
            self._capacity_terms(
                {name: batch.part(is_rated) for name, batch in flows.items()}, is_intact["within_capacity"]
            ),
        )
        program = compiler.program()
        program.upper[terms[-1].result] = 0.0
        self.program = program.replace(terms=(*program.terms, *terms))

    def _apply(self, edit: Edit) -> None:
        """Let the function change the model, and refuse by name whatever cannot be taken."""
        model = self.model
        origin = Snapshot(model)
        edit(model)
        data = frozenset(("capacity", "reactance", "resistance", *(c.name for c in (*OF_BUSES, *OF_LINES))))
        for block in (model, self.block):
            refuse_broken_block(block, origin.edits(block), origin, data)
        refuse_unknown_components(model)
        for objective in model.component_data_objects(Objective, active=True):
            raise ModelError(f"objective {objective.name} cannot be taken; add it to network.cost instead")
        for variable in model.component_data_objects(Var):
            if not (variable.is_continuous() or variable.fixed):
                raise ModelError(f"variable {variable.name} cannot be taken: an AC dispatch has no integers")

    def grid(self, name: str) -> np.ndarray:
        """Return [bus or line, period]: the columns of a variable that all of them have."""
        return self.columns[name].reshape(-1, self._periods)

    def rows(self, name: str) -> tuple[list[Any], np.ndarray]:
        """Return the indices and the rows of the members of a constraint that are in force."""
        component = self.block.component(name)
        members = {} if component is None else component
        found = {key: self._row_of[id(row)] for key, row in members.items() if id(row) in self._row_of}
        return list(found), np.array(list(found.values()), int)

    def bus_duals(self, balance: str, duals: np.ndarray) -> np.ndarray:
        """Return [bus, period]: the duals of a balance, with NaN where an edit has taken it out."""
        keys, rows = self.rows(balance)
        by_key = dict(zip(keys, duals[rows].tolist(), strict=True))
        return np.reshape([by_key.get(key, np.nan) for key in self.variables["voltage"]], (-1, self._periods))

    def size_of(self, constraint: Any) -> float:
        """Return the size of a constraint's unit, in MW. The limit on a line is in MW squared."""
        if constraint.parent_component() is not self.block.component("within_capacity"):
            return 10.0
        _, line, t = constraint.index()
        return 20.0 * max(
            1.0, abs(complex(self.block.p_from[line, t].value, self.block.q_from[line, t].value))
        )

    def start(self) -> np.ndarray:
        """Return the values that the variables were given, with those that follow from them by a term."""
        variables = self._compiler.variables
        x = np.array([0.0 if each is None else each.value or 0.0 for each in variables])
        # The compiler's own rows each define their newest column, which has the coefficient -1.
        own = self.program.rows.take(np.flatnonzero([source is None for source in self._compiler.sources]))
        defined = (
            np.maximum.reduceat(own.matrix.indices, own.matrix.indptr[:-1]) if own.size else np.zeros(0, int)
        )
        for _ in range(NESTING if own.size else 1):
            x[defined] += own.matrix @ x - own.lower
            for terms in self.program.terms:
                x[terms.result] = np.nan_to_num(terms.values(x[terms.arguments]), posinf=0.0, neginf=0.0)
        return x

    def added_constraints(self, duals: np.ndarray) -> list[tuple[Any, float]]:
        """Return each constraint of the modeler's own, with its dual."""
        added = (row for row in self.constraints if id(row.parent_component()) not in self._built_constraints)
        return [(row, float(duals[self._row_of[id(row)]])) for row in added]

    def sizes(self) -> np.ndarray:
        """Return [column]: the amount of it that is 1 per unit."""
        sizes = np.where([each is None for each in self._compiler.variables], 1.0, self.data.base_mva)
        sizes[np.concatenate([self.columns[name] for name in PER_UNIT])] = 1.0
        sizes[self.program.terms[-1].result] = self.data.base_mva
        return sizes

    def load(self, x: np.ndarray) -> None:
        """Give the model's variables their values in a solution of the program."""
        for variable, number in zip(self._compiler.variables, x.tolist(), strict=True):
            if variable is not None:
                variable.set_value(number, skip_validation=True)

    def _square_terms(self) -> Terms:
        voltages = [
            self._compiler.column(self.variables["voltage"][key]) for key in self.variables["voltage_squared"]
        ]
        return Squares(
            self.columns["voltage_squared"], np.array(voltages, int)[:, None], np.ones(len(voltages))
        )

    def _flow_terms(self) -> dict[str, BranchFlows]:
        """Return the equations of each variable of flow, by member of `in_service`."""
        data = self.data
        line, t = np.nonzero(data.lines.in_service)
        start, end = data.lines.ends[:, line]
        voltage = self.grid("voltage")
        angles = [self.grid("angle")[bus, t] for bus in (start, end)]
        tap = data.tap[line]
        series = data.base_mva * data.admittance[line]
        shunted = series + 0.5j * data.base_mva * data.charging[line]
        at_from = np.column_stack([voltage[start, t], voltage[end, t], *angles])
        at_to = np.column_stack([voltage[end, t], voltage[start, t], *angles])
        # Each flow has a part g cos + b sin of the angle across the line, which is one shifted cosine.
        turn = np.angle(series)
        equations = {
            "p_from": (at_from, shunted.real / tap**2, turn),
            "q_from": (at_from, -shunted.imag / tap**2, turn + np.pi / 2),
            "p_to": (at_to, shunted.real, -turn),
            "q_to": (at_to, -shunted.imag, -turn - np.pi / 2),
        }
        amplitude = -np.abs(series) / tap
        return {
            name: BranchFlows(
                self.grid(name)[line, t],
                arguments,
                np.column_stack([own, amplitude, data.shift[line] + phase]),
            )
            for name, (arguments, own, phase) in equations.items()
        }

    def _capacity_terms(self, flows: dict[str, BranchFlows], is_intact: np.ndarray) -> Terms:
        """Return the excess of apparent power at both ends of the rated lines, whose `flows` are given."""
        active, reactive = (np.vstack([flows[f"{x}_{end}"].coefficients for end in ENDS]) for x in "pq")
        arguments = [np.column_stack([flows[f"p_{end}"].arguments, self.columns["overload"]]) for end in ENDS]
        excess = np.full(len(is_intact), -1)
        excess[is_intact] = [self._compiler.column() for _ in self.limited]
        ratings = np.tile(self.data.lines.capacity[tuple(self.rated.T)], 2)
        return ApparentExcess(excess, np.vstack(arguments), active, reactive, ratings).part(is_intact)

    def unreachable_angle_rows(self) -> np.ndarray:
        """Return the rows of the limits on angles that a line cannot reach within its capacity."""
        data = self.data
        keys, rows = ([], np.zeros(0, int)) if self.is_edited else self.rows("angle_difference")
        number = {name: k for k, name in enumerate(data.lines.names)}
        line, t = np.array([(number[name], t - 1) for name, t in keys], int).reshape(-1, 2).T
        # The drop across the line is its impedance times its current, and at least v times the angle's sine.
        v_min = data.v_min[data.lines.ends[1, line]].clip(1e-3)
        current = data.lines.capacity[line, t] / data.base_mva / v_min + np.abs(data.charging[line])
        reach = np.arcsin(np.minimum(current / np.abs(data.admittance[line]) / v_min, 1.0))
        limits = self.program.rows.take(rows)
        return np.asarray(
            rows[(limits.lower < data.shift[line] - reach) & (limits.upper > data.shift[line] + reach)]
        )
