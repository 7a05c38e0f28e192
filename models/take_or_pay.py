"""A take-or-pay fuel contract: fuel short of the agreed amount is paid for all the same."""

from collections.abc import Mapping

import pyomo.environ as pyo

import guc_pyomo as guc

GJ_PER_MWH = {"Gas": 7.0, "Peaker": 11.0}
AMOUNT, PRICE = 26_000.0, 4.0


def add_take_or_pay(
    model: pyo.ConcreteModel, case: guc.Case, heat_rates: Mapping[str, float], amount: float, price: float
) -> None:
    """The units' own costs cover the fuel that they burn, so only the shortfall is charged here."""
    contract = model.contract = pyo.Block()
    contract.burnt = pyo.Expression(
        expr=case.period_hours
        * sum(rate * model.thermal[unit].power[t] for unit, rate in heat_rates.items() for t in model.periods)
    )
    contract.shortfall = pyo.Var(bounds=(0, amount))
    contract.taken_or_paid = pyo.Constraint(expr=contract.burnt + contract.shortfall >= amount)
    model.cost.expr += price * contract.shortfall


def build(case: guc.Case) -> pyo.ConcreteModel:
    model = guc.build_model(case)
    add_take_or_pay(model, case, GJ_PER_MWH, AMOUNT, PRICE)
    return model


if __name__ == "__main__":
    model = build(guc.example("three-bus"))
    print(guc.solve(model, gap=0.005, time_limit=60))
    burnt, shortfall = pyo.value(model.contract.burnt), pyo.value(model.contract.shortfall)
    print(f"Burnt {burnt:,.0f} GJ, and paid for {shortfall:,.0f} GJ more")
