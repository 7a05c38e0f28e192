"""What a modeler added to a model, on its way into a result and back."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from pyomo.core import Suffix, Var

from guc_pyomo.blocks.origin import Change
from guc_pyomo.problem.binding import Binding
from guc_pyomo.problem.solution import Solution


def _is_added(binding: Binding, component: Any) -> bool:
    source = binding.source
    assert source is not None
    in_coupling = getattr(component.parent_block(), "local_name", "") == "duplication" and source.unit_models
    return not (in_coupling or source.unit_origin.built(component) or binding.model.origin.built(component))


def _key(member: Any) -> tuple[str, str]:
    index = member.index()
    return member.parent_component().name, "" if index is None else ",".join(
        map(str, np.atleast_1d(np.array(index, object)))
    )


def added_variables(binding: Binding) -> Iterator[tuple[tuple[str, str], Any]]:
    """Each one's name and index, as the result's table has them."""
    for root in binding.source.roots if binding.source is not None else ():
        for component in root.component_objects(Var):
            if _is_added(binding, component) and not component.is_reference():
                yield from ((_key(variable), variable) for variable in component.values())


def addition_tables(solution: Solution) -> dict[str, pd.DataFrame]:
    """The model's variables have to hold the solution."""
    binding = solution.problem.binding
    variables = {key: variable.value for key, variable in added_variables(binding)}
    is_added = {
        id(c): _is_added(binding, c) for c in {id(c): c for c in map(_parent, binding.checked)}.values()
    }
    rows = [row for row in binding.checked if is_added[id(_parent(row))]]
    duals = zip(rows, solution.duals(rows).tolist(), strict=True)
    return {
        "variables": pd.DataFrame(
            [(*key, x) for key, x in variables.items()], columns=["name", "index", "value"]
        ).astype({"value": float}),
        "constraints": pd.DataFrame(
            [(*_key(row), dual) for row, dual in duals], columns=["name", "index", "dual"]
        ).astype({"dual": float}),
        "injections": _injections(binding),
    }


def _parent(member: Any) -> Any:
    return member.parent_component()


def _injections(binding: Binding) -> pd.DataFrame:
    """The MW that each of the modeler's blocks or variables adds to network.injection, by period."""
    from pyomo.core import value
    from pyomo.repn import generate_standard_repn

    network, rows = binding.model.network, []
    if binding.model.origin.edits(network).get("injection") is Change.RESTATED:
        for (_, t), expression in network.injection.items():
            repn = generate_standard_repn(expression, compute_values=False, quadratic=False)
            for variable, slope in zip(repn.linear_vars, repn.linear_coefs, strict=True):
                home = variable.parent_block()
                own_block = home.parent_block() is not None and _is_added(binding, home.parent_component())
                rows.append(
                    (
                        t,
                        (home if own_block else variable.parent_component()).name,
                        value(slope) * variable.value,
                    )
                )
            if rest := value(repn.constant) + (
                0.0 if repn.nonlinear_expr is None else value(repn.nonlinear_expr)
            ):
                rows.append((t, "network.injection", rest))
    table = pd.DataFrame(rows, columns=["period", "name", "power"]).astype({"period": int, "power": float})
    return table.groupby(["period", "name"], as_index=False).sum()


def import_duals(solution: Solution) -> None:
    """Fill the model's `dual` Suffix, if it has one that asks for them. The units on the DP have none."""
    suffix, rows = solution.model.component("dual"), solution.problem.binding.checked
    if suffix is not None and suffix.ctype is Suffix and suffix.import_enabled():
        suffix.clear_all_values()
        suffix.update(
            (row, dual) for row, dual in zip(rows, solution.duals(rows).tolist(), strict=True) if dual == dual
        )
