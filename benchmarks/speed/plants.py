"""A pglib-uc case with more plant detail."""

import numpy as np
import pandas as pd

import guc_pyomo as guc


def with_trajectories(case: guc.Case) -> guc.Case:
    """Units that rest for two hours or more get trajectories, and the others give offline reserve."""
    units = case.thermal
    is_slow = (units["min_down"] >= 2) & ~units["must_run"]
    steps = [
        {"unit": unit.Index, "kind": kind, "hours": hours, "power": unit.p_min * (1 - hours / (length + 1))}
        for unit in units[is_slow].itertuples()
        for kind, length in (("start", min(unit.min_down - 1, 3)), ("stop", 1))
        for hours in range(1, int(length) + 1)
    ]
    return case.replace(
        trajectories=steps,
        thermal=units.assign(offline_reserve_max=units["p_max"] * (units["min_down"] < 2) / 2),
        reserve_products=[{"name": "standing", "direction": "up", "offline": True}],
        reserves=case.reserves.assign(standing=0.15 * case.load.sum(axis=1)),
    )


def with_combined_cycles(case: guc.Case) -> guc.Case:
    """The 30 largest units that may stop become plants, with a third and two thirds of the unit beside it."""
    units, curves, tiers = case.thermal, case.cost_curves, case.startup_costs
    names = units[~units["must_run"]]["p_max"].nlargest(30).index
    in_mw = [
        "p_min",
        "p_max",
        "ramp_up",
        "ramp_down",
        "startup_limit",
        "shutdown_limit",
        "shutdown_reserve_limit",
    ]
    parts = {"thermal": [units], "cost_curves": [curves], "startup_costs": [tiers]}
    for suffix, size, dearer in ((" 1", 1 / 3, 1.12), (" 2", 2 / 3, 1.04)):
        own = units.loc[names].assign(initial_hours=-24, initial_power=np.nan)
        parts["thermal"].append(own.assign(**own[in_mw] * size).rename(index=lambda name, s=suffix: name + s))
        for table, scaled in (
            ("cost_curves", {"power": size, "cost": size * dearer}),
            ("startup_costs", {"cost": size}),
        ):
            rows = parts[table][0][parts[table][0]["unit"].isin(names)]
            parts[table].append(
                rows.assign(unit=rows["unit"] + suffix, **rows[list(scaled)] * pd.Series(scaled))
            )
    cost = tiers.groupby("unit")["cost"].min() / 3
    return case.replace(
        **{table: pd.concat(frames, ignore_index=table != "thermal") for table, frames in parts.items()},
        configurations=[
            {"plant": name, "unit": name + suffix, "from_off": suffix != "", "to_off": suffix != ""}
            for name in names
            for suffix in (" 1", " 2", "")
        ],
        transitions=[
            {
                "from_unit": name + a,
                "to_unit": name + b,
                "cost": cost[name] * is_up,
                "ramp": units["p_max"][name] / 2,
            }
            for name in names
            for a, b, is_up in ((" 1", " 2", 1), (" 2", "", 1), ("", " 2", 0), (" 2", " 1", 0))
        ],
    )


def with_bent_curves(case: guc.Case) -> guc.Case:
    """The curves of the 30 widest units get a hump of 2% half-way along their first segment."""
    curves = case.cost_curves
    own = (
        curves[curves["unit"].isin(case.thermal.eval("p_max - p_min").nlargest(30).index)]
        .groupby("unit")
        .head(2)
    )
    middles = own.groupby("unit", as_index=False).mean()
    return case.replace(cost_curves=pd.concat([curves, middles.assign(cost=1.02 * middles["cost"])]))


DETAILS = {
    "trajectories and offline reserve": with_trajectories,
    "30 combined cycles": with_combined_cycles,
    "30 curves that are not convex": with_bent_curves,
}
