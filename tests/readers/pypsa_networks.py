"""Random PyPSA networks, and PyPSA's own optimum of one."""

import numpy as np
import pandas as pd
import pytest

pypsa = pytest.importorskip("pypsa")


def pypsas_optimum(network):
    """None if the network is infeasible."""
    options = {"mip_rel_gap": 0, "output_flag": False, "threads": 0}
    _, condition = network.optimize(solver_options=options, include_objective_constant=False)
    return network.objective if condition == "optimal" else None


class RandomNetwork:
    """Each attribute is left out, blank, 0, a fraction or a series, wherever PyPSA allows that."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.n = pypsa.Network()
        self.count = int(self.rng.integers(1, 7))
        self.buses = [f"b{k}" for k in range(self.pick(1, 2, 3, 4))]

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def often(self, share):
        return self.rng.random() < share

    def value(self, low, high, share=0.4):
        """One number, or with this probability a series."""
        if self.often(share):
            return pd.Series(self.rng.uniform(low, high, self.count).round(2), self.n.snapshots)
        return round(float(self.rng.uniform(low, high)), 2)

    def with_blanks(self, low, high):
        values = self.value(low, high, 1)
        return values.mask(self.rng.random(self.count) < 0.6)

    def some(self, share, **attributes):
        return {name: value for name, value in attributes.items() if self.often(share)}

    def ends(self):
        first, second = self.rng.choice(self.buses, 2, replace=False)
        return {"bus0": str(first), "bus1": str(second)}

    def commitment(self):
        own = {"committable": True, "p_min_pu": self.pick(0, 0.3, self.value(0.1, 0.4))}
        own |= self.some(0.6, min_up_time=self.pick(0, 1, 2, 9), min_down_time=self.pick(0, 1, 2, 3))
        own |= self.some(0.5, up_time_before=self.pick(0, 0, 1, 5), down_time_before=self.pick(0, 0, 1, 5))
        own |= self.some(0.5, start_up_cost=self.value(0, 400, 0.2), stand_by_cost=self.value(0, 90))
        own |= self.some(0.3, shut_down_cost=self.pick(0, 35.5), p_init=self.pick(np.nan, 0, 35))
        if self.often(0.5):
            ramps = {f"ramp_limit_{way}": self.pick(np.nan, 0.4, 0.7, 1, 1.5) for way in ("up", "down")}
            switches = {
                f"ramp_limit_{way}": self.pick(np.nan, 0.45, 0.6, 1) for way in ("start_up", "shut_down")
            }
            own |= ramps | switches
        return own

    def add_generator(self, name):
        own = {"bus": self.pick(*self.buses), "p_nom": self.pick(0, 40, 60, 80.5, 80.5, 100)}
        own |= {"marginal_cost": self.value(-5, 60)} | self.some(0.5, p_max_pu=self.value(0.5, 1.1, 0.7))
        own |= self.some(0.4, carrier=self.pick("gas", "wood", "wind"), efficiency=self.value(0.3, 0.6, 0.1))
        own |= self.some(
            0.08, active=False, e_sum_max=self.pick(0, 150.5, np.inf), e_sum_min=self.pick(0, 20)
        )
        if self.often(0.55):
            own |= self.commitment()
        elif self.often(0.3):
            own |= self.some(
                0.7, ramp_limit_up=0.3, ramp_limit_down=self.pick(0, 0.25), p_init=self.pick(np.nan, 15)
            )
        else:
            own |= self.some(0.4, p_min_pu=self.value(-0.5, 0.2)) | self.some(0.1, sign=self.pick(-1, 0.5))
        own |= self.some(
            0.07 * (own["p_nom"] > 0), p_set=self.with_blanks(0.4 * own["p_nom"], 0.5 * own["p_nom"])
        )
        if "active" in own:  # PyPSA fails on an inactive generator that a sum would cover
            own = {key: value for key, value in own.items() if not key.startswith(("e_sum", "carrier"))}
        self.n.add("Generator", name, **own)

    def add_storage(self):
        if self.often(0.4):
            own = {
                "bus": self.pick(*self.buses),
                "p_nom": self.pick(0, 15, 25),
                "max_hours": self.pick(0, 1, 2.5),
            }
            own |= self.some(0.5, efficiency_store=self.value(0.7, 1), efficiency_dispatch=self.value(0.7, 1))
            own |= self.some(0.4, standing_loss=self.value(0, 0.1), inflow=self.value(0, 9), spill_cost=2)
            own |= self.some(0.4, cyclic_state_of_charge=True, state_of_charge_initial=self.pick(0, 5.5))
            own |= self.some(0.25, marginal_cost=self.value(0, 9), p_min_pu=self.value(-1, 0), carrier="gas")
            own |= self.some(0.1, state_of_charge_set=self.with_blanks(0, 5), p_max_pu=self.value(0, 1))
            self.n.add("StorageUnit", "pump", **own)
        if self.often(0.3):
            own = {"bus": self.pick(*self.buses), "e_nom": self.pick(0, 30, 60.5)}
            own |= self.some(0.4, e_cyclic=True, e_initial=self.pick(0, 12), standing_loss=self.value(0, 0.1))
            own |= self.some(0.3, e_min_pu=self.value(-0.3, 0.3), e_max_pu=self.value(0.5, 1), carrier="gas")
            self.n.add("Store", "tank", **own | self.some(0.3, marginal_cost=self.value(-2, 6)))

    def add_branches(self):
        for k in range(self.rng.integers(len(self.buses) + 2)):
            own = (
                self.ends()
                | {"s_nom": self.pick(0, 25, 60, 200)}
                | self.some(0.3, s_max_pu=self.value(0.5, 1))
            )
            own |= self.some(0.08, active=False, v_ang_max=2)
            if self.often(0.75):
                self.n.add("Line", f"line {k}", x=self.value(5, 40, 0), r=self.pick(0, 1), **own)
            else:
                own |= self.some(0.4, tap_ratio=1.05, phase_shift=self.pick(0, 0.5)) | {"s_nom": 70}
                self.n.add("Transformer", f"line {k}", x=0.1, **own)
        for k in range(self.rng.integers(3)):
            own = self.ends() | {"p_nom": self.pick(0, 20, 45.5)}
            own |= self.some(0.5, efficiency=self.value(0.5, 1.2), marginal_cost=self.value(0, 5))
            own |= self.some(0.15, bus2=self.pick(*self.buses)) | {"efficiency2": self.value(-0.2, 0.3)}
            own |= self.commitment() if self.often(0.2) else self.some(0.4, p_min_pu=self.value(-1, 0))
            self.n.add("Link", f"link {k}", **own)

    def network(self):
        n = self.n
        hours = self.pick(1.0, 1.0, 0.5, 3.0)
        stamps = pd.date_range("2031-03-01", periods=self.count, freq=pd.Timedelta(hours=hours))
        n.set_snapshots(self.pick(stamps, range(self.count)))
        n.snapshot_weightings = pd.Series(hours, n.snapshots)
        for name, weights in self.some(
            0.25, objective=self.value(0.5, 4), generators=self.value(1, 3)
        ).items():
            n.snapshot_weightings[name] = weights
        n.add("Carrier", ["AC", "gas", "wood", "wind"], co2_emissions=[0, 0.2, self.pick(0, -0.1), 0])
        n.add("Bus", self.buses, v_nom=self.pick(110, 220))
        for bus in self.buses:
            n.add("Load", bus, bus=bus, p_set=self.pick(0, *[self.value(-5, 90, 0.9)] * 4))
            n.add("Generator", f"backup {bus}", bus=bus, p_nom=500, marginal_cost=300)
            n.add("Generator", f"dump {bus}", bus=bus, p_nom=500, p_min_pu=-1, p_max_pu=0, marginal_cost=-80)
        for k in range(self.rng.integers(1, 5)):
            self.add_generator(f"unit {k}")
        self.add_storage()
        if len(self.buses) > 1:
            self.add_branches()
        if self.often(0.25):
            n.add("GlobalConstraint", "co2", sense="<=", constant=self.pick(15, 40.5) * self.count)
        if self.often(0.1):
            limit = {"type": "operational_limit", "carrier_attribute": "gas", "sense": "<="}
            n.add("GlobalConstraint", "gas", constant=30 * self.count, **limit)
        if self.often(0.15):
            self.add_scenarios()
        return n

    def add_scenarios(self):
        n = self.n
        n.set_scenarios({"usual": 0.7, "tight": 0.3})
        for column in n.loads_t.p_set.columns[n.loads_t.p_set.columns.get_level_values(0) == "tight"]:
            n.loads_t.p_set[column] *= 1.3
        n.generators.loc[("tight", "backup b0"), ["marginal_cost", "p_nom"]] = 200, 600
        if n.generators.loc[("tight", "unit 0")].filter(like="ramp_limit").isna().all():
            n.generators.loc[("tight", "unit 0"), "p_nom"] *= self.pick(1, 1.5)
