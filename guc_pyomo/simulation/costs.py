"""What the periods that a window decides cost, by month, category and kind, as the validator counts it."""

import numpy as np
import pandas as pd

from guc_pyomo.case import Case
from guc_pyomo.case.horizon import changed
from guc_pyomo.results import Result
from guc_pyomo.results.costs import EDIT, cost_frame, costed, costs_by_period, run_starts
from guc_pyomo.results.periods import between


def cost_table(rest: Case, result: Result, months: np.ndarray, added: np.ndarray) -> pd.DataFrame:
    """A row holds the cost from its period up to the next period that has rows.

    `rest` and `result` begin where the window does. `months` has a label for each period that is kept, and
    `added` has the cost that an edit adds in each of them.
    """
    firsts = (run_starts(months) + 1).tolist()
    rows = []
    before = dict[tuple[str, str], float]()
    for first, last in zip(firsts, [*(first - 1 for first in firsts[1:]), len(months)], strict=True):
        case = rest.window(1, last)
        is_unfinished = last < rest.n_periods
        if is_unfinished:  # water in transit is credited once, at the end of the horizon
            case = changed(case, {})
            case.count_transit = False
        costs = costs_by_period(case, costed(case, between(result, 1, last), is_unfinished))
        total = {key: float(amounts.sum()) for key, amounts in costs.items()}
        rows += [(first, *key, total.get(key, 0.0) - before.get(key, 0.0)) for key in sorted(total | before)]
        rows.append((first, EDIT, "edit", float(added[first - 1 : last].sum())))
        before = total
    return cost_frame(rows)
