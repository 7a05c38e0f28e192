"""Cases for the tests: tiny ones by hand, seeded random ones, and other people's where they are present."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import guc_pyomo as guc
from tests.support.features import with_devices, with_hourly, with_security

ROOT = Path(__file__).parents[2]


def shared(name):
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"{name} is not here")
    return path


def series(**columns):
    frame = pd.DataFrame(columns)
    return frame.assign(period=range(1, len(frame) + 1))


def tiny(load, *units, **tables):
    """One node, unless `load` is a dict of buses. Tables may be given as lists of rows."""
    tables = {name: pd.DataFrame(rows) if isinstance(rows, list) else rows for name, rows in tables.items()}
    load = series(**load) if isinstance(load, dict) else series(system=load)
    return guc.Case(load=load, thermal=pd.DataFrame(list(units)), **tables)


def unit(name, p_min, p_max, cost_linear=0, **more):
    return {"name": name, "p_min": p_min, "p_max": p_max, "cost_linear": cost_linear, **more}


def n_units(n, reserve=0, cap=None):
    """The thesis's problems 4.12 and 8.27: n alike units whose start-up costs rise from 10 to 20."""
    units = [
        unit(f"U{i}", 1, n, cost_quadratic=2, startup_cost=10 + 10 * i / (n - 1), reserve_up_max=cap)
        for i in range(n)
    ]
    return tiny([n], *units, reserves=series(up=[reserve]))


def random_units(rng, count, periods, quadratic=True):
    """Rows for thermal, cost_curves and startup_costs, with every column sometimes given."""
    units, curves, tiers = [], [], []

    def maybe(value, chance=0.5):
        return value if rng.random() < chance else None

    for i in range(count):
        name, p_min = f"U{i}", float(rng.choice([0, 10, 20, 35]))
        p_max = p_min + float(rng.choice([0, 25, 50, 80], p=[0.05, 0.3, 0.35, 0.3])) + 5 * (p_min == 0)
        hours = maybe(float(rng.choice([-6, -2, -1, -0.5, 0.5, 1, 2, 6])), 0.85)
        row = unit(name, p_min, p_max, rng.uniform(5, 40), initial_hours=hours, must_run=rng.random() < 0.1)
        row |= {
            "cost_fixed": maybe(rng.uniform(-20, 200)),
            "cost_quadratic": maybe(rng.uniform(0, 0.2), 0.4 * quadratic),
            "shutdown_cost": maybe(rng.uniform(0, 100), 0.3),
            "min_up": maybe(float(rng.choice([1, 1.5, 2, 3, 5, periods + 2]))),
            "min_down": maybe(float(rng.choice([1, 1.5, 2, 4]))),
            "initial_power": maybe(rng.uniform(p_min, p_max), 0.7) if (hours or 0) > 0 else None,
        }
        for way, switch in (("up", "startup"), ("down", "shutdown")):
            row[f"ramp_{way}"] = maybe(float(rng.choice([6, 15, 30, 100])), 0.6)
            row[f"{switch}_limit"] = maybe(p_min + float(rng.choice([0, 8, 30, 200])), 0.4)
            row[f"reserve_{way}_max"] = maybe(float(rng.choice([0, 5, 20])), 0.35)
        if rng.random() < 0.5 and p_max > p_min:
            powers = np.r_[
                max(0, p_min - 5), np.sort(rng.uniform(p_min, p_max, rng.integers(0, 4))), p_max + 5
            ]
            slopes = np.sort(rng.uniform(0, 30, len(powers) - 1))
            costs = np.r_[0, np.cumsum(slopes * np.diff(powers))] + rng.uniform(0, 50)
            curves += [{"unit": name, "power": p, "cost": c} for p, c in zip(powers, costs, strict=True)]
        if rng.random() < 0.5:
            lags, costs = np.cumsum(rng.choice([0.5, 1, 2], 3)), np.sort(rng.uniform(0, 600, 3))
            tiers += [{"unit": name, "hours_off": h, "cost": c} for h, c in zip(lags, costs, strict=True)]
        else:
            row["startup_cost"] = rng.uniform(0, 400)
        units.append(row)
    return units, curves or None, tiers or None


def random_reservoirs(rng, periods, head):
    rows, curves, terms = [], [], []
    for name, below in (("Upper", "Lower"), ("Lower", None)):
        size = rng.uniform(0.1, 0.5)
        row = {"name": name, "downstream": below, "volume_min": 0.1 * size, "volume_max": size}
        row |= {"volume_initial": 0.6 * size, "discharge_max": 40, "p_max": rng.uniform(20, 45)}
        row |= {"productivity": rng.uniform(0.5, 1), "spill_max": rng.choice([np.nan, 60])}
        row |= {"water_value": rng.choice([np.nan, 4000]), "discharge_min": rng.choice([0, 0, 2])}
        if below:
            row |= {"delay": rng.choice([0, 0.25, 1, 1.5]), "initial_release": rng.uniform(0, 10)}
        if rng.random() < 0.4:
            row |= {"pump_max": 10, "pump_power": 1.4}
        if head and rng.random() < 0.7:
            row |= {"productivity": 0.009, "head_loss": 1, "spill_max": 60}
            curves.append(
                {"reservoir": name, "curve": "forebay", "c0": 80, "c1": 40 / size, "c2": -12 / size**2}
            )
            curves.append({"reservoir": name, "curve": "tailrace", "c0": 10, "c1": 0.2, "c2": -5e-4})
        elif head:
            row |= {"productivity": None, "spill_max": 60}
            shapes = [(0.6, 1, 0, 0), (-0.003, 2, 0, 0), (0.4 / size, 1, 1, 0), (-0.001, 1, 0, 1)]
            keys = ("coefficient", "discharge_exponent", "volume_exponent", "spill_exponent")
            terms += [{"reservoir": name, **dict(zip(keys, shape, strict=True))} for shape in shapes]
        rows.append(row)
    inflows = series(Upper=rng.uniform(3, 20, periods), Lower=rng.uniform(2, 6, periods))
    return {
        "reservoirs": rows,
        "inflows": inflows,
        "head_curves": curves or None,
        "production": terms or None,
    }


