"""What fails where there is no AC solution. The network's limits are given slacks at a high price.

Voltages stay within their limits. So a voltage that would sag shows as the MVAr which would hold it up.
"""

from math import degrees, inf
from typing import NamedTuple

import numpy as np
import pandas as pd

from guc_pyomo.case import Case
from guc_pyomo.processes.clock import Clock
from guc_pyomo.results.tables import empty
from guc_pyomo.solvers.nonlinear.ipopt import IpoptAnswer
from guc_pyomo.studies.ac.optimal_flow import FlowSolution, OptimalFlow
from guc_pyomo.tables.errors import quoted
from guc_pyomo.tables.wording import periods_text

PENALTY = 300
"""The price of a missing MVAr, in typical prices of a MW. It is also above the case's own penalties."""
NOTICEABLE = 1e-4
"""A smaller slack is the solver's rounding. The validator allows ten times as much."""
NEARLY_FEASIBLE = (2.0, 1e-3)
"""An amount, and a share of the peak load. Slacks whose total is below either may be in use only because
keeping the limits costs more than their price."""
MOST_NAMED = 5


class SlackKind(NamedTuple):
    constraint: str
    short: str
    """The kind of violation if the row's activity is too low."""
    over: str
    unit: str
    weight: float
    """Its price for each `unit`, as a multiple of that of a MVAr."""
    scale: float = 1.0
    """How many of the `unit` are 1 in the row."""
    most: float = inf
    """Without a limit, an angle could go round a whole turn."""


_OF_ROWS = (
    SlackKind("reactive_balance", "reactive_shortage", "reactive_surplus", "MVAr", 1.0),
    SlackKind("active_balance", "active_shortage", "active_surplus", "MW", 3.0),
    SlackKind("angle_difference", "angle", "angle", "deg", 10.0, degrees(1), 90.0),
)
SENTENCES = {
    "reactive_shortage": "bus {name} lacks {amount} of reactive power to hold its voltage up",
    "reactive_surplus": "bus {name} would have to absorb {amount} more to hold its voltage down",
    "active_shortage": "the load, the losses and the reserves need {amount} more, best at bus {name}",
    "active_surplus": "bus {name} gets {amount} more than the load and the losses can take",
    "overload": "line {name} would exceed its capacity by {amount}",
    "angle": "line {name} would exceed its limit on the angle by {amount}",
}


class SoftFlow(NamedTuple):
    """An optimal power flow in which the network's limits may be broken."""

    solution: FlowSolution
    violations: pd.DataFrame
    penalties: np.ndarray
    """[period]: what its violations were charged."""
    value: float
    """The cost, with those penalties."""


def solve_with_slacks(case: Case, flow: OptimalFlow, clock: Clock) -> SoftFlow | None:
    """Returns None if the held values alone break a limit of the devices."""
    network = flow.network
    lines = network.data.lines
    own_prices = [
        case.shed_price or 0,
        case.surplus_price or 0,
        *np.nan_to_num(case.column("lines", "overload_price")),
    ]
    price = max(PENALTY * flow.program.price, 3 * case.period_hours * max(own_prices))
    program = flow.program.replace(upper=flow.program.upper.copy(), cost=flow.program.cost.copy())
    overloads = flow.first_column + network.columns["overload"]
    is_hard = program.upper[overloads] == 0
    program.upper[overloads[is_hard]] = np.inf
    program.cost[overloads[is_hard]] = price
    keys = [(lines.names[line], t + 1) for line, t in network.rated[is_hard].tolist()]
    labels = [(t, "overload", name, 1.0, "MVA") for name, t in keys]
    for slack in _OF_ROWS:
        keys, rows = network.rows(slack.constraint)
        program = program.elastic(
            flow.first_row + rows, np.full(len(rows), price * slack.weight * slack.scale)
        )
        program.upper[program.width - 2 * len(rows) :] = slack.most / slack.scale
        for kind in (slack.short, slack.over):
            labels += [(t, kind, name, slack.scale, slack.unit) for name, t in keys]
    if (answer := flow.run(program, clock)) is None:
        return None
    columns = np.r_[overloads[is_hard], flow.program.width : program.width]
    table = pd.DataFrame(labels, columns=list(empty("ac_violations")))
    table["amount"] *= answer.x[columns]
    is_broken = table["amount"].to_numpy() > NOTICEABLE
    table = table[is_broken]
    charges = (program.cost * answer.x)[columns[is_broken]]
    penalties = np.bincount(table["period"] - 1, charges, case.n_periods)
    amount, share = NEARLY_FEASIBLE
    is_near = 0 < table["amount"].sum() < max(amount, share * network.data.load.sum(axis=0).max())
    if is_near and (exact := _without_slacks(flow, answer, clock)):
        value = flow.program.value(np.r_[exact.of_devices, exact.of_network])
        return SoftFlow(exact, table.iloc[:0], 0 * penalties, value)
    table = table.sort_values(["period", "amount"], ascending=[True, False], ignore_index=True)
    return SoftFlow(flow.divided(answer), table, penalties, program.value(answer.x))


def _without_slacks(flow: OptimalFlow, answer: IpoptAnswer, clock: Clock) -> FlowSolution | None:
    """Return a solution that keeps every limit, if there is one near the answer."""
    if clock.remaining <= 0:
        return None
    flow.resume(flow.divided(answer))
    solution = flow.solve(clock)
    return solution if solution is not None and solution.is_optimal else None


def in_words(violations: pd.DataFrame) -> str:
    """Return a line for each of the worst violations, with the periods in which it occurs."""
    groups = sorted(violations.groupby(["kind", "name", "unit"]), key=lambda item: -item[1]["amount"].max())
    lines = []
    for (kind, name, unit), rows in groups[:MOST_NAMED]:
        amount = f"{'up to ' if len(rows) > 1 else ''}{rows['amount'].max():.4g} {unit}"
        sentence = SENTENCES[str(kind)].format(name=quoted(name), amount=amount)
        lines.append(f"- {periods_text(rows['period'])}: {sentence}")
    if len(groups) > MOST_NAMED:
        lines.append(f"- and {len(groups) - MOST_NAMED} more, in the table ac_violations")
    return "\n".join(lines)
