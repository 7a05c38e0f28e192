"""The thermal units' fuels, heat rates and start-up heat, from gen.csv."""

from collections import Counter
from itertools import count, takewhile

import numpy as np

from guc_pyomo.interop.csv_table import CsvTable
from guc_pyomo.interop.curves import extended
from guc_pyomo.interop.drafting import Devices, TableBuilder

_TONNES_PER_POUND = 0.45359237e-3
_MOST_SHARE = 1.5
_ROUNDING = 0.1
"""In MW. A curve's ends are given as rounded shares of PMax MW."""


def add_fuels(tables: TableBuilder, file: CsvTable) -> np.ndarray:
    """Add the fuels, in MMBTU and tonnes, and return each unit's.

    Units of one Fuel that differ in price or in CO2 get fuels of their own, such as "Coal" and "Coal 2".
    """
    co2 = _TONNES_PER_POUND * file.optional_numbers("Emissions CO2 Lbs/MMBTU", 0.0)
    prices = np.nan_to_num(file.numbers("Fuel Price $/MMBTU"))
    kinds = list(zip(file.texts("Fuel"), prices, co2, strict=True))
    names = {}
    counts = Counter[str]()
    for kind in dict.fromkeys(kinds):
        label = kind[0] or "Fuel"
        counts[label] += 1
        names[kind] = label if counts[label] == 1 else f"{label} {counts[label]}"
    rows = [(name, price, rate) for (_, price, rate), name in names.items()]
    tables.records("fuels", f"{file.name}, fuels", ("name", "price", "co2"), rows)
    return np.array([names[kind] for kind in kinds], dtype=object)


def add_fuel_curves(tables: TableBuilder, file: CsvTable, lowest: np.ndarray, highest: np.ndarray) -> None:
    """Add curves in MMBTU per hour, which cover each unit's `lowest` and `highest` power.

    The file has an average heat rate at the first point and incremental ones after it, in BTU/kWh.
    As in Egret, a curve ends at its first blank, and its first and last pieces go on to the unit's limits.
    """
    p_min = file.optional_numbers("PMin MW", 0.0)[:, None]
    p_max = file.optional_numbers("PMax MW")[:, None]
    p_max = np.where(np.isnan(p_max), highest[:, None], p_max)
    numbers = list(takewhile(lambda k: f"Output_pct_{k}" in file, count(1)))
    shares = [
        file.numbers("Output_pct_0", blanks=True),
        *(file.optional_numbers(f"Output_pct_{k}") for k in numbers),
    ]
    power = np.column_stack(shares) * p_max
    has_share = ~np.isnan(np.column_stack(shares))
    is_given = np.logical_and.accumulate(has_share, axis=1)
    units = Devices(tables.draft, file.name, [*file.texts("GEN UID")])
    units.warn(~is_given & has_share, "an Output_pct after a blank one is not read, as in Egret")
    units.warn(
        (power[:, 0] == 0) & (is_given.sum(axis=1) > 2),
        "a curve that begins at 0 MW keeps its first piece, which Egret replaces by the second",
    )
    units.warn(
        np.column_stack(shares) > _MOST_SHARE, "an Output_pct is far above 1, but is a share of PMax MW"
    )
    rates = np.zeros(power.shape)
    for k, column in enumerate(["HR_avg_0", *(f"HR_incr_{k}" for k in numbers)]):
        rates[is_given[:, k], k] = file.only(is_given[:, k]).numbers(column)
    for end in (p_min, p_max):
        power = np.where(np.abs(power - end) < _ROUNDING, end, power)
    fuel = np.cumsum(np.diff(power, prepend=0) * rates / 1000, axis=1)
    rows = []
    for i, name in enumerate(units.names):
        points = dict(zip(power[i, is_given[i]].tolist(), fuel[i, is_given[i]].tolist(), strict=True))
        rows += [(name, *point) for point in extended(list(points.items()), lowest[i], highest[i])]
    tables.records("cost_curves", f"{file.name}, heat rates", ("unit", "power", "cost"), rows)


def add_startup_tiers(
    tables: TableBuilder, file: CsvTable, min_down: np.ndarray, initial_hours: np.ndarray
) -> None:
    """Add the tiers. Of those that begin together, or within the minimum down time, the coldest holds."""
    units = Devices(tables.draft, file.name, [*file.texts("GEN UID")])
    dt = tables.draft.settings["period_hours"]
    costs = file.optional_numbers("Non Fuel Start Cost $", 0.0)
    tiers: list[dict[float, float]] = [{} for _ in min_down]
    for state in ("Hot", "Warm", "Cold"):
        hours = np.maximum(file.optional_numbers(f"Start Time {state} Hr"), min_down)
        heat = file.optional_numbers(f"Start Heat {state} MBTU")
        cause = f"a {state.lower()} start that has only one of its time and its heat is left out"
        units.warn((np.isnan(hours) != np.isnan(heat)) & ~np.isnan(min_down), cause)
        for i in np.flatnonzero(~np.isnan(hours + heat)):
            tiers[i][hours[i]] = heat[i]
    rounds = [
        len(own) > 1 and _rounding_matters([*own][1:], -initial / dt, dt)
        for own, initial in zip(tiers, initial_hours, strict=True)
    ]
    units.warn(
        np.array(rounds),
        "start times and initial hours that are not whole periods are rounded in Egret, but not here",
    )
    rows = [
        (name, hours, cost, heat)
        for name, cost, own in zip(units.names, costs, tiers, strict=True)
        for hours, heat in (own or {0.0: 0.0}).items()
    ]
    tables.records(
        "startup_costs", f"{file.name}, start-up heat", ("unit", "hours_off", "cost", "fuel"), rows
    )


def _rounding_matters(start_hours: list[float], periods_off: float, dt: float) -> bool:
    """Return whether Egret's rounding to whole periods could give a start another tier."""
    periods = np.array(start_hours) / dt
    is_sooner = (periods.round() < periods - 1e-9).any()
    return bool(is_sooner or (periods_off > 0 and abs(periods_off - round(periods_off)) > 1e-9))
