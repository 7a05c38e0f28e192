"""A new device: a battery that feeds a bus and gives up reserve. On one node, the bus is "system"."""

from typing import Any

import pyomo.environ as pyo

import guc_pyomo as guc

POWER, ENERGY, EFFICIENCY = 40.0, 160.0, 0.94


def add_battery(
    model: pyo.ConcreteModel, case: guc.Case, bus: str, power: float, energy: float, efficiency: float
) -> None:
    """`efficiency` is lost each way. The battery ends the horizon as full as it began.

    Nothing bars charging and discharging at once, which pays only where a price is negative.
    """
    periods, dt = model.periods, case.period_hours
    battery = model.battery = pyo.Block()
    battery.charge = pyo.Var(periods, bounds=(0, power))
    battery.discharge = pyo.Var(periods, bounds=(0, power))
    battery.reserve = pyo.Var(periods, bounds=(0, power))
    battery.stored = pyo.Var(periods, bounds=(0, energy))

    @battery.Constraint(periods)
    def storage(b: Any, t: int) -> Any:
        gain = efficiency * b.charge[t] - b.discharge[t] / efficiency
        return b.stored[t] == b.stored[periods.prevw(t)] + dt * gain

    @battery.Constraint(periods)
    def reserve_has_power(b: Any, t: int) -> Any:
        return b.discharge[t] + b.reserve[t] <= power

    @battery.Constraint(periods)
    def reserve_has_energy(b: Any, t: int) -> Any:
        return dt * b.reserve[t] <= efficiency * b.stored[t]

    for t in periods:
        model.network.injection[bus, t] += battery.discharge[t] - battery.charge[t]
        model.reserves.extra_up[t] += battery.reserve[t]


def build(case: guc.Case) -> pyo.ConcreteModel:
    model = guc.build_model(case)
    add_battery(model, case, "City", POWER, ENERGY, EFFICIENCY)
    return model


if __name__ == "__main__":
    model = build(guc.example("three-bus"))
    print(guc.solve(model, gap=0.005, time_limit=60))
    print("MWh stored:", *(round(stored.value) for stored in model.battery.stored.values()))
