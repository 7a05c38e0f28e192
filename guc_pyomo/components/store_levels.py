"""The energy in stores, as a level that a simulation steers."""

import numpy as np

from guc_pyomo.components.levels import LevelKind, SafeLevels, reach_back
from guc_pyomo.components.rules import otherwise
from guc_pyomo.data.case import CaseData


class StoreLevels(LevelKind):
    table = family = key = "storage"
    level = "energy"
    value_table = "storage_values"
    value = "energy_value"

    def mwh_per_unit(self, case: CaseData) -> np.ndarray:
        return np.ones(len(case.storage))

    def mwh_at_once(self, case: CaseData) -> np.ndarray:
        return np.asarray(case.values(self.table, "discharge_efficiency").min(axis=1))

    def hourly_rates(self, case: CaseData) -> tuple[np.ndarray, np.ndarray]:
        emptying, filling = self._rates(case)
        return emptying.mean(axis=1), filling.mean(axis=1)

    def _rates(self, case: CaseData) -> tuple[np.ndarray, np.ndarray]:
        """[store, period]: the most MWh that it can lose in an hour, and the most that it can gain."""
        available = case.available(self.table)
        rated = case.values(self.table, "discharge_max")
        charging = np.minimum(otherwise(case.values(self.table, "charge_max"), rated), available)
        emptying = np.minimum(rated, available) / case.values(self.table, "discharge_efficiency")
        filling = charging * case.values(self.table, "charge_efficiency") + case.values(self.table, "inflow")
        return emptying, filling

    def safe_levels(self, case: CaseData) -> SafeLevels:
        dt = case.period_hours
        least, most = self.hard_limits(case)
        emptying, filling = self._rates(case)
        kept = (1 - case.values(self.table, "loss")) ** dt
        each = np.eye(len(least))
        floors = reach_back(least, dt * filling, kept)
        ceilings = reach_back(-most, dt * emptying, kept)
        return SafeLevels(np.vstack([each, -each]), np.vstack([floors, ceilings]))

    def can_stay_idle(self, case: CaseData) -> bool:
        if case.values(self.table, "loss").any() or case.column(self.table, "cyclic").any():
            return False
        return all((limit == limit[:, :1]).all() for limit in self.limits(case))


STORES = StoreLevels()
