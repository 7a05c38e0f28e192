"""The capacity credit of some devices: their effective load-carrying capability, or ELCC (Garver, 1966)."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import cache
from math import log
from typing import Any

import numpy as np
import pandas as pd

from guc_pyomo.case import Case, CaseError, CaseWarning
from guc_pyomo.case.horizon import changed
from guc_pyomo.case.scenarios import each_scenario, mean_scenario
from guc_pyomo.running.solve import Location
from guc_pyomo.studies.adequacy.failures import with_more_outages
from guc_pyomo.studies.adequacy.ratings import failing_tables, ratings_of
from guc_pyomo.studies.adequacy.run import adequacy
from guc_pyomo.studies.adequacy.study import AdequacyStudy
from guc_pyomo.studies.cases import checked_case
from guc_pyomo.tables.errors import quoted
from guc_pyomo.tables.spelling import Names
from guc_pyomo.tables.wording import estimate_text

_PRECISION = {"exact": 1e-8, "dispatch": 1e-4, "commitment": 1e-2}
"""The share of the devices' rating to which the credit is worked out."""
_SLOPE_STEP = 0.05
"""The share of that rating over which the slope of the EUE is measured."""
_MOST_WIDENINGS = 6


class CapacityCredit(float):
    """A capacity credit in MW. It is a number, with some attributes.

    Attributes:
        error: Its standard error, in MW.
        rating: The most MW that the devices could give together. It is inf for a line with no limit.
        eue: The EUE without the devices. It is also the EUE with them and with this much more load.
        samples: How many samples each study had.

    Examples:
        >>> credit = guc.capacity_credit(guc.example("rts79"), "U400-1", detail="exact")
        >>> round(credit), credit.rating
        (260, 400.0)
    """

    error: float
    rating: float
    eue: float
    samples: int

    def __repr__(self) -> str:
        return f"<CapacityCredit: {self!s}>"

    def __str__(self) -> str:
        share = (
            f", {float(self) / self.rating:.0%} of {self.rating:,.6g} MW" if 0 < self.rating < np.inf else ""
        )
        return f"{estimate_text(float(self), self.error)} MW{share}"


def capacity_credit(
    case: Case | Location, devices: str | Iterable[str], *, table: str | None = None, **study: Any
) -> CapacityCredit:
    """Find how much more load some devices let the system carry at the same EUE, known as their ELCC.

    The load is added evenly to every period, and is shared among the buses by their energy. Each study that
    this takes sees the same outages of the other devices.

    Args:
        case: A case that has the devices, or its path.
        devices: The name of a unit, renewable, reservoir, store, link or line, or of a category or a
            combined-cycle plant, or a list of such names.
        table: The devices' table. It is needed only if two devices share a name.
        **study: Arguments of `adequacy`, such as `detail`, `samples`, `seed` or `tolerance`.

    Returns:
        The MW, as a number that has the attribute `error`.

    Raises:
        CaseError: A name is unknown, or the case sheds no load even without the devices.

    Examples:
        >>> print(guc.capacity_credit(guc.example("rts79"), ["U50-1", "U50-2"], detail="exact"))
        98.81 MW, 99% of 100 MW
    """
    if study.get("out") is not None:
        raise ValueError("a capacity credit takes several studies, so it cannot write to one folder `out`")
    case = checked_case(case)
    named = named_devices(case, devices, table)
    if study.get("detail") == "exact" and any(own in ("lines", "links") for own, _ in named):
        raise CaseError('detail "exact" leaves out the network, so it cannot value a line or a link')
    rows = pd.DataFrame(named, columns=["table", "device"])
    rows = rows.assign(first=1, last=case.n_periods, available=0.0, scenario="", forced=True)
    without = _whole(adequacy(with_more_outages(case, rows), **study))
    target = float(without.indices["mean"]["eue"])
    if not target > 0:
        raise CaseError(
            "no load is shed even without these devices, so they have no credit to measure; "
            "raise the load to the level of risk that you plan for, or take more samples"
        )
    same_samples: dict[str, Any] = study | {"samples": without.samples or None, "tolerance": None}

    @cache
    def with_more_load(mw: float) -> AdequacyStudy:
        with warnings.catch_warnings(action="ignore", category=CaseWarning):  # the first study gave them
            return _whole(adequacy(_with_more_load(case, mw), **same_samples))

    def eue_at(mw: float) -> float:
        return float(with_more_load(mw).indices["mean"]["eue"])

    rating = _rating(case, named)
    scale = rating if 0 < rating < np.inf else float(case.load.sum(axis=1).max()) / 10
    precision = _PRECISION[without.detail] * scale
    # The EUE grows about exponentially with the load, so its logarithm takes the fewest steps.
    mw = _root(lambda mw: log(eue_at(mw) / target + 1e-3) - log(1 + 1e-3), scale, precision)
    credit = CapacityCredit(mw)
    credit.rating = rating
    credit.eue = target
    credit.samples = without.samples
    credit.error = 0.0
    if without.samples:  # by the delta method: the error of the EUE's difference, over the EUE's slope
        differences = with_more_load(mw).by_sample["eue"] - without.by_sample["eue"]
        step = _SLOPE_STEP * scale
        slope = (eue_at(mw + step) - eue_at(mw - step)) / (2 * step)
        credit.error = (
            float(np.hypot(differences.std() / np.sqrt(without.samples) / slope, precision))
            if slope > 0
            else np.inf
        )
    return credit


