"""Random files in Egret's format, and Egret's own optimum of one."""

import json
import logging

import numpy as np
import pyomo.environ as pyo
import pytest

SERVICES = (
    "regulation_up",
    "regulation_down",
    "spinning_reserve",
    "flexible_ramp_up",
    "flexible_ramp_down",
    "non_spinning_reserve",
    "supplemental_reserve",
)


def egret_modules():
    """Egret 0.6 uses aliases that NumPy 2 removed."""
    for old, new in (("float_", np.float64), ("NaN", np.nan), ("Inf", np.inf)):
        vars(np).setdefault(old, new)
    models = pytest.importorskip("egret.models.unit_commitment")
    logging.getLogger("egret").setLevel(logging.CRITICAL)
    return models


def egrets_optimum(data, slacks="BUS_BALANCE"):
    """The optimum of Egret's tight model with every line's limit, or None if it is infeasible."""
    models = egret_modules()
    from egret.data.model_data import ModelData
    from egret.model_library.unit_commitment.uc_utils import SlackType

    has_lines = any(line.get("in_service", True) for line in data["elements"].get("branch", {}).values())
    network = {"ptdf_options": {"lazy": False}} if has_lines else {"network_constraints": "btheta_power_flow"}
    copy = ModelData(json.loads(json.dumps(data)))
    model = models.create_tight_unit_commitment_model(copy, slack_type=SlackType[slacks], **network)
    options = {"mip_rel_gap": 0, "mip_feasibility_tolerance": 1e-9, "threads": 0}
    solved = pyo.SolverFactory("appsi_highs").solve(model, options=options, load_solutions=False)
    return solved.problem.upper_bound if pyo.check_optimal_termination(solved) else None


def series(values):
    return {"data_type": "time_series", "values": list(values)}


def curve(kind, values, shape="piecewise"):
    return {"data_type": f"{kind}_curve", f"{kind}_curve_type": shape, "values": values}


