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
