"""Days of a long case as scenarios that stand alone.

Whatever the whole horizon may use only once, such as its stored water or a yearly cap, is shared out evenly.
"""

import numpy as np
import pandas as pd

from guc_pyomo.case import Case
from guc_pyomo.case.horizon import changed
from guc_pyomo.case.scenarios import combined, first_scenario
from guc_pyomo.case.schema import attributes, schemas
from guc_pyomo.components.hydro.plant import has_water_value, values_in_cuts
from guc_pyomo.tables.errors import quoted, warn_user
from guc_pyomo.tables.schema import Records
from guc_pyomo.tables.wording import counted, some

Tables = dict[str, pd.DataFrame]


def as_scenarios(case: Case, days: dict[str, Case], weights: np.ndarray) -> Case:
    """Return windows of a case as scenarios. They all get the tables of devices of its first window."""
    whole = first_scenario(case)
    first = whole.window(1, next(iter(days.values())).n_periods)
    tables = {
        key: frame
        for key, frame in vars(first).items()
        if key != "outages" and isinstance(schemas().get(attributes().get(key, "")), Records)
    }
    if first.has("storage"):
        ends = dict.fromkeys(("energy_initial", "energy_final", "energy_final_price"), np.nan)
        tables["storage"] = first.storage.assign(cyclic=True, **ends)
    tables |= _with_water_shared_out(whole, first)
    shares = _shares_of_limits(whole, first)
    cases = {}
    for name, day in days.items():
        cases[name] = changed(day, tables | _with_limits_shared_out(first, day, shares))
        cases[name].timestamps = None
        cases[name].shared_commitment = False
    short = combined(cases, dict(zip(cases, (weights / weights.sum()).tolist(), strict=True)))
    for note in _notes(whole, first, shares.index):
        short.warnings.append(note)
        warn_user(note)
    return short


def _notes(whole: Case, first: Case, shared_out: pd.Index) -> list[str]:
    notes = []
    if len(shared_out):
        names = some([quoted(name) for name in shared_out])
        notes.append(f"constraints: each day has to keep its own share of {names}, which is spread evenly")
    if first.has_constraints:
        blocks = first.constraints.drop(shared_out)
        is_begun = blocks[["hours_elapsed", "used"]].any(axis=1) & np.isfinite(blocks["hours"])
        if begun := [quoted(name) for name in blocks.index[is_begun]]:
            notes.append(f"constraints: each day begins a new block of {some(begun)}, with nothing used")
    if first.has("reservoirs"):
        notes.append(
            "reservoirs: each day starts from volume_initial, and may use its own inflow and an even share "
            "of the stored water, so no water moves between the seasons"
        )
    if rest := whole.n_periods % first.n_periods:
        notes.append(f"the last {counted(rest, 'period')} make no whole day or week, and are left out")
    return notes


def _with_water_shared_out(whole: Case, first: Case) -> Tables:
    """Return the tables in which a day has its share of the valued water, and of the future cost.

    A window already has its share of any other water.
    """
    if not whole.has("reservoirs"):
        return {}
    share = first.n_periods / whole.n_periods
    initial = whole.column("reservoirs", "volume_initial")
    least = whole.values("reservoirs", "volume_min")[:, -1]
    may_empty = has_water_value(whole) & np.isnan(whole.column("reservoirs", "volume_final"))
    final = first.reservoirs["volume_final"].mask(may_empty, initial + share * (least - initial))
    tables = {"reservoirs": first.reservoirs.assign(volume_final=final)}
    if whole.has_built_in("future_cost"):
        # A day pays its share of the future cost that there would be if every day used as much water.
        cuts = whole.future_cost
        worth = values_in_cuts(whole) @ initial
        tables["future_cost"] = cuts.assign(constant=share * cuts["constant"] + (1 - share) * worth)
    return tables


def _shares_of_limits(whole: Case, first: Case) -> pd.DataFrame:
    """Return a row for each constraint whose blocks of time do not fit a day.

    A day's limit is the constraint's times the factor `lower` or `upper`, less the amount `used`.
    """
    if not first.has_constraints:
        return pd.DataFrame()
    table = first.constraints
    day, horizon = (own.n_periods * own.period_hours for own in (first, whole))
    per_day = day / table["hours"]
    covered = (table["hours_elapsed"] + horizon) / table["hours"]
    # A block that outlasts the horizon keeps its whole upper limit, and its share of the lower one.
    is_only_block = covered <= 1 + 1e-9
    shares = {
        "lower": per_day.mask(is_only_block, covered * day / horizon),
        "upper": per_day.mask(is_only_block, day / horizon),
        "used": (table["used"] * day / horizon).where(is_only_block, 0.0),
    }
    is_uneven = (per_day - per_day.round()).abs() > 1e-9
    return pd.DataFrame(shares)[is_uneven & (day < horizon)]


def _with_limits_shared_out(first: Case, day: Case, shares: pd.DataFrame) -> Tables:
    """Return the tables in which those constraints cover just the day, and the others begin with it."""
    if not first.has_constraints:
        return {}
    table = first.constraints.copy()
    tables = {}
    for side in ("lower", "upper"):
        limits = getattr(day, f"constraints_{side}").copy()
        for name, factor, used in shares[[side, "used"]].itertuples():
            table.loc[name, side] = table.loc[name, side] * factor - used
            if name in limits:
                limits[name] = limits[name] * factor - used
        tables[f"constraints.{side}"] = limits
    table.loc[shares.index, "hours"] = np.inf
    table.loc[~np.isinf(first.constraints["hours"]), ["hours_elapsed", "used"]] = 0.0
    return tables | {"constraints": table}