def random_case(seed, head=False, hourly=False, devices=False, secure=False):
    """A few units and periods, with each feature present about half of the time. Some are infeasible.

    The flags mix in head-dependent hydro; values by period and outages; stores, links, demands and reserve
    products; and contingencies.
    """
    case = _plain_case(seed, head)
    for k, (wanted, mix) in enumerate(
        ((secure, with_security), (hourly, with_hourly), (devices, with_devices))
    ):
        if wanted:
            case = mix(case, np.random.default_rng([seed, k + 1]))
    return case


def _plain_case(seed, head):
    rng = np.random.default_rng(seed)
    periods = int(rng.integers(2, 4) if head else rng.integers(2, 7))
    units, curves, tiers = random_units(rng, int(rng.integers(2, 5)), periods)
    if rng.random() < 0.7:
        units.append(unit("Dear", 0, 120, 90, cost_fixed=30))
    capacity = sum(row["p_max"] for row in units)
    load = capacity * np.clip(0.35 + np.cumsum(rng.normal(0, 0.08, periods)), 0.1, 0.8)
    tables = {"cost_curves": curves, "startup_costs": tiers, "period_hours": float(rng.choice([1, 1, 0.5]))}
    if rng.random() < 0.6:
        tables["reserves"] = series(up=0.1 * load, down=rng.choice([0, 0.05]) * load)
    if rng.random() < 0.5:
        tables["renewables"] = [{"name": "Wind", "cost": rng.choice([0, 3])}]
        most = rng.uniform(0, 25, periods)
        tables |= {
            "renewable_max": series(Wind=most),
            "renewable_min": series(Wind=rng.choice([0, 0.3]) * most),
        }
    if head or rng.random() < 0.4:
        tables |= random_reservoirs(rng, periods, head)
    if rng.random() < 0.3:
        tables["shed_price"] = 500
    if rng.random() < 0.5:
        return tiny(load, *units, **tables)
    for row in [*units, *tables.get("renewables", []), *tables.get("reservoirs", [])]:
        row["bus"] = str(rng.choice(["A", "B", "C"]))
    tables["lines"] = [
        {"name": f"L{k}", "from_bus": a, "to_bus": b, "reactance": rng.uniform(0.05, 0.3), "resistance": 0.02}
        | {"capacity": rng.choice([np.nan, 25, 60])}
        for k, (a, b) in enumerate(["AB", "BC", "CA", "BA"][: rng.integers(2, 5)])
    ]
    tables |= {"buses": [{"name": "C"}], "loss_price": float(rng.choice([0, 50]))}
    return tiny({"A": 0.6 * load, "B": 0.4 * load}, *units, **tables)


def meshed(seed, buses=20, periods=4, quadratic=False):
    """A ring of buses with some chords, in which many lines bind. About half have prices on imbalance."""
    rng = np.random.default_rng([seed, 35])
    names = [f"B{k}" for k in range(buses)]
    ends = [(k, (k + 1) % buses) for k in range(buses)]
    ends += [rng.choice(buses, 2, replace=False) for _ in range(buses // 2)]
    lines = [
        {"name": f"L{k}", "from_bus": names[a], "to_bus": names[b], "reactance": rng.uniform(0.05, 0.3)}
        | {"capacity": rng.uniform(12, 40)}
        for k, (a, b) in enumerate(ends)
    ]
    units = [
        unit(f"U{k}", rng.uniform(0, 25), rng.uniform(40, 110), rng.uniform(10, 80), bus=rng.choice(names))
        | {
            "startup_cost": rng.uniform(0, 400),
            "cost_fixed": rng.uniform(0, 150),
            "min_up": rng.integers(1, 4),
        }
        | {"cost_quadratic": quadratic * rng.uniform(0.01, 0.1)}
        for k in range(buses)
    ]
    winds = {f"W{k}": rng.uniform(0, 60, periods) for k in range(buses // 4)}
    store = {"name": "S", "bus": names[1], "discharge_max": 15, "energy_max": 30, "energy_initial": 10}
    return tiny(
        {name: rng.uniform(5, 25) * rng.uniform(0.6, 1.2, periods) for name in names},
        *units,
        lines=lines,
        renewables=[{"name": name, "bus": rng.choice(names)} for name in winds],
        renewable_max=series(**winds),
        storage=[store | {"charge_efficiency": 0.9}],
        **({"shed_price": 900, "surplus_price": 200} if rng.random() < 0.5 else {}),
    )


def lossy(seed, has_negative_prices=False, buses=4, periods=3):
    """A small mesh whose lines lose a few percent. Wind that is paid to run makes prices negative."""
    rng = np.random.default_rng([seed, 39])
    case = meshed(seed, buses, periods, quadratic=seed % 3 == 0)
    lines = case.lines.assign(resistance=rng.choice([0, 0.03, 0.08, 0.15], len(case.lines)))
    lines["capacity"] *= rng.choice([1, 1, 2, np.nan], len(lines))
    changes = {"lines": lines, "losses": True, "n_minus_1": seed % 5 == 4}
    if has_negative_prices:
        changes["renewables"] = case.renewables.assign(cost=-rng.uniform(5, 40))
        changes["renewable_max"] = 2 * case.renewable_max
    return case.replace(**changes)
