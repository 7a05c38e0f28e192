"""What reservoirs and stores share: a level with limits by period, an initial value and a final one.

`level` is "volume" or "energy", the start of the names of those columns.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from guc_pyomo.components.base.tables import Frames
from guc_pyomo.components.limits import members
from guc_pyomo.components.rules import otherwise, set_values
from guc_pyomo.data.case import CaseData
from guc_pyomo.data.result import ResultData
from guc_pyomo.tables import rules
from guc_pyomo.tables.long import wide_array
from guc_pyomo.tables.reading import Reading


class SafeLevels(NamedTuple):
    """The limits weights @ levels >= least, which keep the levels' later limits within reach.

    They follow from the devices' own rates alone. A weak network can make a level harder to reach than that.
    """

    weights: np.ndarray
    """[limit, device]"""
    least: np.ndarray
    """[limit, period]"""


class LevelKind:
    """What a simulation needs to know to steer one kind of level. The arrays are by device."""

    table: str
    family: str
    """Of their blocks in a model, and of their table in a result."""
    key: str
    level: str
    value_table: str
    value: str
    """The table and the column of a result that say what one more unit of the level would save."""

    def in_model(self, model: Any, name: str) -> Any:
        """Return the variable of a device's level, by period."""
        return model.component(self.family)[name].component(self.level)

    def in_result(self, case: CaseData, result: ResultData, periods: int) -> np.ndarray:
        """[device, period]: the levels at the end of each of the first periods."""
        names = getattr(case, self.table).index
        return wide_array(getattr(result, self.family), self.key, names, self.level, periods)

    def limits(self, case: CaseData) -> tuple[np.ndarray, np.ndarray]:
        """[device, period]: the lowest and the highest levels allowed."""
        return case.values(self.table, f"{self.level}_min"), case.values(self.table, f"{self.level}_max")

    def ends(self, case: CaseData) -> tuple[np.ndarray, np.ndarray]:
        """Return the initial level and the least final level, with their defaults filled in."""
        initial = otherwise(*(case.column(self.table, f"{self.level}_{name}") for name in ("initial", "min")))
        final = case.column(self.table, f"{self.level}_final")
        return initial, otherwise(final, np.where(self.is_valued(case), 0.0, initial))

    def hard_limits(self, case: CaseData) -> tuple[np.ndarray, np.ndarray]:
        """As `limits`, with each final level that has no price."""
        least, most = self.limits(case)
        is_hard = np.isnan(case.column(self.table, f"{self.level}_final_price"))
        least[:, -1] = np.maximum(least[:, -1], is_hard * self.ends(case)[1])
        return least, most

    def ending_at(self, case: CaseData, final: np.ndarray, price: np.ndarray, value: np.ndarray) -> Frames:
        """Return the table in which each device pays `price` for ending below `final`.

        A kind whose last level can have a value earns `value` for each unit of it.
        """
        columns = {f"{self.level}_final": final, f"{self.level}_final_price": price}
        return {self.table: getattr(case, self.table).assign(**columns)}

    def is_valued(self, case: CaseData) -> np.ndarray:
        """Return whether the case puts a value on each device's last level."""
        return np.zeros(len(case.names(self.table)), bool)

    def end_values(self, case: CaseData) -> np.ndarray:
        """Return that value where it is one number, and otherwise NaN."""
        return np.full(len(case.names(self.table)), np.nan)

    def mwh_per_unit(self, case: CaseData) -> np.ndarray:
        """Return roughly what one unit of the level generates in all. This scales penalties."""
        raise NotImplementedError

    def mwh_at_once(self, case: CaseData) -> np.ndarray:
        """Return the least that one unit of the level generates in the device itself."""
        raise NotImplementedError

    def hourly_rates(self, case: CaseData) -> tuple[np.ndarray, np.ndarray]:
        """Return by how much a level can fall in an hour, and by how much it can rise, on average."""
        raise NotImplementedError

    def safe_levels(self, case: CaseData) -> SafeLevels:
        raise NotImplementedError

    def can_stay_idle(self, case: CaseData) -> bool:
        """Return whether every level can stay where it is until the end of the horizon."""
        return False

    def may_overflow(self, case: CaseData) -> np.ndarray:
        """Return whether a device might be unable to get rid of a surplus as fast as it comes."""
        return np.zeros(len(case.names(self.table)), bool)

    def has_transit(self, case: CaseData) -> bool:
        """Return whether some of what is stored can be on its way, and so be in none of the levels."""
        return False

    def outlasts(self, case: CaseData, periods: int) -> np.ndarray:
        """Return whether a level takes longer than these periods to empty, or to refill."""
        least, most = self.limits(case)
        size = most.max(axis=1) - least.min(axis=1)
        return np.asarray(size > periods * case.period_hours * np.minimum(*self.hourly_rates(case)))


