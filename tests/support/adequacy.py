"""Cases in which devices fail, and the least energy that a sample of one has to shed."""

import numpy as np
import pandas as pd

import guc_pyomo as guc
from tests.support.cases import series, unit
from tests.support.reference import optimum

TABLES = ("thermal", "renewables", "storage", "reservoirs", "links", "lines")


def failing(repair_hours=10, **rates):
    return [{"device": name, "outage_rate": q, "repair_hours": repair_hours} for name, q in rates.items()]


def eue_of(case, **study):
    return guc.adequacy(case, **{"samples": 2} | study).indices.loc["eue", "mean"]


def risky_case(seed, network=True, stores=0, reservoirs=0, periods=14):
    """Every device can fail, and none has a least power. Only shed load has a cost, of 1 for each MWh."""
    rng = np.random.default_rng(seed)
    buses = [f"b{k}" for k in range(rng.integers(2, 6) if network else 2)]

    def at_a_bus(rows):
        return [row | {"bus": rng.choice(buses)} for row in rows]

    def by_period(low, high):
        return rng.uniform(low, high, periods).round(1)

    units = at_a_bus(unit(f"G{k}", 0, float(rng.integers(20, 70))) for k in range(rng.integers(4, 7)))
    each = sum(row["p_max"] for row in units) / len(buses)
    tables = {
        "load": series(**{bus: by_period(0.1 * each, 1.15 * each) for bus in buses}),
        "thermal": units,
        "renewables": at_a_bus([{"name": "Wind"}]),
        "renewable_max": series(Wind=by_period(0, 30)),
        "outages": [{"device": "G0", "first": 3, "last": 5, "available": float(rng.choice([0, 12]))}],
        "storage": at_a_bus(_store(rng, f"S{k}") for k in range(stores)),
        "reservoirs": at_a_bus(_reservoir(rng, k, reservoirs) for k in range(reservoirs)),
        "period_hours": float(rng.choice([0.5, 1, 1, 4])),
    }
    if reservoirs:
        tables["inflows"] = series(**{f"R{k}": by_period(0, 12) for k in range(reservoirs)})
    if stores and rng.random() < 0.4:
        tables["storage_inflow"] = series(S0=by_period(-10, 15).clip(0))
    if rng.random() < 0.3:
        tables["markets"] = at_a_bus([{"name": "Abroad", "buy_max": 10, "sell_max": 50}])
    if network:
        tables |= _network(rng, buses, periods)
    case = guc.Case(**tables, shed_price=1)
    rows = [
        {
            "device": name,
            "outage_rate": rng.uniform(0.02, 0.2),
            "repair_hours": rng.uniform(1, 6) * case.period_hours,
            "available": rng.choice([0, 0, 0, 8]),
        }
        for table in TABLES
        for name in case.names(table)
    ]
    return case.replace(reliability=rows)


def _store(rng, name):
    size = float(rng.integers(10, 60))
    return {
        "name": name,
        "discharge_max": float(rng.integers(5, 30)),
        "charge_max": float(rng.integers(5, 30)),
        "energy_max": size,
        "energy_initial": rng.choice([0, 0.5, 1]) * size,
        "energy_final": 0,
        "charge_efficiency": rng.choice([0.8, 1]),
        "discharge_efficiency": rng.choice([0.9, 1]),
        "loss": rng.choice([0, 0, 0.02]),
        "simultaneous": True,
    }


def _reservoir(rng, k, count):
    size = rng.choice([0.05, 0.3, 100])
    return {
        "name": f"R{k}",
        "volume_max": size,
        "volume_initial": rng.choice([0.2, 1]) * size,
        "volume_final": 0,
        "discharge_max": 20,
        "p_max": 18,
        "productivity": rng.choice([0, 0.5, 1.2], p=[0.1, 0.45, 0.45]),
        "downstream": f"R{k + 1}" if k + 1 < count and rng.random() < 0.8 else None,
        "delay": rng.choice([0, 0.3, 1, 2.5]),
        "initial_release": 3,
        "pump_max": rng.choice([0, 0, 8]),
        "pump_power": 1.6,
    }


def _network(rng, buses, periods):
    """A tree of lines and links, and a few more that close loops."""
    pairs = [(buses[rng.integers(k)], buses[k]) for k in range(1, len(buses))]
    pairs += [tuple(rng.choice(buses, 2, replace=False)) for _ in range(rng.integers(0, 4))]
    tables = {"lines": [], "links": []}
    for k, (start, end) in enumerate(pairs):
        row = {"name": f"L{k}", "from_bus": start, "to_bus": end}
        rating = float(rng.integers(20, 90))
        if rng.random() < 0.3:
            tables["links"].append(row | {"flow_max": rating, "flow_min": rng.choice([0, -rating])})
        else:
            tables["lines"].append(row | {"reactance": rng.uniform(0.05, 0.3), "capacity": rating})
    if tables["links"] and tables["links"][0]["flow_min"] == 0:
        tables["links_efficiency"] = series(**{tables["links"][0]["name"]: rng.choice([0.8, 0.9], periods)})
    if tables["lines"] and rng.random() < 0.4:
        tables["constraints"] = [{"name": "Interface", "lower": -30, "upper": 40}]
        tables["constraint_terms"] = [
            {
                "constraint": "Interface",
                "table": "lines",
                "variable": "flow",
                "device": tables["lines"][0]["name"],
            },
            {"constraint": "Interface", "table": "thermal", "variable": "power", "device": "G1"},
        ]
    if rng.random() < 0.5:
        tables["buses"] = pd.DataFrame({"name": buses, "zone": rng.choice(["east", "west"], len(buses))})
    return tables


def least_unserved(sample):
    """The MWh that SCIP sheds in a sample of `risky_case`, when it foresees every outage."""
    return optimum(sample)
