"""A limit on one unit's starts. It gets a price like any other row, so the unit stays on the DP."""

import logging

import pyomo.environ as pyo

import guc_pyomo as guc

UNIT, STARTS = "Gas", 1


def with_midday_dip(case: guc.Case) -> guc.Case:
    """Less load from 10:00 to 15:00, so that the gas unit would like to run twice."""
    hours = case.load.index * case.period_hours
    return case.replace(load=case.load.mul(1 - 0.4 * ((hours > 10) & (hours <= 15)), axis="index"))


def add_start_limit(model: pyo.ConcreteModel, unit: str, starts: int) -> None:
    management = model.management[unit]
    management.few_starts = pyo.Constraint(expr=sum(management.start.values()) <= starts)


def build(case: guc.Case) -> pyo.ConcreteModel:
    model = guc.build_model(case)
    add_start_limit(model, UNIT, STARTS)
    return model


if __name__ == "__main__":
    logging.basicConfig(format="%(message)s")
    logging.getLogger("guc_pyomo").setLevel(logging.INFO)  # says if any unit left the DP, and why
    model = build(with_midday_dip(guc.example("three-bus")))
    print(guc.solve(model, gap=0.005, time_limit=60))
    print(f"{UNIT} is on in periods", *(t for t, on in model.management[UNIT].on.items() if on.value > 0.5))
