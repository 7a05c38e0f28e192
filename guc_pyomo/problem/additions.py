"""The result's tables of what a modeler added to a model: variables, duals, injections and reserve.

The components' tables have no place for these, and judging a stored result by an edited model needs them.
"""

import warnings
from collections.abc import Iterator, Sequence
from itertools import groupby
from math import isnan
from typing import Any

import numpy as np
import pandas as pd
from pyomo.core import Expression, Suffix, Var, value
from pyomo.repn import generate_standard_repn

from guc_pyomo.case import Case, CaseWarning
from guc_pyomo.components.registry import outside_components
from guc_pyomo.components.reserves.awards import by_product
from guc_pyomo.components.reserves.products import added_reserve, products_of
from guc_pyomo.components.snapshot import Change
from guc_pyomo.problem.added_costs import AddedCosts, added_cost_table, by_device
from guc_pyomo.problem.binding import Binding
from guc_pyomo.problem.dating import added_name, is_added
from guc_pyomo.problem.problem import Problem
from guc_pyomo.problem.solution import ModelSolution, values_kept
from guc_pyomo.validator.reserves import EDIT


def _is_added(binding: Binding, component: Any) -> bool:
    assert binding.source is not None
    return is_added(binding.source, component)


def member_key(member: Any) -> tuple[str, str]:
    """The name and the index of a variable or a constraint, as the result's tables write them."""
    index = member.index()
    return member.parent_component().name, "" if index is None else ",".join(
        map(str, np.atleast_1d(np.array(index, object)))
    )


def added_variables(binding: Binding) -> Iterator[tuple[tuple[str, str], Any]]:
    """Each variable that no other table of the result holds, with its name and index as `variables` has them.

    They are those that the modeler added, and those that an outside component leaves out of its own table.
    """
    reported = {component.family: component.variables for component in outside_components()}
    for root in binding.source.roots if binding.source is not None else ():
        for component in root.component_objects(Var):
            family = component.parent_block().parent_component().local_name
            is_unreported = family in reported and component.local_name not in reported[family]
            if (is_unreported or _is_added(binding, component)) and not component.is_reference():
                yield from ((member_key(variable), variable) for variable in component.values())


def epigraph_variables(problem: Problem) -> Iterator[tuple[tuple[str, str], Any]]:
    """The epigraph variables of the edited units, each with its name and index.

    They state a unit's cost curve and warm starts. An edit may hold them away from the values that the unit's
    schedule implies.
    """
    source = problem.binding.source
    for i in problem.edits.units if source is not None else ():
        assert source is not None
        thermal, management = source.unit_blocks[i]
        for variable in (*thermal.above_kink.values(), *management.warm_start.values()):
            yield member_key(variable), variable


def overstated_variables(solution: ModelSolution) -> dict[tuple[str, str], float]:
    """The epigraph variables that overstate a unit's cost. The model has to hold the solution."""
    problem = solution.problem
    source = solution.problem.binding.source
    assert source is not None
    if not (solved := {key: variable.value or 0.0 for key, variable in epigraph_variables(problem)}):
        return {}
    with values_kept(source.variables):
        solution.load_epigraphs(problem.edits.units)
        implied = {key: variable.value or 0.0 for key, variable in epigraph_variables(problem)}
    return {key: number for key, number in solved.items() if abs(number - implied[key]) > 1e-5}


def overstatement_warnings(solution: ModelSolution) -> list[str]:
    """A warning for each epigraph variable that overstates a unit's cost.

    There are none if some unit's commitment is fractional, since it then has no true cost to compare with.
    """
    shares = solution.values("thermal", "on")
    if np.abs(shares - np.round(shares)).max(initial=0.0) > 1e-6:
        return []
    names = list(dict.fromkeys(name for name, _ in overstated_variables(solution)))
    text = (
        "overstates the unit's cost, so an edit may be met on paper only; state a lower limit or a reward on "
        "power or start, and not on a cost"
    )
    return [f"{name} {text}" for name in names]


def addition_tables(solution: ModelSolution) -> dict[str, pd.DataFrame]:
    """The tables `variables`, `constraints` and `injections`. The model has to hold the solution."""
    problem = solution.problem
    binding = problem.binding
    variables = {key: variable.value for key, variable in added_variables(binding)}
    variables |= overstated_variables(solution)
    rows = added_rows(problem)
    duals = zip(rows, solution.duals(rows).tolist(), strict=True)
    return {
        "variables": pd.DataFrame(
            [(*key, x) for key, x in variables.items()], columns=["name", "index", "value"]
        ).astype({"value": float}),
        "constraints": pd.DataFrame(
            [(*member_key(row), dual) for row, dual in duals], columns=["name", "index", "dual"]
        ).astype({"dual": float}),
        "injections": injection_table(binding),
    }


