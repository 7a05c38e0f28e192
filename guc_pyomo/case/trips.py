"""Where the shared commitment binds a unit, and where an outage in one scenario releases it."""

import numpy as np

from guc_pyomo.case.scenarios import each_scenario, outages_differ
from guc_pyomo.data.case import CaseData, differs


def bound_periods(case: CaseData) -> np.ndarray:
    """Return [scenario, unit, period]: whether the unit has to keep the shared commitment there.

    A quick-start unit never has to. Another unit is released in a scenario in which it cannot run, until it
    could be on again. For example, a unit with a min_down of 3 hours that is out in hour 5 of one scenario is
    released there in hours 5 to 7. An outage that every scenario has releases nothing.
    """
    is_slow = ~case.column("thermal", "quick_start").astype(bool)
    shape = len(case.scenarios), len(is_slow), case.n_periods
    is_bound = np.broadcast_to(is_slow[:, None], shape)
    limits = (getattr(case, f"thermal_{name}") for name in ("p_max", "p_min"))
    if not outages_differ(case) and not any(map(differs, limits)):
        return is_bound
    scenarios = each_scenario(case)
    stretches = [_stretches_out(own) for own in scenarios]
    common = set.intersection(*stretches)
    was_on = np.nan_to_num(case.column("thermal", "initial_hours").astype(float), nan=-1.0) > 0
    hours_down = np.nan_to_num(case.column("thermal", "min_down").astype(float))
    periods_down = np.ceil(hours_down / case.period_hours - 1e-9).astype(int)
    is_bound = is_bound.copy()
    for k, own in enumerate(stretches):
        for unit, first, end in own - common:
            may_stop_for_it = first > 0 or was_on[unit]
            back = max(end, first + periods_down[unit]) if may_stop_for_it else end
            is_bound[k, unit, first:back] = False
    return is_bound


def _stretches_out(case: CaseData) -> set[tuple[int, int, int]]:
    """Return each stretch in which a unit cannot run: the unit, its first period, and the period after it."""
    p_max = np.minimum(case.values("thermal", "p_max").astype(float), case.available("thermal"))
    cannot_run = (p_max == 0) | (p_max < case.values("thermal", "p_min").astype(float))
    units, periods = np.nonzero(np.diff(cannot_run, axis=1, prepend=False, append=False))
    return set(zip(units[::2].tolist(), periods[::2].tolist(), periods[1::2].tolist(), strict=True))
