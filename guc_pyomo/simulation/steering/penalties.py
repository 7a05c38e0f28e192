"""What missing a target costs, and what putting a hard limit out of reach does. Neither is ever reported."""

from math import inf

import numpy as np

from guc_pyomo.case import Case
from guc_pyomo.case.schema import is_built_in
from guc_pyomo.components.thermal.from_case import units_of

IN_A_WINDOW = 4.0
IN_A_DISPATCH = 2.0
"""Missing a target costs this many times the dearest price. A window's has to pay for starts too."""
SURPLUS_VALUE = 0.5
"""A level above its target earns this share of the plan's value: enough not to be spilt, and not hoarded."""
BELOW_SHEDDING = 0.5
"""Missing a target costs at most this share of shedding the load that it would serve."""
SCARCITY = 100.0
"""Where the case has no price for shed load, this many times the dearest price stands for one."""
PRIORITY = 10.0
"""Putting a hard limit out of reach costs this many times the highest price, that of shed load included."""


class Penalties:
    """The prices of one case, in money per MWh."""

    def __init__(self, case: Case) -> None:
        self.dearest = dearest_price(case)
        self._shedding = case.shed_price or inf
        self.scarcity = max(SCARCITY * self.dearest, 2 * (case.shed_price or 0))
        """For load or reserve that a plan cannot meet."""
        self.highest_advice = BELOW_SHEDDING * (case.shed_price or self.scarcity)
        self.hard = PRIORITY * max(case.shed_price or self.scarcity, case.surplus_price or 0, self.dearest)

    def of_target(
        self, strength: float, worth: np.ndarray | float, mwh: np.ndarray | float, at_once: np.ndarray | float
    ) -> np.ndarray:
        """Return the cost of missing a target by one unit of a level or a budget.

        That unit is `worth` this much in the plan. It stands for `mwh` in all, and could give `at_once` MWh
        of them in place of shedding load.
        """
        wanted = np.maximum(strength * self.dearest * mwh, 2 * worth)
        return np.asarray(np.minimum(wanted, BELOW_SHEDDING * self._shedding * at_once))


def dearest_price(case: Case) -> float:
    """Return roughly the highest cost of a MWh in the case, shed load aside."""
    prices = [0.0]
    for unit in units_of(case):
        fixed, linear, square, factor = (
            float(np.mean(unit.series(name, case.n_periods)))
            for name in ("cost_fixed", "cost_linear", "cost_quadratic", "curve_factor")
        )
        if unit.p_max > 0:
            slope = unit.curve_linear + sum(rise for _, rise in unit.kinks)
            no_load = max(fixed + factor * unit.curve_fixed, 0) / unit.p_max
            prices.append((linear + 2 * square * unit.p_max + factor * slope + no_load) / case.period_hours)
    prices += [*case.values("renewables", "cost").mean(axis=1), *case.values("demands", "value").mean(axis=1)]
    prices += [*case.values("markets", "price").max(axis=1)] if is_built_in("markets") else []
    return float(np.abs(prices).max()) or 1.0
