"""Beyond the components' own prices: convex-hull prices, uplift, congestion, multipliers."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from guc_pyomo.algorithms.run import DualPoint, Run
from guc_pyomo.errors import ModelError, SolverError
from guc_pyomo.problem.network.congestion import congestion_table, with_interfaces
from guc_pyomo.problem.solution import ModelSolution
from guc_pyomo.processes.clock import Stopped
from guc_pyomo.results.collect import price_tables


def market_tables(run: Run, solution: ModelSolution) -> dict[str, Any]:
    hull = ModelSolution(run.problem, solution.x, run.dual and run.dual.duals, is_dispatch=False)
    tables = price_tables(run.problem.case, solution)
    tables["prices"]["convex_hull_price"] = hull.bus_prices().T.ravel()
    units = run.problem.case.names("thermal")  # they are the first subproblems
    uplift = {
        "unit": units,
        "fixed_commitment": _uplift(run, solution)[: len(units)],
        "convex_hull": _uplift(run, hull)[: len(units)],
    }
    congestion = congestion_table(solution)
    if run.problem.case.has_constraints:
        congestion = with_interfaces(congestion, run.problem.case, solution, tables["constraint_values"])
    return tables | {"uplift": pd.DataFrame(uplift), "congestion": congestion}


def _uplift(run: Run, solution: ModelSolution) -> np.ndarray:
    """Lost opportunity: the most that a unit could earn at the prices, less what its schedule earns.

    A unit is paid for energy and reserves. The dual of a modeler's own row pays it nothing.
    """
    problem = run.problem
    x = solution.x[: len(run.problem.owner)]
    system = run.problem.system
    if solution.row_duals is not None and not np.isnan(solution.bus_prices()).any():
        duals = solution.row_duals.copy()
        labels = problem.labels[: problem.compiled_rows] if problem.edits.is_edited else ()
        for row, label in enumerate(labels):
            if label is None or not problem.binding.model.origin.built(label.parent_component()):
                duals[row] = 0.0
        multiplier = duals @ problem.subproblem_entries
        if problem.grid is not None and problem.grid.relaxation is not None:
            multiplier += (solution.marginal_losses.T.ravel() @ problem.grid.relaxation.devices)[: len(x)]
        costs = problem.subproblems.totals((system.cost[: len(x)] + system.square[: len(x)] * x) * x)
        with suppress(Stopped, SolverError):
            lost = costs - problem.subproblems.totals(multiplier * x) - run.pricer.solve(-multiplier).bounds
            return np.where(lost > 1e-9 * (np.abs(costs) + system.price), lost, 0.0)
    return np.full(problem.subproblems.count, np.nan)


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
        was_lazy = multipliers["constraint"].str.startswith("island[").any()
        if run.problem.has_lazy_rows or was_lazy:  # the two solves state the network by different rows
            return None
        raise ModelError("the result to start from has no multiplier for any constraint of this model")
    return DualPoint(prices.fillna(0.0).to_numpy(dtype=float) / scales)
