"""A cap on the CO2 of the whole horizon. It joins the system subproblem, and every unit stays on the DP."""

from collections.abc import Mapping

import pyomo.environ as pyo

import guc_pyomo as guc

TONNES_PER_MWH = {"Coal": 0.95, "Gas": 0.37, "Steam": 0.6, "Peaker": 0.65}
CAP = 6200.0


def add_emission_cap(
    model: pyo.ConcreteModel, case: guc.Case, rates: Mapping[str, float], cap: float
) -> None:
    """The cap is a mutable Param: set `model.emission_cap`, and solve again."""
    model.emission_cap = pyo.Param(initialize=cap, mutable=True)
    model.emissions = pyo.Expression(
        expr=case.period_hours
        * sum(rate * model.thermal[unit].power[t] for unit, rate in rates.items() for t in model.periods)
    )
    model.within_cap = pyo.Constraint(expr=model.emissions <= model.emission_cap)


def build(case: guc.Case) -> pyo.ConcreteModel:
    model = guc.build_model(case)
    add_emission_cap(model, case, TONNES_PER_MWH, CAP)
    return model


if __name__ == "__main__":
    model = build(guc.example("three-bus"))
    print(guc.solve(model, gap=0.005, time_limit=60))
    print(f"Emitted {pyo.value(model.emissions):,.0f} t of the {CAP:,.0f} t allowed")
