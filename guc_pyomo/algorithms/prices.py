"""Beyond the components' own prices: convex-hull prices, uplift, congestion, multipliers."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from guc_pyomo.algorithms.run import DualPoint, Run
from guc_pyomo.errors import ModelError, SolverError
from guc_pyomo.problem.congestion import congestion_table
from guc_pyomo.problem.solution import Solution
from guc_pyomo.results.collect import price_tables
from guc_pyomo.solvers.clock import Stopped


def market_tables(run: Run, solution: Solution) -> dict[str, Any]:
    hull = Solution(run.problem, solution.x, run.dual and run.dual.duals)
    tables = price_tables(run.problem.case, solution)
    tables["prices"]["convex_hull_price"] = hull.bus_prices().T.ravel()
    uplift = {
        "unit": run.problem.fleet.names,
        "fixed_commitment": _uplift(run, solution),
        "convex_hull": _uplift(run, hull),
    }
    return tables | {"uplift": pd.DataFrame(uplift), "congestion": congestion_table(solution)}


def _uplift(run: Run, solution: Solution) -> np.ndarray:
    """Lost opportunity: the most that a unit could earn at the prices, less what its schedule earns.

    A unit is paid for energy and reserves. The dual of a modeler's own row pays it nothing.
    """
    problem, x, system = run.problem, solution.x[: len(run.problem.owner)], run.problem.system
    if solution.row_duals is not None and not np.isnan(solution.bus_prices()).any():
        duals = solution.row_duals.copy()
        for row, label in enumerate(problem.labels[: problem.binding.rows] if problem.binding.edited else ()):
            duals[row] *= label is not None and problem.binding.model.origin.built(label.parent_component())
        multiplier = duals @ problem.unit_entries
        costs = problem.by_unit((system.cost[: len(x)] + system.square[: len(x)] * x) * x)
        with suppress(Stopped, SolverError):
            lost = costs - problem.by_unit(multiplier * x) - run.units.solve(-multiplier).bounds
            return np.where(lost > 1e-9 * (np.abs(costs) + system.price), lost, 0.0)
    return np.full(len(problem.on_dp), np.nan)


def _rows(run: Run, count: int) -> tuple[list[str], np.ndarray]:
    """The names of the first linking rows, and what each was multiplied by."""
    problem = run.problem
    labels = {row: problem.labels[row] for row in problem.linking[:count].tolist()}
    names = [
        label if isinstance(label, str) else getattr(label, "name", f"row {row}")
        for row, label in labels.items()
    ]
    return names, np.array([problem.binding.row_scale.get(id(label), 1.0) for label in labels.values()])


def multipliers_table(run: Run) -> pd.DataFrame | None:
    if run.dual is None:
        return None
    names, scales = _rows(run, len(run.dual.prices))
    return pd.DataFrame({"constraint": names, "multiplier": run.dual.prices * scales})


def stored_prices(run: Run, multipliers: pd.DataFrame) -> DualPoint | None:
    """The linking rows' prices from an earlier result. Rows that it did not have start at zero."""
    if multipliers.empty:
        return None
    names, scales = _rows(run, len(run.problem.linking))
    prices = multipliers.drop_duplicates("constraint").set_index("constraint")["multiplier"].reindex(names)
    if len(prices) and prices.isna().all():
        if run.problem.grid is not None:  # it was solved with the network's own rows
            return None
        raise ModelError("the result to start from has no multiplier for any constraint of this model")
    return DualPoint(prices.fillna(0.0).to_numpy(dtype=float) / scales)
