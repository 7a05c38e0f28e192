"""A result from a plain Pyomo solve, through the components' own tables."""

import numpy as np
import pyomo.environ as pyo

import guc_pyomo as guc
from guc_pyomo.results.collect import completed, price_tables, schedule_tables


class PlainSolution:
    edits_use_awards = False

    def __init__(self, case, model):
        self.case, self.model = case, model

    def evaluate(self, component):
        return np.array(
            [pyo.value(member, exception=False) or 0.0 for member in component.values()], dtype=float
        )

    def values(self, family, name):
        blocks = self.model.component("management" if name == "on" else family).values()
        return np.concatenate([self.evaluate(b.component(name)) for b in blocks]).reshape(
            -1, self.case.n_periods
        )

    def duals(self, constraints):
        duals = self.model.component("dual") or {}
        return np.array([duals.get(row, np.nan) for row in constraints], dtype=float)

    def bus_prices(self):
        duals = self.duals(self.model.network.balance.values())
        return duals.reshape(-1, self.case.n_periods) / self.case.period_hours


def plain_result(case, model):
    """By HiGHS, with prices if the model has no integers. None if it is infeasible."""
    if not any(v.is_integer() for v in model.component_data_objects(pyo.Var)):
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solver = pyo.SolverFactory("appsi_highs")
    outcome = solver.solve(model, load_solutions=False, options={"mip_rel_gap": 1e-8})
    if not pyo.check_optimal_termination(outcome):
        return None
    model.solutions.load_from(outcome)
    solution = PlainSolution(case, model)
    tables = schedule_tables(case, solution) | price_tables(case, solution)
    return completed(case, guc.Result(status="optimal", cost=pyo.value(model.cost), **tables))
