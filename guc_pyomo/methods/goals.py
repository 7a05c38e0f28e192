"""The options of HiGHS that are amounts of money, and end a search early.

HiGHS sees a scaled objective, and only tangents of the curves. So these options are not passed on: they are
held against the exact cost and the proved bound instead.
"""

import logging
from collections.abc import Mapping
from math import isnan
from typing import Any

GOALS = {
    "mip_abs_gap": lambda amount, cost, bound: cost - bound <= amount,
    "objective_target": lambda amount, cost, bound: cost <= amount,
    "objective_bound": lambda amount, cost, bound: bound >= amount,
}
"""Whether each is met. With no schedule the cost is inf, and with no bound the bound is -inf."""

RESCALING = ("user_objective_scale", "user_cost_scale", "user_bound_scale", "infinite_cost")
"""Under these, HiGHS reports bounds that are not in the units of the model that it was given."""


class GoalMet(Exception):
    """Unwinds a search. Its text is for the result's message."""


def split_goals(options: Mapping[str, Any]) -> tuple[dict[str, float], dict[str, Any]]:
    """The options in money, and those that HiGHS itself gets."""
    goals = {}
    for name in (name for name in options if name in GOALS):
        try:
            goals[name] = float(options[name])
        except (TypeError, ValueError):
            goals[name] = float("nan")
        if isnan(goals[name]):
            raise ValueError(f"the option {name} must be an amount of money, not {options[name]!r}")
    return goals, {name: value for name, value in options.items() if name not in GOALS}


def without_rescaling(options: Mapping[str, Any]) -> dict[str, Any]:
    for name in (name for name in options if name in RESCALING):
        message = "The option %s is not passed to HiGHS, because its bound would not be valid"
        logging.getLogger("guc_pyomo").warning(message, name)
    return {name: value for name, value in options.items() if name not in RESCALING}


def check_goals(goals: Mapping[str, float], cost: float, bound: float, sense: int = 1) -> None:
    """Raise GoalMet if one is met. A `sense` of -1 says that the cost is a maximised objective, negated."""
    for name, amount in goals.items():
        as_cost = amount if name == "mip_abs_gap" else sense * amount
        if abs(amount) != float("inf") and GOALS[name](as_cost, cost, bound):
            raise GoalMet(f"the solve stopped at {name} = {amount:,.10g}")
