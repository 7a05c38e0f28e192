"""The limits on flows that bind, and what a MW more of each would save."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from pyomo.core import value

from guc_pyomo.problem.grid import LineLimit
from guc_pyomo.problem.lazy import Growth
from guc_pyomo.problem.problem import Problem
from guc_pyomo.problem.solution import Solution

COLUMNS = ["period", "line", "contingency", "flow", "limit", "price"]


def congestion_table(solution: Solution) -> pd.DataFrame:
    problem, duals = solution.problem, solution.row_duals
    rows = [] if duals is None or not len(problem.case.lines) else list(_binding(solution, duals))
    table = pd.DataFrame(rows, columns=COLUMNS).astype({"period": int} | dict.fromkeys(COLUMNS[3:], float))
    table["price"] /= problem.case.period_hours
    return table.sort_values(["period", "price"], ascending=[True, False], kind="stable", ignore_index=True)


def _binding(solution: Solution, duals: np.ndarray) -> Iterator[tuple[Any, ...]]:
    problem, system, grid = solution.problem, solution.problem.system, solution.problem.grid
    flows, least = solution.values("network", "flow"), 1e-5 * system.price
    for key, row in grid.watched.items() if grid is not None else ():
        if grid is not None and -duals[row] > least:
            name = grid.data.lines.names[key.line]
            yield (
                key.period + 1,
                name,
                grid.contingency(key),
                grid.flow_of(key, flows),
                grid.limit(key),
                -duals[row],
            )
    if (network := solution.model.component("network")) is None:
        return
    # A hard limit is a column's bound, and its price is the column's reduced cost.
    prices = np.abs(system.cost + 2 * system.square * solution.x - duals @ system.rows.matrix)
    for (line, t), flow in network.flow.items():
        if (column := problem.binding.column_of.get(id(flow))) is not None and prices[column] > least:
            mw, lower, upper = solution.x[column], system.lower[column], system.upper[column]
            if lower < upper and min(mw - lower, upper - mw) < 1e-3:
                yield t, line, "", mw, abs(upper if upper - mw < mw - lower else lower), prices[column]
    overloads = dict(zip(problem.case.lines.index, solution.values("network", "overload"), strict=True))
    for name in ("within_capacity", "security") if grid is None else ():
        for (line, *contingency, side, t), constraint in getattr(network, name, {}).items():
            if (row := problem.binding.row_of.get(id(constraint), -1)) >= 0 and -duals[row] > least:
                limit = value(constraint.upper)
                mw = side * (
                    limit + system.rows.take(np.array([row])).excess(solution.x)[0] + overloads[line][t - 1]
                )
                yield t, line, "".join(contingency), mw, limit, -duals[row]


def with_watched(problem: Problem, congestion: pd.DataFrame) -> Problem:
    """Watch from the start the limits that bound in an earlier result."""
    if (grid := problem.grid) is None or congestion.empty:
        return problem
    lines, keys, growth = grid.data.lines, [], Growth(problem.system)
    numbers = {name: k for k, name in enumerate(lines.names)}
    for periods, topology in lines.topologies:
        places: dict[str, int | None] = {"": None} | {
            lines.contingencies[c][0]: k for k, (c, _) in enumerate(topology.secured)
        }
        for row in (
            congestion[congestion["period"].isin(periods + 1)].fillna({"contingency": ""}).to_dict("records")
        ):
            if row["line"] in numbers and row["contingency"] in places:
                keys.append(
                    LineLimit(
                        numbers[row["line"]],
                        places[row["contingency"]],
                        1 if row["flow"] > 0 else -1,
                        row["period"] - 1,
                    )
                )
    grid.watch(keys, growth)
    return problem.grown(growth, earlier_linking=problem.linking)
