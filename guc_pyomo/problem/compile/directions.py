"""Read the arguments by which a modeler says how a model is to be decomposed."""

from collections.abc import Iterable, Mapping
from typing import Any

from pyomo.core import Constraint
from pyomo.core.base.component import ComponentBase

from guc_pyomo.errors import ModelError
from guc_pyomo.problem.source import EVERY_SUBPROBLEM, Directions


def read_directions(model: Any, linking: Any, solvers: Any) -> Directions:
    """Return `linking` and `solvers`, as `solve` takes them, in one form."""
    if solvers is not None and not callable(solvers) and not isinstance(solvers, Mapping):
        raise TypeError(
            f"solvers must be a function, or a mapping from subproblems to functions, not {solvers!r}"
        )
    functions = {EVERY_SUBPROBLEM: solvers} if callable(solvers) else dict(solvers or {})
    for key, function in functions.items():
        if not callable(function):
            raise TypeError(f"the solver of {getattr(key, 'name', key)} must be a function, not {function!r}")
    return Directions(None if linking is None else constraints_named(model, linking), functions)


def as_list(components: Any) -> list[Any]:
    """Return one component or name, or many of them, as a list."""
    is_single = isinstance(components, str | ComponentBase) or not isinstance(components, Iterable)
    return [components] if is_single else list(components)


def constraints_named(model: Any, constraints: Any) -> list[Any]:
    """Return the active members of one or many constraints, which may be given by name."""
    members: dict[int, Any] = {}
    for given in as_list(constraints):
        found = model.find_component(given) if isinstance(given, str) else given
        if getattr(found, "ctype", None) is not Constraint or found.model() is not model.model():
            hint = ", but of another" if getattr(found, "ctype", None) is Constraint else ""
            raise ModelError(f"{getattr(given, 'name', given)} is not a constraint of this model{hint}")
        members |= {id(c): c for c in (found.values() if found.is_indexed() else [found]) if c.active}
    return list(members.values())
