"""A model as one Pyomo model for the system and one for each subproblem, such as a thermal unit.

The system gets its own copies of the units' variables, as in section 3.2 of Beltran's thesis. A modeler can
then inspect and edit each subproblem, or write a coordinator for them.
"""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

from pyomo.common.gc_manager import PauseGC
from pyomo.core import Param, Var

from guc_pyomo.parts.coupling import Coupled
from guc_pyomo.parts.units import take_apart
from guc_pyomo.problem.compile.directions import read_directions
from guc_pyomo.problem.compile.from_model import compile_model
from guc_pyomo.problem.compile.thresholds import LazyThresholds
from guc_pyomo.problem.source import Directions, Source
from guc_pyomo.processes.clock import Clock
from guc_pyomo.solvers.compiled_model import CompiledModel


class Parts:
    """A model's subproblems, each an ordinary Pyomo model with a block `duplication`.

    The block holds `copy`, the variables that both sides have; the Params `multiplier`, `anchor` and
    `penalty`; and the `objective`, which is the side's own cost plus `coupling`:

        +/- multiplier x copy + penalty / 2 x (copy - anchor)^2, with + for the system and - for a unit

    Examples:
        >>> case = guc.example("three-bus").window(1, 4)
        >>> parts = guc.decompose(guc.build_model(case))
        >>> parts.units["Coal"].duplication.multiplier["thermal[Coal].power[1]"] = 40  # a price for period 1
        >>> objective = parts.solve_one(parts.units["Coal"])
    """

    def __init__(self, model: Any) -> None:
        self.solvers: dict[Any, Any] = {}
        """Functions that take the place of subproblems' MIPs in `solve`, by the subproblems' keys."""
        with PauseGC():
            self.system = model.clone()
            self._rest = model.clone()
            self._units: dict[Any, Any] = take_apart(self.system, self._rest)
        # A unit's rows may use a modeler's Params from outside its blocks, which stay behind in `_rest`.
        # The modeler sets them on `system`, and `_share_params` copies the values over.
        own = [
            p for p in self.system.component_objects(Param) if p.mutable and not self.system.origin.built(p)
        ]
        self._params = [(p, twin) for p in own if (twin := self._rest.find_component(p.name)) is not None]
        Coupled(compile_model(self._source(), Clock(), LazyThresholds()))  # fills the blocks `duplication`

    @property
    def units(self) -> Mapping[str, Any]:
        """The subproblem of each thermal unit, by name."""
        return MappingProxyType(self._units)

    @property
    def subproblems(self) -> Mapping[Any, Any]:
        """Each subproblem but the system's, by its key. For a model from `build_model`, these are `units`."""
        return MappingProxyType(self._units)

    def solve_one(self, subproblem: Any) -> float:
        """Solve `system` or a subproblem at its Params, load the solution, and return its objective."""
        self._share_params()
        solved = CompiledModel(subproblem, mixed=subproblem is not self.system).solve(Clock(), bound=False)
        return solved.value

    def _share_params(self) -> None:
        for param, twin in self._params:
            twin.store_values(param.extract_values())

    def _source(self) -> Source:
        self._share_params()
        copies = [
            (copy, twin[index])
            for name, unit in self._units.items()
            for family in ("thermal", "management")
            for var in self.system.component(family)[name].component_objects(Var)
            if (twin := unit.find_component(var.name)) is not None
            for index, copy in var.items()
        ]
        units = list(self._units.values())
        return Source(self.system, self._rest.origin, units, copies, directions=self._directions())

    def _directions(self) -> Directions:
        """Return `solvers`, in which a subproblem's model may stand for its key."""
        keys = {id(subproblem): key for key, subproblem in self._units.items()}
        solvers = read_directions(self.system, None, self.solvers).solvers
        return Directions(None, {keys.get(id(key), key): function for key, function in solvers.items()})

    def __repr__(self) -> str:
        copies = len(self.system.duplication.copy)
        return f"<Parts: the system and {len(self._units)} units, with {copies:,} copies>"


def source_of(parts: Parts) -> Source:
    return parts._source()


def copy_values(parts: Parts, model: Any) -> None:
    """Copy the values of the parts' variables into the model that they were cloned from."""
    for part in (parts.system, *parts.units.values()):
        for component in part.component_objects(Var):
            if (original := model.find_component(component.name)) is not None:
                for index, variable in component.items():
                    if not original[index].fixed:
                        original[index].set_value(variable.value, skip_validation=True)
