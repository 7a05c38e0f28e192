"""A case's own Pyomo model as a convex program: the commitment is relaxed, and hydro heads are fixed.

The lines have no losses in it.
"""

from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core import Constraint

from guc_pyomo.blocks.model import build_components
from guc_pyomo.case import Case
from guc_pyomo.case.horizon import changed
from guc_pyomo.components.hydro.plant import mw_per_flow
from guc_pyomo.components.network.block import add_security
from guc_pyomo.solvers.compiler import Compiler


class Relaxed:
    """`program` has a row for each of `constraints`, and a column for each of `variables`."""

    def __init__(self, case: Case, skip: Collection[str] = ()) -> None:
        """`skip` names the components to leave out."""
        fixed_heads = {
            "reservoirs": case.reservoirs.assign(productivity=mw_per_flow(case)),
            "head_curves": case.head_curves.iloc[:0],
            "production": case.production.iloc[:0],
        }
        self.case = changed(case, fixed_heads)
        self.case.losses = False
        self._compiler = Compiler()
        with PauseGC():
            self.model = build_components(self.case, skip)[0]
            if "network" not in skip:
                add_security(self.model.network, self.case)
            for constraint in self.model.component_data_objects(Constraint, active=True):
                self._compiler.add_constraint(constraint)
            self._compiler.add_cost(self.model.cost.expr, "cost")
        program = self._compiler.program()
        self.is_integer = program.integer
        self.program = program.replace(integer=np.zeros(program.width, dtype=bool), terms=())
        self.variables: Sequence[Any] = self._compiler.variables
        self.constraints: Sequence[Any] = self._compiler.sources

    def columns(self, variables: Iterable[Any]) -> np.ndarray:
        """The column of each variable, or -1 for one that the program does not use."""
        return np.array([self._compiler.columns.get(id(variable), -1) for variable in variables], dtype=int)
