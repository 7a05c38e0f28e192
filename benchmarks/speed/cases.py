"""The cases that the benchmark makes out of others."""

import numpy as np
import pandas as pd

import guc_pyomo as guc


def ten_times(case: guc.Case) -> guc.Case:
    """Ten copies of each unit, each with its costs varied by up to 10%, and ten times the load."""
    rng, copies = np.random.default_rng(0), []
    for k in range(10):
        factor = pd.Series(rng.uniform(0.9, 1.1, len(case.thermal)), case.thermal.index)
        tables = {"thermal": case.thermal.rename(index=lambda name, k=k: f"{name}-{k}")}
        for name in ("cost_curves", "startup_costs"):
            table = getattr(case, name)
            tables[name] = table.assign(
                cost=table["cost"] * table["unit"].map(factor), unit=table["unit"] + f"-{k}"
            )
        copies.append(tables)
    joined = {
        name: pd.concat([tables[name] for tables in copies], ignore_index=name != "thermal")
        for name in copies[0]
    }
    return case.replace(load=10 * case.load, reserves=10 * case.reserves, **joined)


def a_week(case: guc.Case) -> guc.Case:
    """The two days over and over, each day's level varied by up to 3%."""
    level = np.repeat(np.random.default_rng(0).uniform(0.97, 1.03, 7), 24)[:, None]

    def stretch(table: pd.DataFrame) -> pd.DataFrame:
        values = table.to_numpy()[np.arange(168) % case.n_periods] * level
        return pd.DataFrame(values, pd.RangeIndex(1, 169, name="period"), table.columns)

    names = ("load", "reserves", "renewable_max", "renewable_min", "inflows")
    return case.replace(**{name: stretch(getattr(case, name)) for name in names})


def another_day(case: guc.Case, seed: int) -> guc.Case:
    """A hydro day with the load moved by up to 6%, each inflow and water value by up to 15% and 20%, and each
    initial volume by up to a tenth of its distance from the nearer limit.
    """
    rng, plants = np.random.default_rng(seed), case.reservoirs.copy()
    room = np.minimum(plants.volume_max - plants.volume_initial, plants.volume_initial - plants.volume_min)
    plants["volume_initial"] += room * rng.uniform(-0.1, 0.1, len(plants))
    plants["water_value"] *= rng.uniform(0.8, 1.2) * rng.uniform(0.95, 1.05, len(plants))
    inflows = case.inflows * rng.uniform(0.85, 1.15, case.inflows.shape[1])
    return case.replace(reservoirs=plants, inflows=inflows, load=case.load * rng.uniform(0.94, 1.06))


def as_one_node(case: guc.Case) -> guc.Case:
    """A hydro-thermal case without its network."""
    devices = {
        name: getattr(case, name).assign(bus="system") for name in ("thermal", "renewables", "reservoirs")
    }
    load = case.load.sum(axis=1).to_frame("system")
    return case.replace(buses=None, lines=None, links=None, load=load, surplus_price=None, **devices)


def other_weather(case: guc.Case, seed: int) -> guc.Case:
    """A grid's day with up to 12% less load, other fuel prices, and each renewable moved by up to 30%.

    The load only falls, since a grid that may shed none has little room for more.
    """
    rng = np.random.default_rng(seed)
    fuel = rng.uniform(0.85, 1.15, len(case.thermal))
    changes = {
        "load": case.load * rng.uniform(0.88, 1.0),
        "thermal": case.thermal.assign(cost_linear=case.thermal["cost_linear"] * fuel),
    }
    if case.renewable_max.shape[1]:
        wind = case.renewable_max * rng.uniform(0.7, 1.3, case.renewable_max.shape[1])
        changes["renewable_max"] = wind.clip(lower=case.renewable_min.reindex_like(wind))
    return case.replace(**changes)


def with_load_shape(case: guc.Case, usual: guc.Case, other: guc.Case) -> guc.Case:
    """The case with its load and reserves changed in each hour as another grid's are between two days."""
    ratio = (other.load.sum(axis=1) / usual.load.sum(axis=1)).to_numpy()
    series = {name: getattr(case, name) for name in ("load", "reserves")}
    return case.replace(
        **{name: table.mul(ratio, axis=0) for name, table in series.items() if table.shape[1]}
    )
