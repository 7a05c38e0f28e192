"""Convert between the units' Pyomo variables, their columns in a program, and the result's tables.

The fleet gives each series of each unit a fixed place among the first columns, so that the DP can read them
all as one array.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from guc_pyomo.components.rules import set_values
from guc_pyomo.components.thermal.fleet import Fleet
from guc_pyomo.components.thermal.management import warm_starts
from guc_pyomo.components.thermal.series import (
    AWARDS,
    CURVE,
    ON,
    POWER,
    RESERVE_DOWN,
    SAVING,
    SERIES,
    START,
    STOP,
)
from guc_pyomo.solvers.compiler import Compiler, domain_of
from guc_pyomo.solvers.program import Program

UnitBlocks = Sequence[tuple[Any, Any]]
"""For each unit, its thermal block and its management block."""


def series_variables(thermal: Any, management: Any, fleet: Fleet, i: int) -> Iterator[tuple[int, list[Any]]]:
    """Each series of unit i that is a variable of its blocks, and that variable's members."""
    for k, name in enumerate(SERIES):
        yield k, list((thermal if k < ON else management).component(name).values())
    for k, award in fleet.award_series(fleet.units[i]):
        variable = thermal.award if k < fleet.offline.start else thermal.offline_award
        yield k, [variable[award.product, t] for t in range(1, fleet.periods + 1)]
    if fleet.has_trajectory[i]:
        yield fleet.trajectory.start, list(thermal.trajectory_power.values())


def place_series(compiler: Compiler, fleet: Fleet, blocks: Iterable[tuple[int, tuple[Any, Any]]]) -> None:
    """Give the variables of these units, each with its number, the columns that the fleet keeps for them."""
    for i, pair in blocks:
        for k, members in series_variables(*pair, fleet, i):
            compiler.place(members, fleet.columns[i, k, 0])


def take_domains(program: Program, variables: list[Any], columns: np.ndarray) -> None:
    """Give these columns their variables' bounds and types, in place.

    One with no variable is held at zero.
    """
    for column in columns.ravel().tolist():
        domain = (0.0, 0.0, False) if variables[column] is None else domain_of(variables[column])
        program.lower[column], program.upper[column], program.integer[column] = domain


def epigraph_variables(thermal: Any, management: Any, fleet: Fleet, i: int) -> list[tuple[Any, int, float]]:
    """The variables whose weighted sums are a unit's CURVE and SAVING series.

    Each comes with the place of its sum among the unit's own columns, and with its weight in that sum.
    """
    unit = fleet.units[i]
    periods = fleet.periods
    kinks = [(v, CURVE * periods + t - 1, unit.kinks[k][1]) for (k, t), v in thermal.above_kink.items()]
    savings = [
        (management.warm_start[pair], SAVING * periods + pair[1] - 1, saving)
        for pair, saving in warm_starts(unit, periods).items()
    ]
    return kinks + savings


def load_epigraphs(fleet: Fleet, blocks: UnitBlocks, x: np.ndarray, units: Iterable[int]) -> None:
    """Give these units' epigraph variables the values that their schedules in x imply."""
    series = fleet.series(x)
    last_stops = fleet.last_stops(series[:, ON] > 0.5)
    savings = fleet.saving(series[:, ON] > 0.5)
    for i in units:
        thermal, management = blocks[i]
        levels = fleet.kinks[i, : len(fleet.units[i].kinks), :1]
        set_values(thermal.above_kink.values(), np.maximum(series[i, POWER] - levels, 0).ravel().tolist())
        set_values(management.warm_start.values(), [0.0] * len(management.warm_start))
        for t in np.flatnonzero(savings[i]).tolist():
            is_transition = fleet.units[i].plant and (management.arrival[t + 1].value or 0) > 0.5
            if (pair := (int(last_stops[i, t]), t + 1)) in management.warm_start and not is_transition:
                set_values([management.warm_start[pair]], [1.0])
        if fleet.units[i].bends:
            past = thermal.past_bend
            set_values(past.values(), [int(series[i, POWER, t - 1] > levels[k, 0]) for k, t in past])
        if drops := fleet.units[i].drops:
            is_dropping = dropping(fleet, i, series)[np.array(drops) - 1]
            set_values(management.drop.values(), is_dropping.astype(int).tolist())


def dropping(fleet: Fleet, i: int, series: np.ndarray) -> np.ndarray:
    """[period]: whether unit i stands at the level of a forced derating, with no reserve in its ramp."""
    lowest = series[i, POWER] - fleet.units[i].down_in_ramp * series[i, RESERVE_DOWN]
    return np.asarray(lowest >= fleet.table("drop_to")[i] - 1e-6)


def columns_of_tables(fleet: Fleet, thermal: pd.DataFrame, awards: pd.DataFrame) -> np.ndarray:
    """The values of the fleet's columns, from a result's tables `thermal` and `reserve_awards`."""
    series = np.zeros(fleet.shape)
    number = {name: i for i, name in enumerate(fleet.names)}
    unit = thermal["unit"].map(number).to_numpy(dtype=int)
    t = thermal["period"].to_numpy(dtype=int) - 1
    series[unit, : ON + 1, t] = thermal[list(SERIES[: ON + 1])].to_numpy(dtype=float)
    series[:, START], series[:, STOP] = fleet.switches(series[:, ON] > 0.5)
    is_off = series[:, ON] < 0.5
    if (moving := fleet.has_trajectory[:, None] & is_off).any():
        series[:, fleet.trajectory.start] = series[:, POWER] * moving
        series[:, POWER] *= ~moving
    own = awards[awards["table"] == "thermal"]
    for product, device, period, mw in own[["product", "device", "period", "reserve"]].to_numpy():
        i = number[device]
        t = period - 1
        if product in fleet.offline_products and is_off[i, t]:
            series[i, fleet.offline.start + fleet.offline_products.index(product), t] = mw
        elif product in fleet.products:
            series[i, AWARDS + fleet.products.index(product), t] = mw
    return series.ravel()