def reach_back(least: np.ndarray, gain: np.ndarray, kept: np.ndarray | float = 1.0) -> np.ndarray:
    """Return the lowest amounts from which all later ones in `least` can be reached. Each is [row, period].

    From one period to the next, an amount is multiplied by `kept`, and can then rise by `gain`.
    """
    lowest = least.astype(float)
    shares = np.maximum(np.broadcast_to(kept, least.shape), 1e-9)
    for t in range(least.shape[1] - 1, 0, -1):
        np.maximum(lowest[:, t - 1], (lowest[:, t] - gain[:, t]) / shares[:, t], out=lowest[:, t - 1])
    return lowest


def add_final_shortfall(block: Any, periods: Any, price: float | None) -> tuple[Any, Any]:
    """Add `final_shortfall` if a final level has a price. Returns the shortfall and its cost, or zeros."""
    from pyomo.core import NonNegativeReals, Var

    if price is None or np.isnan(price):
        return 0, 0
    block.final_shortfall = Var([periods.last()], within=NonNegativeReals)
    return block.final_shortfall[periods.last()], price * block.final_shortfall[periods.last()]


def set_final_shortfall(block: Any, level: Any, final: Any) -> None:
    """Give a block's `final_shortfall`, if it has one, the value that its last level implies."""
    from pyomo.core import value

    for t, shortfall in members(block, "final_shortfall"):
        set_values([shortfall], [max(0.0, value(final) - level[t].value)])


def check_levels(reading: Reading, table: str, level: str, may_start_outside: bool = False) -> None:
    """The limits hold from the end of period 1, so a device may be allowed to start outside them."""
    devices = reading[table]
    reading.ordered(table, f"{level}_min", f"{level}_max")
    initial = devices[f"{level}_initial"]
    final = devices[f"{level}_final"]
    most = np.maximum(devices[f"{level}_max"], reading.values(table, f"{level}_max")[:, -1])
    if may_start_outside:
        # By default a device ends no lower than it began, which one that starts too high cannot do.
        for row in np.flatnonzero(np.isnan(final) & (initial > most)).tolist():
            final[row] = most[row]
            cause = f"{initial[row]:.10g} is above {level}_max, so {level}_final is taken as {most[row]:.10g}"
            reading.found.warn(devices.where(row, f"{level}_initial"), cause)
    else:
        rules.not_above(devices, f"{level}_initial", f"{level}_max")
        rules.not_below(devices, f"{level}_initial", f"{level}_min")
    devices.refuse(
        final > most, f"{level}_final", lambda i: f"{final[i]:.10g} is above {level}_max {most[i]:.10g}"
    )


def window_levels(
    case: CaseData, table: str, level: str, ends: tuple[np.ndarray, np.ndarray], first: int, last: int
) -> Frames:
    """A window that ends early has to go its share of the way from the initial level to the final one."""
    if last == case.n_periods or not case.has(table):
        return {}
    initial, final = ends
    share = (last - first + 1) / (case.n_periods - first + 1)
    target = np.minimum(initial + share * (final - initial), case.values(table, f"{level}_max")[:, last - 1])
    stated = np.where(target == final, case.column(table, f"{level}_final"), target)
    return {table: getattr(case, table).assign(**{f"{level}_final": stated})}


def carry_levels(
    case: CaseData, table: str, level: str, reached: np.ndarray, final: np.ndarray, period: int
) -> Frames:
    """Start from `reached`. A table's own limit that would exclude it moves to the table by period."""
    lower, upper = (case.values(table, f"{level}_{side}") for side in ("min", "max"))
    reached = np.clip(reached, lower[:, period - 1], upper[:, period - 1])
    columns = {f"{level}_initial": reached, f"{level}_final": final}
    frames: Frames = {}
    for name, widen, values in ((f"{level}_min", np.minimum, lower), (f"{level}_max", np.maximum, upper)):
        columns[name] = widen(case.column(table, name), reached)
        frames |= overlay(case, table, name, columns[name] != case.column(table, name), values)
    return frames | {table: getattr(case, table).assign(**columns)}


def overlay(case: CaseData, table: str, column: str, devices: np.ndarray, values: np.ndarray) -> Frames:
    """TABLE.COLUMN with these values [device, period] for the devices that the mask picks."""
    if not devices.any():
        return {}
    new = pd.DataFrame(values[devices].T, case.load.index, getattr(case, table).index[devices].rename(None))
    old = getattr(case, f"{table}.{column}").drop(columns=new.columns, errors="ignore")
    return {f"{table}.{column}": pd.concat([old, new], axis=1)}
