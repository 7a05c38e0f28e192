"""The thesis's section 3.1.3: duplicating variables can halve the duality gap of a concave problem."""

from pathlib import Path
from typing import Any

import pyomo.environ as pyo

import guc_pyomo as guc
from benchmarks.papers.tables import beside, table

POINTS = (0, 1, 2)


def _on_the_points() -> Any:
    """(x, y) is (0, 0), (1, 1) or (2, 2). On those, x^2 + y^2 is linear in the choice."""
    model = pyo.ConcreteModel()
    model.chosen = pyo.Var(POINTS, within=pyo.Binary)
    model.one = pyo.Constraint(expr=sum(model.chosen.values()) == 1)
    model.x = pyo.Expression(expr=sum(point * model.chosen[point] for point in POINTS))
    model.y = pyo.Expression(expr=model.x)
    model.squares = pyo.Expression(expr=sum(2 * point**2 * model.chosen[point] for point in POINTS))
    return model


def _bound(model: Any) -> float:
    dual = guc.relax(model, model.relaxed)
    return guc.dual.maximize(dual, dual.start, "cutting-plane", lower=dual.lower, upper=dual.upper).value


def classical_bound() -> float:
    """The dual (3.14), which prices x + y = 2."""
    model = _on_the_points()
    model.relaxed = pyo.Constraint(expr=model.x + model.y == 2)
    model.cost = pyo.Objective(expr=-2 * model.squares)
    return _bound(model)


def duplication_bound() -> float:
    """The dual (3.17), in which the copies bear half of the cost."""
    model = _on_the_points()
    # The points' convex hull meets x + y = 2 only at (1, 1), so the copies are constants.
    copy = 1
    model.relaxed = pyo.ConstraintList()
    model.relaxed.add(model.x == copy)
    model.relaxed.add(model.y == copy)
    model.cost = pyo.Objective(expr=-model.squares - 2 * copy**2)
    return _bound(model)


def section_3_1_3(data: Path) -> str:
    """Thesis 3.1.3: the bounds of classical relaxation and of duplication, where the optimum is -4."""
    bounds = beside(f"{classical_bound():.4f}", -8), beside(f"{duplication_bound():.4f}", -6)
    return table(["classical relaxation", "variable duplication"], [bounds])
