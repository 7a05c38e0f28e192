"""Cases with the data of an AC network."""

import numpy as np
import pandas as pd

from guc_pyomo.case.schema import schemas
from tests.support.cases import meshed, tiny, unit

WIDE = {"q_min": -500, "q_max": 500}


def feeder(load=(50,), *more_units, line=(), town=(), **tables):
    """A plant feeds a town over one line. The plant's bus is held at 1 p.u."""
    tie = {"name": "Tie", "from_bus": "Plant", "to_bus": "Town", "reactance": 0.2} | dict(line)
    buses = [
        {"name": "Plant", "v_min": 1, "v_max": 1},
        {"name": "Town", "v_min": 0.9, "v_max": 1.1} | dict(town),
    ]
    units = [unit("Big", 0, 400, 10, bus="Plant", **WIDE), *more_units]
    return tiny({"Plant": [0] * len(load), "Town": load}, *units, lines=[tie], buses=buses, **tables)


def ac_mesh(seed, buses=6, periods=2):
    """A mesh with every part of the pi model, shunts and limits that may bind."""
    rng = np.random.default_rng([seed, 40])
    case = meshed(seed, buses, periods, quadratic=True)
    count = len(case.lines)
    lines = case.lines.assign(
        resistance=0.15 * case.lines["reactance"].abs(),
        charging=rng.uniform(0, 0.03, count),
        tap=rng.choice([1, 0.98, 1.03], count),
        phase_shift=rng.choice([0, 0, 1.5], count),
        angle_min=-25,
        angle_max=25,
    )
    table = pd.DataFrame({"name": case.bus_names, "v_min": 0.92, "v_max": 1.08, "reactive_per_mw": 0.2})
    table["shunt_susceptance"] = rng.choice([0, 4], len(table))
    table["shunt_conductance"] = rng.choice([0, 0.5], len(table))
    table[["q_min", "q_max"]] = -25, 25
    thermal = case.thermal.assign(q_min=-40, q_max=60)
    return case.replace(lines=lines, buses=table, thermal=thermal, shed_price=900, surplus_price=300)


def on_ideal_lines(case):
    """The case on lines with no losses and no limits, where an AC dispatch costs what a DC one does."""
    changes = {
        "n_minus_1": False,
        "contingencies": None,
        "lines_capacity": None,
        "lines_emergency_capacity": None,
    }
    if not case.has_network:
        changes["load"] = case.load.sum(axis=1).to_frame("Hub")
        for table, schema in schemas().items():
            if case.has(table) and "bus" in getattr(schema, "by_name", ()):
                changes[table] = getattr(case, table).assign(bus="Hub")
    names = case.bus_names if case.has_network else ["Hub"]
    spur = pd.DataFrame(
        {"from_bus": names[0], "to_bus": "End", "reactance": 0.1}, pd.Index(["Spur"], name="name")
    )
    lines = case.lines[["from_bus", "to_bus", "reactance"]].assign(
        reactance=case.lines["reactance"].abs() / 20
    )
    outages = case.outages
    return case.replace(
        **changes | {"thermal": changes.get("thermal", case.thermal).assign(**WIDE)},
        lines=pd.concat([lines, spur]),
        outages=outages[(outages["table"] != "lines") | (outages["available"] == 0)],
        buses=pd.DataFrame({"name": [*names, "End"], "v_min": 1, "v_max": 1} | WIDE),
    )