def _own_rows(problem: Problem) -> list[Any]:
    """Return the constraints that the judge checks, but not those from outside a scenario's block."""
    source = problem.binding.source
    outer = set() if source is None or source.outer is None else set(map(id, source.outer.rows))
    return [row for row in problem.edits.checked if id(row) not in outer]


def added_rows(problem: Problem) -> list[Any]:
    """Return the active constraints that the modeler added, but not those from outside a scenario's block."""
    groups = groupby(_own_rows(problem), lambda row: id(row.parent_component()))
    of_components = (list(rows) for _, rows in groups)
    added = (rows for rows in of_components if _is_added(problem.binding, rows[0].parent_component()))
    return [row for rows in added for row in rows]


def injection_table(binding: Binding) -> pd.DataFrame:
    """The MW that each of the modeler's blocks or variables adds to network.injection, by period and bus."""
    network = binding.model.network
    is_edited = binding.model.origin.edits(network, (Expression,)).get("injection") is Change.RESTATED
    rows = [
        (t, name, mw, bus)
        for (bus, t), expression in (network.injection.items() if is_edited else ())
        for name, mw in _contributions(binding, expression)
    ]
    columns = ["period", "name", "power", "bus"]
    table = pd.DataFrame(rows, columns=columns).astype({"period": int, "power": float})
    return table.groupby(["period", "name", "bus"], as_index=False).sum()[columns]


def added_cost_tables(problem: Problem) -> dict[str, pd.DataFrame]:
    """The table `added_costs`. The model has to hold the solution."""
    assert problem.binding.source is not None
    added = AddedCosts(problem.binding.source)
    return {"added_costs": added_cost_table(by_device(added.terms(), problem.periods), added.other_objective)}


def with_added_reserve(binding: Binding, awards: pd.DataFrame) -> pd.DataFrame:
    """The awards, and the MW that each of the modeler's blocks or variables adds to a product."""
    model = binding.model
    if not any(name.startswith("extra") for name in model.origin.edits(model.reserves)):
        return awards
    rows = [
        (t, product.name, EDIT, name, mw)
        for product in products_of(model.origin.case)
        for t in model.periods
        for name, mw in _contributions(binding, added_reserve(model.reserves, product.name, t))
    ]
    keys = ["period", "product", "table", "device"]
    added = pd.DataFrame(rows, columns=[*keys, "reserve"]).groupby(keys, as_index=False).sum()
    added = added[added["reserve"].abs() > 1e-9].astype(awards.dtypes.to_dict())
    return pd.concat([awards, added]).sort_values("period", kind="stable", ignore_index=True)


def _contributions(binding: Binding, expression: Any) -> Iterator[tuple[str, float]]:
    """The value of each term of a named expression, under the name of its block or its variable."""
    assert binding.source is not None
    repn = generate_standard_repn(expression, compute_values=False, quadratic=False)
    for variable, slope in zip(repn.linear_vars, repn.linear_coefs, strict=True):
        yield added_name(binding.source, variable), value(slope) * variable.value
    if rest := value(repn.constant) + (0.0 if repn.nonlinear_expr is None else value(repn.nonlinear_expr)):
        yield expression.parent_component().name, rest


def with_edited_requirements(solution: ModelSolution) -> Case:
    """The case with the edited model's reserve requirements, so that plots compare the awards with them."""
    case = solution.problem.case
    model = solution.model
    if not solution.problem.edits.is_edited:
        return case
    if not any(name.startswith("required") for name in model.origin.edits(model.reserves)):
        return case
    required = by_product(model.reserves, "required", solution, case.n_periods)
    with warnings.catch_warnings(action="ignore", category=CaseWarning):  # the case has given them already
        return case.replace(
            reserves=case.reserves.assign(**{p: mw.clip(min=0) for p, mw in required.items()})
        )


def clear_duals(model: Any) -> Any:
    """Empty the model's `dual` Suffix, and return it. Returns None if the model has none that imports."""
    suffix = model.component("dual")
    if suffix is None or suffix.ctype is not Suffix or not suffix.import_enabled():
        return None
    suffix.clear_all_values()
    return suffix


def import_duals(
    model: Any,
    solutions: Sequence[ModelSolution],
    weights: Sequence[float],
    others: Sequence[tuple[Any, float]] = (),
) -> None:
    """Fill the model's `dual` Suffix, if it imports. The built rows of the units on the DP get no duals.

    There is one solution for each scenario, and its duals are multiplied by that scenario's weight. `others`
    are further pairs of a constraint and its dual.
    """
    if (suffix := clear_duals(model)) is None:
        return
    for solution, weight in zip(solutions, weights, strict=True):
        rows = _own_rows(solution.problem)
        duals = weight * solution.duals(rows)
        suffix.update((row, dual) for row, dual in zip(rows, duals.tolist(), strict=True) if not isnan(dual))
    suffix.update((row, dual) for row, dual in others if not isnan(dual))
