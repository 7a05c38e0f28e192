"""Seeded cases in which earlier windows can leave later ones with no schedule."""

import numpy as np

from tests.support.cases import random_case, random_reservoirs, random_units, series, tiny, unit


def priced(case):
    """The case with a price on shed load, on surplus and on every reserve shortfall."""
    products = case.reserve_products.copy()
    for way in ("up", "down"):
        products.loc[way, "direction"] = way
    products["shortfall_price"] = products["shortfall_price"].fillna(200)
    return case.replace(shed_price=500, surplus_price=60, reserve_products=products)


def every_feature(seed):
    return priced(random_case(seed, hourly=True, devices=True, secure=seed % 2 == 0))


def hard_to_refill(seed, periods=12):
    """Stores and a cascade at the end of a weak line or link. Prices tempt early windows to drain them."""
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    def stretch():
        first = int(rng.integers(2, periods + 1))
        return {"first": first, "last": pick(first + 2, periods)}

    units, curves, tiers = random_units(rng, 2, periods, quadratic=False)
    units = [row | {"bus": pick("city", "city", "hill")} for row in units]
    units += [unit("Main", 0, pick(40, 150), bus="city")] if rng.random() < 0.7 else []
    stores = [
        {"name": f"S{k}", "bus": pick("hill", "hill", "city"), "discharge_max": 30, "energy_max": 120}
        | {"energy_initial": pick(120, 60), "energy_final": pick(None, 100, 0), "loss": pick(0, 0, 0.02)}
        | {"charge_max": pick(None, 10), "charge_efficiency": pick(1, 0.8)}
        for k in range(pick(1, 2))
    ]
    tables = {"storage": stores, "cost_curves": curves, "startup_costs": tiers}
    outages = [{"device": device, **stretch()} for device in ("S0", "U0", "Tie") if rng.random() < 0.3]
    tie = {"name": "Tie", "from_bus": "city", "to_bus": "hill"}
    if rng.random() < 0.6:
        tables["lines"] = [tie | {"reactance": 0.1, "capacity": pick(5, 15)}]
    else:
        tables["links"] = [tie | {"flow_max": pick(5, 15), "efficiency": pick(1, 0.9)}]
    if rng.random() < 0.5:
        tables |= random_reservoirs(rng, periods, head=False)
        for row in tables["reservoirs"]:
            row |= {"bus": "hill", "spill_max": pick(None, 5), "release_min": pick(0, 0, 6)}
    if rng.random() < 0.3:
        ceiling = np.where(np.arange(periods) == rng.integers(periods - 1), 20, np.nan)
        tables["storage_energy_max"] = series(S0=ceiling)
    if units[-1]["name"] == "Main":
        tables["thermal_cost_linear"] = series(Main=np.linspace(90, 10, periods))
    early = np.arange(periods) < rng.integers(2, periods)
    load = {"city": rng.uniform(20, 90, periods), "hill": early * rng.uniform(10, 50, periods)}
    return tiny(load, *units, outages=outages or None, shed_price=500, surplus_price=60, **tables)


def units_with_later_limits(seed, periods=10):
    """Slow units with outages, deratings, a changing p_min and a fixed commitment in a few periods."""
    rng = np.random.default_rng(seed)
    units, curves, tiers = random_units(rng, 2, periods, quadratic=False)

    def sometimes(values):
        return np.where(rng.random(periods) < 0.15, values, np.nan)

    outages = [
        {"device": row["name"], "first": first, "last": first + 1, "available": rng.choice([0, row["p_min"]])}
        for row in units
        for first in rng.integers(3, periods + 1, rng.integers(2))
    ]
    return tiny(
        rng.uniform(0, 1, periods) ** 0.5 * sum(row["p_max"] for row in units),
        *units,
        cost_curves=curves,
        startup_costs=tiers,
        outages=outages or None,
        thermal_commitment=series(**{row["name"]: sometimes(rng.integers(2, size=periods)) for row in units}),
        thermal_p_min=series(
            **{row["name"]: sometimes(0.5 * (row["p_min"] + row["p_max"])) for row in units}
        ),
        shed_price=500,
        surplus_price=60,
    )
