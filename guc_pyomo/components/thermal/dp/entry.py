"""The entry point of the compiled DP, which hands each unit or plant to its recursion."""

from math import inf

from numpy import ndarray

from guc_pyomo.components.thermal.dp import layout as at
from guc_pyomo.components.thermal.dp.budgets import breaks_budget, breaks_only_budget, solve_within_budgets
from guc_pyomo.components.thermal.dp.plants import solve_plant
from guc_pyomo.components.thermal.dp.recursion import NEEDS_ROOM, solve_unit
from guc_pyomo.components.thermal.dp.stage import prepare


def solve_units(
    which: ndarray,
    constants: ndarray,
    limits: ndarray,
    bounds: ndarray,
    kinks: ndarray,
    savings: ndarray,
    curves: ndarray,
    budgets: ndarray,
    states: ndarray,
    cost: ndarray,
    square: ndarray,
    moves: ndarray,
    out: ndarray,
    values: ndarray,
    stages: ndarray,
    functions: ndarray,
    marks: ndarray,
    numbers: ndarray,
    run_costs: ndarray,
    table: ndarray,
    searches: ndarray,
) -> None:
    """Solve each of `which`, which is a unit or the first configuration of a plant.

    The arguments from `stages` on are workspace.
    """
    for i in which:
        unit = constants[i]
        end = i + int(unit[at.CONFIGURATIONS])
        for j in range(i, max(end, i + 1)):
            for t in range(stages.shape[1]):
                prepare(stages[j - i, t], constants[j], limits[j], bounds[j], cost[j], square[j], t)
        own_curves = curves[int(unit[at.CURVES])]
        if end > i:
            values[i] = solve_plant(
                constants[i:end],
                kinks[i:end],
                savings[i:end],
                states[i:end],
                moves[i:end],
                stages,
                own_curves,
                out[i:end],
                functions,
                marks,
                numbers,
            )
            continue
        values[i] = solve_unit(
            unit,
            kinks[i],
            savings[i],
            states[i],
            stages[0],
            own_curves,
            out[i],
            functions[0],
            marks[0],
            numbers[0],
        )
        own_budgets = budgets[int(unit[at.FIRST_BUDGET]) : int(unit[at.BUDGETS_END])]
        if not (len(own_budgets) and NEEDS_ROOM < values[i] < inf):
            continue
        if breaks_budget(own_budgets, states[i], stages[0], out[i]) or breaks_only_budget(
            own_budgets, out[i]
        ):
            values[i] = solve_within_budgets(
                unit,
                kinks[i],
                savings[i],
                states[i],
                stages[0],
                own_curves,
                own_budgets,
                cost[i],
                square[i],
                out[i],
                functions[0],
                marks,
                numbers,
                run_costs,
                table,
                searches,
            )
