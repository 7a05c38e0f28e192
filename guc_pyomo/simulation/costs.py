"""What the periods that a window decides cost, by month and category, as the validator counts it."""

import numpy as np
import pandas as pd

from guc_pyomo.case import Case
from guc_pyomo.case.horizon import changed
from guc_pyomo.components.registry import present
from guc_pyomo.results import Result
from guc_pyomo.results.periods import between
from guc_pyomo.validator.audit import Audit, Ledger

_EDIT = "Added by the edit"
_LABELS = {"network": "Losses and overloads", "reserves": "Reserve shortfalls", "hydro": "Water used"}


def cost_table(rest: Case, result: Result, months: np.ndarray, added: np.ndarray) -> pd.DataFrame:
    """Both begin where the window does. `months` has a label for each period that is kept, and `added` has
    the cost that an edit adds in each of them.

    A row holds the cost from its period up to the next period that has rows.
    """
    firsts = [1, *(np.flatnonzero(months[1:] != months[:-1]) + 2).tolist()]
    rows, before = [], pd.Series(dtype=float)
    for first, last in zip(firsts, [*(first - 1 for first in firsts[1:]), len(months)], strict=True):
        case = rest.window(1, last)
        if last < rest.n_periods:  # water in transit is credited once, at the end of the horizon
            case = changed(case, {})
            case.count_transit = False
        total = _by_category(case, between(result, 1, last))
        rows += [(first, name, cost) for name, cost in total.sub(before, fill_value=0).items() if cost]
        if edit_cost := float(added[first - 1 : last].sum()):
            rows.append((first, _EDIT, edit_cost))
        before = total
    table = pd.DataFrame(rows, columns=["period", "category", "cost"])
    return table.astype({"period": int, "category": str, "cost": float})


def _by_category(case: Case, result: Result) -> pd.Series:
    ledger = Ledger(case, result)
    costs: list[tuple[str, float]] = []
    penalties = [
        (label, case.period_hours * price * result.buses[column].sum())
        for label, column, price in (
            ("Shed load", "shed", case.shed_price),
            ("Surplus", "surplus", case.surplus_price),
        )
        if price
    ]
    with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
        for component in present(case):
            cost = component.check(
                case, result, Audit(ledger, component.table, component.output, component.key)
            )
            if component.name == "thermal":
                labels = [label or component.title for label in component.categories(case)]
                costs += zip(labels, ledger.unit_costs, strict=True)
                continue
            if component.name == "network":
                costs += penalties
                cost = round(cost - sum(amount for _, amount in penalties), 9)
            costs.append((_LABELS.get(component.name, component.title), cost))
    return pd.Series([cost for _, cost in costs], [label for label, _ in costs]).groupby(level=0).sum()
