"""Two kinds of subproblem from one file, as a modeler would write them outside the package."""

from itertools import product
from typing import ClassVar

import numpy as np
import pyomo.environ as pyo

import guc_pyomo as guc


class PumpedStores(guc.Component):
    """A store that charges or discharges at no less than a minimum rate, or else stands still."""

    name = "pumped_stores"
    device = "pumped_store"
    columns = (
        guc.Column("rate_min", "MW", required=True),
        guc.Column("rate_max", "MW", required=True),
        guc.Column("energy_max", "MWh", required=True),
        guc.Column("running_cost", "$/h", default=0),
    )
    variables = ("charge", "discharge", "charging", "discharging")
    injection: ClassVar = {"discharge": 1, "charge": -1}

    def build(self, model, case, system):
        model.pumped_store = pyo.Block(case.names(self.name))
        for row in case.pumped_stores.itertuples():
            b, dt = model.pumped_store[row.Index], case.period_hours
            b.charge, b.discharge = (pyo.Var(model.periods, bounds=(0, row.rate_max)) for _ in range(2))
            b.charging, b.discharging = (pyo.Var(model.periods, within=pyo.Binary) for _ in range(2))
            b.limits, energy = pyo.ConstraintList(), 0
            for t in model.periods:
                for rate, is_running in ((b.charge[t], b.charging[t]), (b.discharge[t], b.discharging[t])):
                    b.limits.add(rate >= row.rate_min * is_running)
                    b.limits.add(rate <= row.rate_max * is_running)
                b.limits.add(b.charging[t] + b.discharging[t] <= 1)
                energy = energy + dt * (0.9 * b.charge[t] - b.discharge[t])
                b.limits.add((0, energy, row.energy_max))
            hours = dt * (sum(b.charging.values()) + sum(b.discharging.values()))
            b.cost = pyo.Expression(expr=row.running_cost * hours)
            system.inject(row.bus, b.discharge)
            system.inject(row.bus, b.charge, -1)

    def subproblems(self, model, case):
        for name, rate_max in case.pumped_stores["rate_max"].items():
            yield guc.Subproblem(model.pumped_store[name], ["charging", "discharging"], capacity=rate_max)

    def check(self, case, result, audit):
        charge, discharge, charging, discharging = audit.read(*self.variables)
        for name, rate, is_running in (("charge", charge, charging), ("discharge", discharge, discharging)):
            audit.limit("mode", np.abs(is_running - is_running.round()), "it runs in part")
            audit.within(
                name, rate, audit.column("rate_min") * is_running, audit.column("rate_max") * is_running
            )
        audit.limit("mode", charging + discharging - 1, "it charges and discharges at once")
        energy = case.period_hours * (0.9 * charge - discharge).cumsum(axis=1)
        audit.within("energy", energy, 0, audit.column("energy_max"))
        audit.inject(discharge - charge)
        return case.period_hours * float((audit.column("running_cost") * (charging + discharging)).sum())


class Enumerated(guc.Subproblem):
    """Tries every pattern of a furnace's running periods."""

    calls = 0

    def solve(self, costs, held):
        Enumerated.calls += 1
        periods, needed = len(held["running"]), self.block.needed.value
        patterns = np.array([p for p in product((0, 1), repeat=periods) if sum(p) == needed])
        patterns = patterns[((held["running"] < 0) | (patterns == held["running"])).all(axis=1)]
        if not len(patterns):
            return None
        running = patterns[(patterns @ (costs["running"] + self.capacity * costs["power"])).argmin()]
        return {"running": running, "power": self.capacity * running}


class Furnaces(guc.Component):
    """A load that runs at full power in a given number of periods. It has a solver of its own."""

    name = "furnaces"
    device = "furnace"
    columns = (guc.Column("power", "MW", required=True), guc.Column("runs", required=True))
    variables = ("power",)
    injection: ClassVar = {"power": -1}

    def build(self, model, case, system):
        model.furnace = pyo.Block(case.names(self.name))
        for row in case.furnaces.itertuples():
            b = model.furnace[row.Index]
            b.needed = pyo.Param(initialize=row.runs, mutable=True)
            b.power, b.running = (
                pyo.Var(model.periods, bounds=(0, row.power)),
                pyo.Var(model.periods, within=pyo.Binary),
            )
            b.full = pyo.Constraint(
                model.periods, rule=lambda b, t, mw=row.power: b.power[t] == mw * b.running[t]
            )
            b.order = pyo.Constraint(expr=sum(b.running.values()) == b.needed)
            system.inject(row.bus, b.power, -1)

    def subproblems(self, model, case):
        return [
            Enumerated(model.furnace[name], ["running"], mw) for name, mw in case.furnaces["power"].items()
        ]

    def check(self, case, result, audit):
        (power,) = audit.read("power")
        audit.limit(
            "power", np.minimum(np.abs(power), np.abs(power - audit.column("power"))), "it runs in part"
        )
        missed = np.abs(power.sum(axis=1, keepdims=True) - audit.column("power") * audit.column("runs"))
        audit.limit("runs", missed, "it runs in too many or too few periods", "MW", case.n_periods)
        audit.inject(-power)
        return 0.0
