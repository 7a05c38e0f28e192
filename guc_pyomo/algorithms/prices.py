"""What the duals say: prices, water values, and each unit's uplift."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from guc_pyomo.algorithms.run import Run, Schedule
from guc_pyomo.components.thermal.dp import POWER
from guc_pyomo.components.thermal.management import realised_warm_starts
from guc_pyomo.errors import ModelError, SolverError
from guc_pyomo.problem.solution import bus_prices, long_table, rows_of
from guc_pyomo.solvers.clock import Stopped


def price_tables(run: Run, schedule: Schedule) -> dict[str, Any]:
    problem, duals = run.problem, schedule.duals
    model, case, periods = problem.model, problem.case, list(problem.model.periods)
    up, down = (problem.duals(duals, rows_of(model.reserves, name, periods)) for name in ("up", "down"))
    balances = [
        row for name in case.reservoirs.index for row in rows_of(model.hydro[name], "water_balance", periods)
    ]
    water = -problem.duals(duals, balances) / (0.0036 * case.period_hours) + 0.0
    fixed, hull = bus_prices(problem, duals), bus_prices(problem, run.hull_duals)
    return {
        "prices": long_table(len(periods), "bus", case.bus_names, price=fixed, convex_hull_price=hull),
        "reserve_prices": pd.DataFrame(
            {"period": periods, "up": up / case.period_hours, "down": down / case.period_hours}
        ),
        "water_values": long_table(len(periods), "reservoir", list(case.reservoirs.index), water_value=water),
        "uplift": _uplift(run, schedule),
    }


def _uplift(run: Run, schedule: Schedule) -> pd.DataFrame:
    """Lost opportunity: the most that a unit could earn at the prices, less what its schedule earns."""
    problem, x = run.problem, schedule.x
    table = pd.DataFrame(
        {"unit": [unit.name for unit in problem.units], "fixed_commitment": np.nan, "convex_hull": np.nan}
    )
    costs = problem.by_unit((problem.system.cost + problem.system.square * x) * x)
    power, on = problem.series(x)[:, POWER], problem.commitment(x) == 1
    for i in np.flatnonzero(problem.on_dp).tolist():
        unit = problem.units[i]
        costs[i] += sum(rise * np.maximum(power[i] - level, 0).sum() for level, rise in unit.kinks)
        costs[i] -= sum(realised_warm_starts(unit, on[i]).values())
    with suppress(Stopped, SolverError):
        for column, duals in (("fixed_commitment", schedule.duals), ("convex_hull", run.hull_duals)):
            if duals is not None:
                multiplier = problem.link.T @ duals[problem.linking]
                lost = costs - problem.by_unit(multiplier * x) - run.units.solve(-multiplier).bounds
                table[column] = np.where(lost > 1e-9 * (np.abs(costs) + problem.system.price), lost, 0.0)
    return table


def _row_names(run: Run) -> list[str]:
    problem = run.problem
    return [getattr(problem.constraints[row], "name", f"row {row}") for row in problem.linking]


def multipliers_table(run: Run) -> pd.DataFrame | None:
    if run.prices is None:
        return None
    return pd.DataFrame({"constraint": _row_names(run), "multiplier": run.prices})


def stored_prices(run: Run, multipliers: pd.DataFrame) -> np.ndarray | None:
    """The linking rows' prices from an earlier result. Rows that it did not have start at zero."""
    if multipliers.empty:
        return None
    prices = multipliers.set_index("constraint")["multiplier"].reindex(_row_names(run))
    if len(prices) and prices.isna().all():
        raise ModelError("the result to start from has no multiplier for any constraint of this model")
    return prices.fillna(0.0).to_numpy(dtype=float)
