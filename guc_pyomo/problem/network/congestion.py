"""The limits on flows that bind, and what a MW more of each would save."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from pyomo.core import value

from guc_pyomo.case import Case
from guc_pyomo.components.constraints.spans import spans_of
from guc_pyomo.components.network.lines import Lines
from guc_pyomo.problem.network.loop_form import LoopForm
from guc_pyomo.problem.solution import ModelSolution

COLUMNS = ["period", "line", "contingency", "flow", "limit", "price"]
_TYPES = dict(zip(COLUMNS, (int, str, str, float, float, float), strict=True))
_NO_CONGESTION = pd.DataFrame([], columns=COLUMNS).astype(_TYPES)


def congestion_table(solution: ModelSolution) -> pd.DataFrame:
    problem = solution.problem
    duals = solution.row_duals
    rows = [] if duals is None or not len(problem.case.lines) else list(_binding(solution, duals))
    if not rows:
        return _NO_CONGESTION.copy()
    table = pd.DataFrame(rows, columns=COLUMNS).astype(_TYPES)
    table["price"] /= problem.case.period_hours
    return table.sort_values(["period", "price"], ascending=[True, False], kind="stable", ignore_index=True)


def with_interfaces(
    congestion: pd.DataFrame, case: Case, solution: ModelSolution, prices: pd.DataFrame
) -> pd.DataFrame:
    """The table with a row for each interface that binds. `prices` is the table `constraint_values`.

    An interface is a constraint by period whose terms are all flows on lines or links.
    """
    terms = case.constraint_terms
    rows = []
    spans = spans_of(case)
    is_on_flows = (terms["variable"] == "flow").groupby(terms["constraint"]).all()
    least = 1e-5 * solution.problem.system.price / case.period_hours
    for name in case.constraints.index[
        case.constraints["hours"].isna() & is_on_flows.reindex(case.constraints.index)
    ]:
        flows = solution.evaluate(solution.model.constraint[name].amount)
        for span, price in zip(spans[name], prices["price"][prices["constraint"] == name], strict=True):
            if abs(price) > least:
                limit = span.upper if price > 0 else span.lower
                rows.append((span.first, name, "", flows[span.first - 1], abs(limit), abs(price)))
    table = pd.concat([congestion, pd.DataFrame(rows, columns=COLUMNS).astype(congestion.dtypes.to_dict())])
    return table.sort_values(["period", "price"], ascending=[True, False], kind="stable", ignore_index=True)


def _binding(solution: ModelSolution, duals: np.ndarray) -> Iterator[tuple[Any, ...]]:
    """A row of the table for each limit whose price is more than a solver's noise."""
    grid = solution.problem.grid
    least = 1e-5 * solution.problem.system.price
    if grid is not None:
        flows = solution.values("network", "flow")
        for key, row in grid.watched.items():
            if -duals[row] > least:
                name = grid.data.lines.names[key.line]
                yield (
                    key.period + 1,
                    name,
                    grid.contingency(key),
                    grid.flow_of(key, flows),
                    grid.limit(key),
                    -duals[row],
                )
        if isinstance(grid.form, LoopForm):
            lines = grid.data.lines
            prices = grid.form.bound_prices(solution.problem.system, duals)
            for line, t in np.argwhere((prices > least) & (np.abs(flows) > lines.capacity - 1e-3)).tolist():
                yield t + 1, lines.names[line], "", flows[line, t], lines.capacity[line, t], prices[line, t]
    if solution.model.component("network") is not None:
        yield from _binding_bounds(solution, duals, least)
        if grid is None:
            yield from _binding_rows(solution, duals, least)


def _binding_bounds(solution: ModelSolution, duals: np.ndarray, least: float) -> Iterator[tuple[Any, ...]]:
    """A hard limit is a bound of a flow's column, and its price is that column's reduced cost."""
    system = solution.problem.system
    column_of = solution.problem.binding.column_of
    prices = np.abs(system.cost + 2 * system.square * solution.x - duals @ system.rows.matrix)
    lines = Lines(solution.problem.case)
    # Any other flow that is fixed is that of a line that is out, or a modeler's choice.
    closed = {
        (lines.names[k], t + 1) for k, t in np.argwhere(lines.in_service & (lines.capacity == 0)).tolist()
    }
    for (line, t), flow in solution.model.network.flow.items():
        if (column := column_of.get(id(flow))) is not None and prices[column] > least:
            mw = solution.x[column]
            lower = system.lower[column]
            upper = system.upper[column]
            if (lower < upper or (line, t) in closed) and min(mw - lower, upper - mw) < 1e-3:
                yield t, line, "", mw, abs(upper if upper - mw < mw - lower else lower), prices[column]


def _binding_rows(solution: ModelSolution, duals: np.ndarray, least: float) -> Iterator[tuple[Any, ...]]:
    """A soft limit, and a limit after a contingency, is a row of the network's block."""
    problem = solution.problem
    overloads = dict(zip(problem.case.lines.index, solution.values("network", "overload"), strict=True))
    for name in ("within_capacity", "security"):
        for (line, *contingency, side, t), constraint in getattr(solution.model.network, name, {}).items():
            if (row := problem.binding.row_of.get(id(constraint), -1)) >= 0 and -duals[row] > least:
                limit = value(constraint.upper)
                excess = problem.system.rows.take(np.array([row])).excess(solution.x)[0]
                yield (
                    t,
                    line,
                    "".join(contingency),
                    side * (limit + excess + overloads[line][t - 1]),
                    limit,
                    -duals[row],
                )
