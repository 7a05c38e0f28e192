"""N-1 security: if any one line trips, the same injections keep the others within an emergency rating."""

from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import guc_pyomo as guc

EMERGENCY = 1.7
"""The emergency rating, as a multiple of a line's capacity."""


def outage_factors(case: guc.Case) -> dict[tuple[str, str], float]:
    """By (line, lost): the share of the lost line's flow that moves to the line.

    A line whose loss would split the network has no factors, and so is not secured.
    """
    lines, buses = case.lines, np.array(case.bus_names)
    incidence = (lines[["from_bus"]].to_numpy() == buses) * 1.0 - (lines[["to_bus"]].to_numpy() == buses)
    branch = incidence / lines[["reactance"]].to_numpy()
    transfer = pd.DataFrame(
        branch @ np.linalg.pinv(incidence.T @ branch, rcond=1e-10) @ incidence.T, lines.index, lines.index
    )
    return {
        (line, lost): float(transfer.at[line, lost] / detour)
        for line, lost in permutations(lines.index, 2)
        if (detour := 1 - transfer.at[lost, lost]) > 1e-6
    }


def add_line_outages(model: pyo.ConcreteModel, case: guc.Case, emergency: float) -> None:
    network, factors = model.network, outage_factors(case)

    @model.Constraint([(line, lost) for line, lost in factors if line in network.capacity], model.periods)
    def survives_outage(m: Any, line: str, lost: str, t: int) -> Any:
        rating = emergency * network.capacity[line]
        return -rating, network.flow[line, t] + factors[line, lost] * network.flow[lost, t], rating


def build(case: guc.Case) -> pyo.ConcreteModel:
    model = guc.build_model(case)
    add_line_outages(model, case, EMERGENCY)
    return model


if __name__ == "__main__":
    model = build(guc.example("three-bus"))
    print(guc.solve(model, gap=0.005, time_limit=60))
    rows = list(model.survives_outage.values())
    print(f"{sum(row.slack() < 1e-3 for row in rows)} of {len(rows)} post-outage limits bind")
