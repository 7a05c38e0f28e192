"""Where to find the level of each reservoir and store, and how large it is beside a window."""

from typing import Any, NamedTuple

import numpy as np

from guc_pyomo.case import Case
from guc_pyomo.components.hydro.plant import HM3_PER_HOUR, has_water_value, mw_per_flow
from guc_pyomo.components.rules import otherwise
from guc_pyomo.results import Result
from guc_pyomo.tables.long import wide_array


class Kind(NamedTuple):
    """The names that a case, a model and a result use for reservoirs, or for stores."""

    table: str
    family: str
    """Of their blocks in a model, and of their table in a result."""
    key: str
    level: str
    value_table: str
    value: str

    def in_model(self, model: Any, name: str) -> Any:
        """The variable of a device's level, by period."""
        return model.component(self.family)[name].component(self.level)

    def in_result(self, case: Case, result: Result, period: int) -> np.ndarray:
        """[device]: the levels at the end of a period."""
        names = getattr(case, self.table).index
        return wide_array(getattr(result, self.family), self.key, names, self.level, period)[:, -1]

    def limits(self, case: Case) -> tuple[np.ndarray, np.ndarray]:
        """[device, period]: the lowest and the highest levels allowed."""
        return case.values(self.table, f"{self.level}_min"), case.values(self.table, f"{self.level}_max")

    def ends(self, case: Case) -> tuple[np.ndarray, np.ndarray]:
        """[device]: the initial level and the least final level, with their defaults filled in."""
        initial, final, least = (
            case.column(self.table, f"{self.level}_{name}") for name in ("initial", "final", "min")
        )
        initial = otherwise(initial, least)
        return initial, otherwise(final, np.where(self.is_valued(case), 0.0, initial))

    def is_valued(self, case: Case) -> np.ndarray:
        """[device]: whether a water_value or the future cost puts a price on its last level."""
        return has_water_value(case) if self is RESERVOIRS else np.zeros(len(case.storage), bool)

    def end_values(self, case: Case) -> np.ndarray:
        """[device]: the case's water_value. It is NaN where there is none, as for every store."""
        if self is RESERVOIRS:
            return case.column(self.table, "water_value")
        return np.full(len(case.storage), np.nan)


RESERVOIRS = Kind("reservoirs", "hydro", "reservoir", "volume", "water_values", "water_value")
STORES = Kind("storage", "storage", "storage", "energy", "storage_values", "energy_value")


def kinds_in(case: Case) -> list[Kind]:
    return [kind for kind in (RESERVOIRS, STORES) if case.has(kind.table)]


def mwh_per_unit(case: Case, kind: Kind) -> np.ndarray:
    """[device]: roughly what one unit of its level generates, down the whole river. This scales penalties."""
    if kind is STORES:
        return np.ones(len(case.storage))
    return np.asarray(np.maximum(_rivers(case) @ mw_per_flow(case) / HM3_PER_HOUR, 1.0))


def outlasts(case: Case, kind: Kind, periods: int) -> np.ndarray:
    """[device]: whether its average rates take longer than these periods to empty it, or to refill it."""

    def mean(column: str) -> np.ndarray:
        return np.asarray(case.values(kind.table, column).mean(axis=1))

    if kind is STORES:
        emptying = mean("discharge_max") / mean("discharge_efficiency")
        charging = otherwise(mean("charge_max"), mean("discharge_max"))
        filling = charging * mean("charge_efficiency") + mean("inflow")
    else:
        inflow = case.inflows[case.reservoirs.index].mean().to_numpy() @ _rivers(case)
        emptying = HM3_PER_HOUR * mean("discharge_max") * (mw_per_flow(case) > 0)
        filling = HM3_PER_HOUR * (mean("pump_max") + inflow)
    lower, upper = kind.limits(case)
    size = upper.max(axis=1) - lower.min(axis=1)
    return np.asarray(size > periods * case.period_hours * np.minimum(emptying, filling))


def can_stay_idle(case: Case) -> bool:
    """Whether every level can stay where it is to the end: only stores, with no loss, cycle or changing
    limits.
    """
    if (
        case.has("reservoirs")
        or case.values("storage", "loss").any()
        or case.column("storage", "cyclic").any()
    ):
        return False
    return all((limit == limit[:, :1]).all() for limit in STORES.limits(case))


def _rivers(case: Case) -> np.ndarray:
    """[reservoir, reservoir]: 1 where the water of the first passes through the second, or is in it."""
    names = case.reservoirs.index.to_numpy()
    next_below = case.reservoirs["downstream"].to_numpy()[:, None] == names
    return np.linalg.inv(np.eye(len(names)) - next_below).round()