def _whole(study: AdequacyStudy) -> AdequacyStudy:
    """A credit from a study that was cut short would compare different samples."""
    if study.is_interrupted:
        raise KeyboardInterrupt
    return study


def _root(excess: Callable[[float], float], scale: float, precision: float) -> float:
    """Return where a rising function is 0. That is usually between 0 and `scale`, but need not be."""
    from scipy.optimize import brentq

    low = 0.0
    high = scale
    for _ in range(_MOST_WIDENINGS):
        if abs(excess(low)) < 1e-10:
            return low
        if excess(low) > 0:
            low, high = low - 2 * (high - low), low
        elif abs(excess(high)) < 1e-10:
            return high
        elif excess(high) < 0:
            low, high = high, high + 2 * (high - low)
        else:
            return float(brentq(excess, low, high, xtol=precision))
    raise CaseError("no change of the load gives the case the EUE that it has without these devices")


def named_devices(
    case: Case, devices: str | Iterable[str], table: str | None = None
) -> list[tuple[str, str]]:
    """Return the table and the name of each device that is meant. A device's name comes before a group's."""
    tables = failing_tables(case)
    if table is not None:
        if not (found := Names(tables).find(table)):
            raise CaseError(f"table: {quoted(table)} is not among this case's {', '.join(tables)}")
        tables = [found]
    names = [devices] if isinstance(devices, str) or not isinstance(devices, Iterable) else list(devices)
    if not names:
        raise CaseError("devices: name at least one")
    groups = _groups(case, tables)
    meant = []
    for typed in map(str, names):
        alone = [(own, name) for own in tables if (name := Names(case.names(own)).find(typed))]
        if len(alone) > 1:
            owners = " and ".join(own for own, _ in alone)
            raise CaseError(f"{quoted(typed)} is a name in {owners}; say which with `table`")
        if not alone and not Names(groups).find(typed):
            hint = Names([*groups, *(name for own in tables for name in case.names(own))]).hint(typed)
            cause = f"is no device or category of the tables that can have a credit ({', '.join(tables)})"
            raise CaseError(f"{quoted(typed)} {cause}{hint}")
        meant += alone or groups[Names(groups).find(typed) or ""]
    return list(dict.fromkeys(meant))


def _groups(case: Case, tables: list[str]) -> dict[str, list[tuple[str, str]]]:
    """Return the devices of each category, and of each combined-cycle plant."""
    groups = defaultdict(list)
    for table in tables:
        for name, category in zip(case.names(table), case.column(table, "category"), strict=True):
            groups[category].append((table, name))
    for unit, plant in _plant_of(case).items() if "thermal" in tables else ():
        groups[plant].append(("thermal", unit))
    return {label: members for label, members in groups.items() if label}


def _plant_of(case: Case) -> dict[str, str]:
    if not case.has_built_in("configurations"):
        return {}
    return dict(zip(case.configurations["unit"], case.configurations["plant"], strict=True))


def _rating(case: Case, devices: list[tuple[str, str]]) -> float:
    """Of a combined-cycle plant, only the largest configuration counts."""
    plant_of = _plant_of(case)
    most = defaultdict[tuple[str, str], float](float)
    for year in each_scenario(case):
        ratings = {table: ratings_of(year, table, np.inf).max(axis=1) for table in dict(devices)}
        for table, name in devices:
            owner = ("plant", plant_of[name]) if table == "thermal" and name in plant_of else (table, name)
            most[owner] = max(most[owner], ratings[table][year.names(table).index(name)])
    return float(sum(most.values()))


def _with_more_load(case: Case, mw: float) -> Case:
    energy = mean_scenario(case).load.clip(lower=0).sum()
    shares = energy / energy.sum()
    return changed(case, {"load": case.load + mw * shares})
