"""How a store's energy changes in a period."""

import numpy as np

from guc_pyomo.case import Case
from guc_pyomo.components.rules import otherwise
from guc_pyomo.components.store_levels import STORES
from guc_pyomo.studies.adequacy.dispatch.resting import Resting

_FULL = 1e-9
"""MWh by which rounding may leave a store short of full."""


class StoreRule:
    """The state is each store's energy. A cyclic store starts full, and no store has to end full."""

    def __init__(self, case: Case) -> None:
        dt = self._dt = case.period_hours
        least, most = STORES.limits(case)
        power = case.values("storage", "discharge_max")
        self._series = np.array(
            [
                least,
                most,
                power,
                otherwise(case.values("storage", "charge_max"), power),
                dt * case.values("storage", "charge_efficiency"),
                dt / case.values("storage", "discharge_efficiency"),
                (1 - case.values("storage", "loss")) ** dt,
                dt * case.values("storage", "inflow"),
            ]
        )
        self.inputs = self._series.reshape(-1, case.n_periods)
        """[item, period]: all that the rule reads of a period."""
        self.initial = np.where(
            case.column("storage", "cyclic").astype(bool), most[:, 0], STORES.ends(case)[0]
        )

    def resting(self, energy: np.ndarray, period: np.ndarray, limit: np.ndarray) -> Resting:
        least, most, power, charge_max, mwh_in, mwh_out, kept, inflow = self._series[:, :, period]
        gathered = kept * energy + inflow
        level = np.minimum(gathered, most)
        usable = np.maximum(level - least, 0.0)
        most_output = np.minimum(power, limit)
        free = np.minimum(most_output, (gathered - level) / mwh_out)
        hours_per_mwh = self._dt / (mwh_out * np.maximum(power, 1e-9))
        return Resting(
            level=level,
            release=np.zeros(level.shape),
            free=free,
            drawable=np.minimum(most_output - free, usable / mwh_out),
            wanted=np.minimum(np.minimum(charge_max, limit), (most - level) / mwh_in),
            hours=usable * hours_per_mwh,
            hours_per_mw_in=mwh_in * hours_per_mwh,
            hours_per_mw_out=mwh_out * hours_per_mwh,
        )

    def advanced(
        self, period: np.ndarray, level: np.ndarray, intake: np.ndarray, drawn: np.ndarray
    ) -> np.ndarray:
        _, most, _, _, mwh_in, mwh_out, _, _ = self._series[:, :, period]
        energy = level + mwh_in * intake - mwh_out * drawn
        return np.where(energy > most - _FULL, most, energy)
