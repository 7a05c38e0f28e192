"""The lower bound that another solver has proved. Pyomo often reports none, or one that is too high."""

import re
from collections.abc import Mapping
from contextlib import suppress
from math import inf
from typing import Any, NamedTuple

GLOBAL = ("scip", "gurobi", "baron")
"""These prove their bounds on nonconvex models too."""
CUT_SHORT = (
    "maxTimeLimit",
    "maxIterations",
    "maxEvaluations",
    "minFunctionValue",
    "userInterrupt",
    "feasible",
    "other",
)
"""Endings after which a search tree's bound still holds."""

LOGGED_BOUND = {
    "cbc": re.compile(r"^(?:Lower bound:|Continuous objective value is) +(-?[\d.]+(?:e[-+]\d+)?)\s", re.M),
    "glpk": re.compile(r"^\+ *\d+:.* >= +(-?\d\.\d+e[-+]\d+)", re.M),
}
"""For these solvers, Pyomo rounds the bound, leaves it out, or gives the solution's cost in its place."""

# CBC accepts any abbreviation of an option's name down to these prefixes.
RELATIVE_GAP = re.compile("^-*(ratio|mipgap)", re.IGNORECASE)
ABSOLUTE_GAP = re.compile("^-*allow", re.IGNORECASE)
INCREMENT = re.compile("^-*inc", re.IGNORECASE)
"""CBC ignores solutions that are not better than its incumbent by this much."""
CUTOFF = re.compile("(cuto(ff?)?|cutup|objective_bound|objectivelimit)$", re.IGNORECASE)
"""A solver ignores solutions that cost more than this, so it proves nothing beyond it."""


class Report(NamedTuple):
    """What a solver was told, and what it said."""

    family: str | None
    results: Any
    log: str
    options: Mapping[str, Any]
    has_solution: bool
    late: bool
    """It may have run into its time limit, whatever it says."""


def proved_bound(report: Report, mixed: bool, convex: bool) -> float:
    """The solver's lower bound, or -inf if the way that it ended leaves that no meaning."""
    if report.family in (None, "ipopt") or not (convex or report.family in GLOBAL):
        return -inf
    ending = report.results.solver.termination_condition.name
    cost = _number(report.results.problem.upper_bound, inf)
    if report.family in LOGGED_BOUND and mixed:
        bound = _logged_bound(report)
        if ending == "optimal" and cost < inf and not report.late:
            bound = max(bound, _bound_from_gap(cost, report.options))
        for increment in numbers_given(report.options, INCREMENT):
            bound = min(bound, cost - increment)
    else:
        bound = _number(report.results.problem.lower_bound, -inf)
        if bound == -inf and report.family == "scip":
            bound = _number(getattr(report.results.solver, "dual_bound", None), -inf)
    if ending != "optimal":
        # An LP that is cut short has an objective value, but no bound.
        searched = mixed or (report.family in GLOBAL and not convex)
        # Pyomo calls a limit that it has no name for, such as one on the count of solutions, "unknown".
        met_limit = ending in CUT_SHORT or (ending == "unknown" and report.has_solution)
        if not (searched and met_limit and bound < cost):
            return -inf
    return min([bound, *numbers_given(report.options, CUTOFF)])


def numbers_given(options: Mapping[str, Any], names: re.Pattern[str]) -> list[float]:
    """The numbers set for these options. Solvers take several spellings of each."""
    numbers = []
    for name in filter(names.search, options):
        with suppress(TypeError, ValueError):
            numbers.append(float(options[name]))
    return numbers


def _number(value: Any, default: float) -> float:
    return float(value) if isinstance(value, float | int) and abs(value) < 1e19 else default


def _logged_bound(report: Report) -> float:
    """The last bound in the log, less the most that rounding it for print can have added."""
    if not (found := LOGGED_BOUND[str(report.family)].findall(report.log)):
        return -inf
    digits, _, exponent = found[-1].partition("e")
    rounding = 0.5 * 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))
    return _number(float(found[-1]) - rounding, -inf)


def _bound_from_gap(cost: float, options: Mapping[str, Any]) -> float:
    """The least that the bound can be, given that the solver took this cost for optimal."""
    relative = max(numbers_given(options, RELATIVE_GAP), default=0.0)
    if relative >= 1:
        return -inf
    # CBC's gap is relative to the larger in size of the cost and the bound.
    allowed = relative * cost if cost >= 0 else relative * -cost / (1 - relative)
    return cost - max([allowed, *numbers_given(options, ABSOLUTE_GAP)])
