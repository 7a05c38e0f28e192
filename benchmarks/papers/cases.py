"""Unit-commitment cases: the thesis's one-period example, and seeded stand-ins for data that we lack."""

import numpy as np
import pandas as pd

import guc_pyomo as guc


def _series(**columns: object) -> pd.DataFrame:
    frame = pd.DataFrame(columns)
    return frame.assign(period=frame.index + 1)


def alike_units(units: int, reserve: float = 0, cap: float | None = None) -> guc.Case:
    """Problems 6.1 and 8.27: one period, a load of `units`, and start-up costs that rise from 10 to 20."""
    thermal = pd.DataFrame({"name": [f"U{i}" for i in range(units)], "p_min": 1, "p_max": units})
    thermal = thermal.assign(cost_quadratic=2, startup_cost=np.linspace(10, 20, units), reserve_up_max=cap)
    return guc.Case(load=_series(system=[units]), thermal=thermal, reserves=_series(up=[reserve]))


def alike_optimum(units: int, reserve: float = 0, cap: float | None = None) -> float:
    """The thesis's algebraic method: the k units that are cheapest to start share the load equally."""
    k = np.arange(1, units + 1)
    enough = np.minimum(k * (cap or units), (k - 1) * units) >= reserve - 1e-9
    return float((2 * units**2 / k + np.linspace(10, 20, units).cumsum())[enough].min())


def random_system(seed: int, units: int, periods: int, reservoirs: int = 0, reserve: float = 0) -> guc.Case:
    """thesis70's load shape and a draw of its units, costs moved up to 10%. `reserve` is a share of load."""
    random, source = np.random.default_rng(seed), guc.example("thesis70")
    thermal = source.thermal.iloc[random.integers(len(source.thermal), size=units)].copy()
    thermal.index = pd.Index([f"U{i}" for i in range(units)], name="name")
    for column in ("cost_fixed", "cost_linear", "cost_quadratic", "startup_cost"):
        thermal[column] *= random.uniform(0.9, 1.1, units)
    thermal["reserve_up_max"] = 0.2 * thermal["p_max"]
    capacity = thermal["p_max"].sum()
    shape = np.resize(source.load.sum(axis=1), periods) * random.uniform(0.97, 1.03, periods)
    load = 0.8 * capacity * shape / shape.max()
    water = _cascade(random, reservoirs, periods, 0.25 * capacity) if reservoirs else {}
    return guc.Case(load=_series(system=load), thermal=thermal, reserves=_series(up=reserve * load), **water)


def _cascade(random: np.random.Generator, size: int, periods: int, power: float) -> dict:
    """Plants of constant head, one below the other, with water to run about 40% of the time."""
    names, flow = [f"R{i}" for i in range(size)], 100.0
    p_max = power * random.dirichlet(np.full(size, 5.0))
    reservoirs = pd.DataFrame({"name": names, "downstream": [*names[1:], None], "p_max": p_max})
    reservoirs = reservoirs.assign(
        productivity=p_max / flow, discharge_max=flow, volume_max=8, volume_initial=4
    )
    inflows = {name: np.full(periods, (0.04 if i else 0.35) * flow) for i, name in enumerate(names)}
    return {"reservoirs": reservoirs, "inflows": _series(**inflows)}