class RandomFile:
    """Each key is left out, null, 0, a fraction or a series, wherever Egret allows that."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.count = int(self.rng.integers(2, 7))
        self.minutes = self.pick(60, 60, 60, 30, 15, 120)
        self.buses = [f"b{k}" for k in range(self.pick(1, 1, 2, 3, 4))]

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def often(self, share):
        return self.rng.random() < share

    def number(self, low, high):
        return round(float(self.rng.uniform(low, high)), 2)

    def value(self, low, high, share=0.3):
        """One number, or with this probability a series."""
        if self.often(share):
            return series(self.number(low, high) for _ in range(self.count + self.often(0.03)))
        return self.number(low, high)

    def some(self, share, **keys):
        return {key: value for key, value in keys.items() if self.often(share)}

    def in_service(self):
        return self.some(0.5, in_service=self.pick(*[True] * 12, 1, False, None, series([True] * self.count)))

    def points(self, kind, price):
        powers = np.cumsum([self.pick(0, 20, 35), *self.rng.uniform(15, 45, self.rng.integers(1, 4))]).round(
            1
        )
        slopes = price * (1 + np.cumsum(self.rng.uniform(0.02, 0.3, len(powers) - 1)))
        costs = np.cumsum([price * powers[0] + self.number(0, 150), *(slopes * np.diff(powers))])
        return curve(kind, np.column_stack([powers, costs]).tolist())

    def costs(self, min_down, has_supply):
        price = self.number(10, 60)
        steps = (
            (4, 5.5) if has_supply else (0.4, 1, 1.5, 2.6)
        )  # with a supply, Egret fails on tiers that merge
        lags = np.cumsum([min_down, *(self.pick(*steps) for _ in range(self.rng.integers(3)))])
        amounts = np.cumsum(self.rng.uniform(10, 300, len(lags))).round(1)
        tiers = np.column_stack([lags, amounts]).tolist()
        keys = self.some(0.3, non_fuel_startup_cost=self.pick(None, 0, 25.5), shutdown_cost=self.pick(0, 40))
        if self.often(0.35):
            keys |= {"p_fuel": self.points("fuel", price / 3), "fuel_cost": self.number(1, 5)}
            keys |= self.some(0.6, startup_fuel=tiers, non_fuel_no_load_cost=30, fuel=self.pick("gas", "oil"))
            keys |= self.some(0.5 * has_supply, fuel_supply="pipe")
            return keys | ({} if "startup_fuel" in keys else {"fuel_cost": self.value(1, 5, 0.6)})
        base = self.points("cost", price)
        scaled = [
            curve("cost", [[x, k * y + 5 * x] for x, y in base["values"]]) for k in range(1, self.count + 1)
        ]
        terms = self.some(0.8, **{"0": self.number(0, 200), "1": price, "2": self.pick(0, 0.02, 0.2)})
        polynomial = curve("cost", terms or {"1": price}, "polynomial")
        keys["p_cost"] = self.pick(base, base, base, base, polynomial, polynomial, series(scaled), None)
        keys |= self.some(0.3, non_fuel_no_load_cost=self.value(0, 90))
        return keys | self.some(0.8, startup_cost=self.pick(tiers, tiers, tiers, 0, 120.5, None))

    def unit(self, has_supply):
        is_on = self.often(0.5)
        min_down = self.pick(0, 0.5, 1, 1, 2, 2.5, 3)
        unit = {
            "generator_type": "thermal",
            "bus": self.pick(*self.buses),
            "p_min": self.pick(0, self.value(15, 30, 0.25), self.value(15, 30, 0.25)),
            "p_max": self.value(85, 110, 0.2),
            "ramp_up_60min": self.pick(65, 90, 500),
            "ramp_down_60min": self.pick(70, 100, 500),
            "min_up_time": self.pick(0, 0.5, 1, 2, 2.5, 3, 9),
            "min_down_time": min_down,
            "initial_status": self.pick(0.5, 1, 1.4, 2, 2.6, 3, 24) * (1 if is_on else -1),
            "initial_p_output": self.number(30, 85) if is_on else self.pick(0, 0, 12),
        }
        unit |= self.some(
            0.4, startup_capacity=self.value(30, 120, 0.2), shutdown_capacity=self.value(30, 120, 0.2)
        )
        if abs(unit["initial_status"]) == 24:
            held = [self.pick(None, None, int(is_on)) for _ in range(self.count)]
            unit |= self.some(0.5, fixed_commitment=self.pick(None, int(is_on), series(held)))
        unit |= self.some(0.05, startup_curve=self.pick([], None, [12], [12, 5]), shutdown_curve=[9, 4])
        unit |= self.some(0.3 * ("startup_curve" in unit), future_status=self.pick(0, -2, 1, 1.5))
        return unit | self.costs(min_down, has_supply) | self.in_service()

    def offer_services(self, unit, area):
        unit |= {"area": area, "fast_start": self.often(0.4), "non_spinning_capacity": self.pick(0, 20)}
        unit |= self.some(0.5, spinning_cost=self.number(0, 5), spinning_capacity=self.pick(0, 6, 40))
        unit |= self.some(0.4, non_spinning_cost=6, supplemental_cost=self.number(0, 4))
        unit |= {"agc_capable": self.often(0.8), "ramp_agc": self.pick(0.5, 1, 4)}
        unit |= {"p_min_agc": unit["p_min"], "p_max_agc": 85 if self.often(0.05) else unit["p_max"]}
        unit |= self.some(0.6, agc_marginal_cost=self.number(3, 12))

    def source(self):
        source = {"bus": self.pick(*self.buses), "p_max": self.value(10, 60, 0.8)} | self.in_service()
        if self.often(0.7):
            return (
                source | {"generator_type": "renewable"} | self.some(0.4, p_min=self.value(0, 10), p_cost=-5)
            )
        source |= {"generator_type": "virtual", "p_min": self.value(-30, -10), "p_cost": self.value(10, 70)}
        return source | self.some(0.3, p_max=self.value(-5, 5))

    def store(self):
        store = {"bus": self.pick(*self.buses), "energy_capacity": 40, "max_charge_rate": self.pick(15, 30)}
        store |= {"max_discharge_rate": self.pick(0, 20, 20)}
        store |= {f"ramp_{way}_{side}_60min": 200 for way in ("up", "down") for side in ("input", "output")}
        store |= self.some(0.5, charge_efficiency=0.9, discharge_efficienty=0.85, retention_rate_60min=0.97)
        store |= self.some(
            0.5, initial_state_of_charge=self.pick(0.3, 1), end_state_of_charge=self.pick(0, 0.35)
        )
        return store | self.some(
            0.4, minimum_state_of_charge=0.2, charge_cost=1.5, discharge_cost=self.pick(0, 3)
        )

    def branch(self, start, end):
        line = {"from_bus": start, "to_bus": end, "reactance": self.number(0.05, 0.2), "resistance": 0.01}
        line |= {"branch_type": "line", "charging_susceptance": 0}
        line["rating_long_term"] = self.pick(None, 200, self.number(30, 90), self.number(30, 90))
        if self.often(0.2):
            line["branch_type"] = "transformer"
            line |= {"transformer_tap_ratio": 1.05, "transformer_phase_shift": self.pick(0, 1.5)}
        return line | self.some(0.3, violation_penalty=self.pick(None, 15, 300))

    def network(self):
        if len(self.buses) == 1:
            return {}
        ends = [*zip(self.buses, self.buses[1:], strict=False)]
        lines = {f"{a}-{b}": self.branch(a, b) for a, b in ends}
        tie = self.branch(self.buses[0], self.buses[-1]) | self.in_service()
        tie |= self.some(0.3, planned_outage=series(self.often(0.4) for _ in range(self.count)))
        limits = {"minimum_limit": -self.number(20, 80), "maximum_limit": self.number(20, 80)}
        interface = {"lines": [*lines][:1], "line_orientation": [self.pick(1, -1)]} | limits
        interface |= self.some(0.6, violation_penalty=self.pick(None, 9))
        cable = {"from_bus": self.buses[0], "to_bus": self.buses[-1], "rating_long_term": self.pick(0, 15)}
        elements = {"branch": lines | self.some(0.7, tie=tie)}
        return elements | self.some(0.25, interface={"cut": interface}, dc_branch={"cable": cable})

    def loads(self, size):
        loads = {"town": {"bus": self.pick(*self.buses), "p_load": self.value(0.3 * size, 0.7 * size, 0.9)}}
        shares = {"data_type": "load_distribution_factor", "values": dict.fromkeys(self.buses, 0.4)}
        mill = {"bus": self.pick(*self.buses), "p_load": self.value(0, 25)}
        mill["p_price"] = self.pick(None, self.value(10, 70))
        return loads | self.some(0.25, spread={"bus": shares, "p_load": self.value(-5, 20)}, mill=mill)

    def data(self):
        has_supply = self.often(0.25)
        units = {f"unit {k}": self.unit(has_supply) for k in range(self.rng.integers(2, 5))}
        units["unit 0"]["in_service"] = True
        sources = {f"source {k}": self.source() for k in range(self.rng.integers(3))}
        elements = {"bus": {name: {"base_kv": 230} for name in self.buses}, "generator": units | sources}
        elements |= {"load": self.loads(80 * len(units))} | self.network()
        shunt = {
            "bus": self.buses[-1],
            "shunt_type": self.pick("fixed", "fixed", "variable"),
            "gs": 4,
            "bs": 1,
        }
        terms = {"data_type": "coefs", "values": {"generator": {"unit 0": self.value(0.5, 1.5)}}}
        limit = {"security_constraint_type": "pg", "coefs": terms, "upper_bound": self.value(60, 120)}
        limit |= {"violation_penalty": 30} | self.some(0.5, lower_bound=self.pick(None, 10))
        elements |= self.some(0.3, storage={"battery": self.store()})
        elements |= self.some(0.15, shunt={"coil": shunt}, security_constraint={"north": limit})
        if any("fuel_supply" in unit and unit.get("in_service", True) for unit in units.values()):
            available = self.value(25 * self.minutes, 50 * self.minutes)
            elements["fuel_supply"] = {
                "pipe": {"fuel_supply_type": "instantaneous", "fuel_available": available}
            }
        system = {
            "time_keys": [str(t) for t in range(self.count)],
            "time_period_length_minutes": self.minutes,
        }
        system |= {
            "baseMVA": self.pick(100, 100, 1, 250),
            "reference_bus": self.buses[0],
            "reference_bus_angle": 0,
        }
        system |= {"load_mismatch_cost": self.pick(400, 1000, 10_000)}
        has_services = self.often(0.3)
        system |= self.some(0.1 if has_services else 0.5, reserve_requirement=self.pick(0, self.value(5, 40)))
        system |= self.some(0.2, reserve_shortfall_cost=self.pick(0, 25), regulation_penalty_price=300)
        if has_services:
            for k, unit in enumerate(units.values()):
                self.offer_services(unit, self.pick("north", "south") if k else "north")
            units["unit 0"] |= {"agc_capable": True, "fast_start": True}
            for service in SERVICES:
                share = 0.15 if service in SERVICES[-2:] else 0.5
                system |= self.some(share, **{f"{service}_requirement": self.value(0, 14)})
            north = self.some(0.2, **{f"{name}_requirement": self.value(0, 6) for name in SERVICES[:5]})
            for key in list(north):  # Egret fails on an area that states only one direction
                north.setdefault(key.replace("_up", "_down"), 0)
                north.setdefault(key.replace("_down", "_up"), 0)
            elements["area"] = {"north": north, "south": {}}
        return {"system": system, "elements": elements}
