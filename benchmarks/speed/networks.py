"""PyPSA networks, solved by PyPSA on HiGHS or by us, from the network in memory to results written back.

Usage: python -m benchmarks.speed.networks NETWORK.nc OUT GAP SECONDS (pypsa | to_pypsa)
"""

import json
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import guc_pyomo as guc

PLANTS = {
    "Nuclear": (0.5, 24, 50),
    "Brown Coal": (0.45, 8, 60),
    "Hard Coal": (0.35, 6, 50),
    "Gas": (0.3, 2, 25),
    "Oil": (0.25, 1, 15),
}
"""By carrier: p_min_pu, the minimum hours up and down, and the cost of a start per MW."""


def committable(path: Path) -> Any:
    """The network, with its thermal plants made committable."""
    import pypsa

    network = pypsa.Network(path)
    plants = network.generators
    for carrier, (least, hours, start) in PLANTS.items():
        rows = plants.index[(plants["carrier"] == carrier) & (plants["p_nom"] > 0)]
        plants.loc[rows, ["committable", "p_min_pu", "min_up_time", "min_down_time"]] = (
            True,
            least,
            hours,
            hours,
        )
        plants.loc[rows, "start_up_cost"] = start * plants.loc[rows, "p_nom"]
        plants.loc[rows, "up_time_before"] = hours
    return network


def fleet(case: guc.Case) -> Any:
    """A pglib-uc case as far as PyPSA can state it: straight costs, one start-up cost, and no reserve."""
    import pypsa

    network, units = pypsa.Network(), case.thermal
    network.set_snapshots(range(case.n_periods))
    network.add("Bus", "system")
    network.add("Load", "load", bus="system", p_set=case.load.sum(axis=1).to_numpy())
    curves, size, hours = case.cost_curves.groupby("unit"), units["p_max"], units["initial_hours"]
    first, last = curves.first().loc[units.index], curves.last().loc[units.index]
    slope = ((last["cost"] - first["cost"]) / (last["power"] - first["power"])).fillna(0)
    ramp = (units["ramp_up"] / size).clip(upper=1)
    switch = np.maximum(ramp, units["p_min"] / size)
    network.add(
        "Generator",
        units.index,
        bus="system",
        committable=True,
        p_nom=size,
        p_min_pu=units["p_min"] / size,
        marginal_cost=slope,
        stand_by_cost=first["cost"] - slope * first["power"],
        start_up_cost=case.startup_costs.groupby("unit")["cost"].last().loc[units.index],
        min_up_time=units["min_up"].astype(int),
        min_down_time=units["min_down"].astype(int),
        up_time_before=hours.clip(0).astype(int),
        down_time_before=(-hours).clip(0).astype(int),
        ramp_limit_up=ramp,
        ramp_limit_down=ramp,
        ramp_limit_start_up=switch,
        ramp_limit_shut_down=switch,
    )
    for name, most in case.renewable_max.items():
        network.add(
            "Generator", name, bus="system", p_nom=most.max(), p_max_pu=(most / most.max()).to_numpy()
        )
    return network


def main(path: str, out: str, gap: str, seconds: str, method: str) -> None:
    import pypsa

    warnings.simplefilter("ignore")
    network = pypsa.Network(path)
    began = time.perf_counter()
    if method == "pypsa":
        options = {"mip_rel_gap": float(gap), "time_limit": float(seconds)}
        condition = network.optimize(
            solver_options=options, io_api="direct", include_objective_constant=False
        )[1]
        bound, cost = network.model.solver_model.getInfo().mip_dual_bound, network.objective
        cost = cost if cost is not None and np.isfinite(cost) else None
        status = "optimal" if condition == "optimal" else "no_solution" if cost is None else "feasible"
    else:
        result = guc.solve(guc.read_case(network), gap=float(gap), time_limit=float(seconds))
        result.to_pypsa(network)
        status, cost, bound = result.status, result.cost, result.lower_bound
    summary = {"status": status, "cost": cost, "lower_bound": bound, "timed": time.perf_counter() - began}
    Path(out).mkdir(parents=True, exist_ok=True)
    Path(out, "summary.json").write_text(json.dumps(summary))


if __name__ == "__main__":
    main(*sys.argv[1:])
