"""What reservoirs and stores share: a level with limits by period, an initial value and a final one.

`level` is "volume" or "energy", the start of the names of those columns.
"""

import numpy as np
import pandas as pd

from guc_pyomo.components.base.tables import Frames
from guc_pyomo.data.case import CaseData
from guc_pyomo.tables import rules
from guc_pyomo.tables.reading import Reading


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
