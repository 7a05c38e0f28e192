"""The plant detail of format 3, mixed at random into a small case."""

from itertools import permutations

import numpy as np
import pandas as pd

from tests.support.features import Mixer


def with_plant_detail(case, rng, blocks=True):
    """Without `blocks`, every thermal unit stays on the DP."""
    mix = Mixer(case, rng)
    for part in (_trajectories, _offers, _turbines, _stores, _links, *(_plants, _bends) * blocks):
        part(mix)
    return mix.mixed()


def _trajectories(mix):
    units, rows, dt = mix.table("thermal"), [], mix.case.period_hours
    for unit in units[~units["must_run"] | (units["initial_hours"] > 0)].itertuples():
        lengths = {kind: mix.pick(0, 0, 1, 1.5, 2) * dt for kind in ("start", "stop")}
        rows += [
            {"unit": unit.Index, "kind": kind, "hours": hours, "power": min(mix.pick(0, 4, 9, 9), unit.p_max)}
            for kind, length in lengths.items()
            for hours in sorted({length, min(length, dt)} - {0})
        ]
        if sum(lengths.values()):
            units.at[unit.Index, "min_down"] = np.fmax(unit.min_down, sum(lengths.values()))
    mix.tables["trajectories"] = pd.DataFrame(rows)


def _offers(mix):
    products, providers, reserves = (
        mix.table(name) for name in ("reserve_products", "reserve_providers", "reserves")
    )
    rows = [
        row | {"offline": row["direction"] == "up" and mix.chance()}
        for row in products.reset_index().to_dict("records")
    ]
    standing = {"name": "standing", "direction": "up", "shortfall_price": 70, "offline": True}
    mix.add("reserve_products", [*rows, standing | {"counts_toward": mix.pick("", "up")}])
    reserves["standing"] = mix.between(0, 30)
    mix.column("thermal", "offline_reserve_max", 0, 8, 25)
    if mix.chance(0.7):
        devices = [
            (table, name) for table in ("thermal", "reservoirs", "storage") for name in mix.case.names(table)
        ]
        rows = [{"product": "standing", "table": table, "device": name} for table, name in devices]
        mix.tables["reserve_providers"] = pd.concat([providers, pd.DataFrame(rows)], ignore_index=True)
        mix.column("reserve_providers", "price", 0, 2, 12)
        mix.column("reserve_providers", "reserve_max", np.nan, np.nan, 6, 15)


def _plants(mix):
    units = mix.table("thermal")
    members = list(mix.rng.permutation(units.index[~units["must_run"]])[: mix.pick(2, 3)])
    if len(members) < 2 or not mix.chance(0.7):
        return
    running = [name for name in members if units.at[name, "initial_hours"] > 0]
    units.loc[running[1:], ["initial_hours", "initial_power"]] = -3, np.nan
    flags = [{"from_off": mix.chance(0.7), "to_off": mix.chance(0.7)} for _ in members]
    mix.tables["configurations"] = pd.DataFrame(flags).assign(plant="CC", unit=members)
    mix.tables["transitions"] = pd.DataFrame(
        {"from_unit": a, "to_unit": b, "cost": mix.pick(0, 60), "ramp": mix.pick(np.nan, 15, 50)}
        for a, b in permutations(members, 2)
        if mix.chance(0.8)
    )


def _bends(mix):
    curves = mix.table("cost_curves")
    for _, rows in curves.groupby("unit"):
        if len(rows) > 2 and mix.chance():
            rises = mix.rng.uniform(0, 40, len(rows) - 1) * np.diff(rows["power"])
            curves.loc[rows.index, "cost"] = rows["cost"].iloc[0] + np.r_[0, rises.cumsum()]


def _turbines(mix):
    if not mix.case.has("reservoirs"):
        return
    mix.tables["turbines"] = pd.DataFrame(
        {"reservoir": name, "p_min": least, "p_max": least + mix.pick(0, 2), "count": mix.pick(1, 2, 3)}
        for name in mix.case.names("reservoirs")
        for least in mix.pick((), (7,), (5, 12))
    )
    if mix.chance():
        values = {name: mix.rng.uniform(0, 12000, 3) for name in mix.pick(["Upper"], ["Upper", "Lower"])}
        constants = 0.2 * sum(values.values()) + mix.rng.uniform(0, 200, 3)
        mix.tables["future_cost"] = pd.DataFrame({"cut": [1, 2, 3], "constant": constants, **values})


def _stores(mix):
    if mix.case.has("storage"):
        mix.column("storage", "cyclic", False, True)
        mix.column("storage", "spill_cost", 0, 7)
        for column, ends in (
            ("charge_efficiency", (0.6, 1)),
            ("discharge_efficiency", (0.6, 1)),
            ("loss", (0, 0.1)),
        ):
            mix.by_period("storage", column, lambda _, ends=ends: mix.between(*ends))


def _links(mix):
    if mix.case.has("links"):
        mix.column("links", "efficiency", 0.85, 0.95, 1.1)
        mix.column("links", "flow_min", np.nan, -12, -12)
        mix.by_period("links", "efficiency", lambda _: mix.between(0.7, 1.05))
