"""The water in reservoirs, as a level that a simulation steers."""

import numpy as np

from guc_pyomo.components.base.tables import Frames
from guc_pyomo.components.hydro.plant import HM3_PER_HOUR, has_water_value, mw_per_flow
from guc_pyomo.components.levels import LevelKind, SafeLevels, reach_back
from guc_pyomo.components.rules import otherwise
from guc_pyomo.data.case import CaseData


class ReservoirLevels(LevelKind):
    table = "reservoirs"
    family = "hydro"
    key = "reservoir"
    level = "volume"
    value_table = "water_values"
    value = "water_value"

    def ending_at(self, case: CaseData, final: np.ndarray, price: np.ndarray, value: np.ndarray) -> Frames:
        table = super().ending_at(case, final, price, value)[self.table]
        return {self.table: table.assign(water_value=value)}

    def is_valued(self, case: CaseData) -> np.ndarray:
        return has_water_value(case)

    def end_values(self, case: CaseData) -> np.ndarray:
        return case.column(self.table, "water_value")

    def mwh_per_unit(self, case: CaseData) -> np.ndarray:
        """Water generates at every plant down the river."""
        return np.asarray(np.maximum(_rivers(case) @ mw_per_flow(case) / HM3_PER_HOUR, 1.0))

    def mwh_at_once(self, case: CaseData) -> np.ndarray:
        own = mw_per_flow(case) / HM3_PER_HOUR
        return np.where(own > 0, own, self.mwh_per_unit(case))

    def hourly_rates(self, case: CaseData) -> tuple[np.ndarray, np.ndarray]:
        inflow = case.inflows[case.reservoirs.index].mean().to_numpy() @ _rivers(case)
        emptying = case.values(self.table, "discharge_max").mean(axis=1) * (mw_per_flow(case) > 0)
        filling = case.values(self.table, "pump_max").mean(axis=1) + inflow
        return HM3_PER_HOUR * emptying, HM3_PER_HOUR * filling

    def safe_levels(self, case: CaseData) -> SafeLevels:
        """Each limit is on a catchment: a reservoir together with all those above it."""
        catchments = _rivers(case).T
        hm3 = HM3_PER_HOUR * case.period_hours
        in_service = case.available(self.table) > 0
        least, most = self.hard_limits(case)
        inflow = catchments @ case.inflows[case.reservoirs.index].to_numpy().T
        least_out = np.maximum(
            in_service * case.values(self.table, "discharge_min"), case.values(self.table, "release_min")
        )
        most_out = in_service * case.values(self.table, "discharge_max")
        most_out = most_out + otherwise(case.column(self.table, "spill_max"), np.inf)[:, None]
        most_out = np.fmin(most_out, case.values(self.table, "release_max"))
        pumped = in_service * case.values(self.table, "pump_max")
        floors = reach_back(catchments @ least, hm3 * (inflow + pumped - least_out))
        ceilings = reach_back(-catchments @ most, hm3 * (most_out - inflow))
        return SafeLevels(np.vstack([catchments, -catchments]), np.vstack([floors, ceilings]))

    def has_transit(self, case: CaseData) -> bool:
        return bool(((case.reservoirs["downstream"] != "") & (case.reservoirs["delay"] > 0)).any())

    def may_overflow(self, case: CaseData) -> np.ndarray:
        has_release_max = np.isfinite(case.values(self.table, "release_max")).any(axis=1)
        return np.asarray(has_release_max | np.isfinite(case.column(self.table, "spill_max")))


def _rivers(case: CaseData) -> np.ndarray:
    """[reservoir, reservoir]: 1 where the water of the first passes through the second, or is in it."""
    names = case.reservoirs.index.to_numpy()
    next_below = case.reservoirs["downstream"].to_numpy()[:, None] == names
    return np.linalg.inv(np.eye(len(names)) - next_below).round()


RESERVOIRS = ReservoirLevels()
