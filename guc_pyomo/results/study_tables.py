"""The tables that follow from a schedule and its prices, such as costs, accounts and curtailment."""

import numpy as np
import pandas as pd

from guc_pyomo.case import Case
from guc_pyomo.components.base.tables import Frames
from guc_pyomo.results.accounts import account_table
from guc_pyomo.results.costs import monthly_cost_table
from guc_pyomo.results.result import Result
from guc_pyomo.tables.long import long_table, rounded, texts
from guc_pyomo.validator.audit import Ledger, positions
from guc_pyomo.validator.constraints import block_totals, sums


def study_tables(case: Case, result: Result, ledger: Ledger, forecast: Case | None = None) -> Frames:
    """A simulation has its `costs` already, by window."""
    tables = {"accounts": account_table(case, result, ledger, forecast)}
    if not result.has("windows"):
        tables["costs"] = monthly_cost_table(case, ledger, result)
    if case.has("renewables"):
        rows = result.renewables
        places = positions(case.renewables.index, rows["unit"]), rows["period"].to_numpy() - 1
        tables["renewables"] = rows.assign(curtailed=rounded(ledger.curtailed[places]))
    if case.has_fuels and (use := ledger.unit_use) is not None:
        burns = (case.thermal["fuel"] != "").to_numpy()
        amounts = {"amount": rounded(use.fuel[burns]), "co2": rounded(use.co2[burns])}
        table = tables["fuel_use"] = long_table(case.n_periods, "unit", case.thermal.index[burns], **amounts)
        table.insert(
            2,
            "fuel",
            texts(case.thermal["fuel"][burns].tolist(), np.tile(np.arange(burns.sum()), case.n_periods)),
        )
    if case.has_constraints:
        tables["constraint_values"] = _constraint_values(case, result)
    return tables


def _constraint_values(case: Case, result: Result) -> pd.DataFrame:
    """A block that several windows of a simulation decided gets the time-weighted mean of their prices."""
    prices = np.full((len(case.constraints), case.n_periods), np.nan)
    names = case.constraints.index
    known = result.constraint_values
    for i, first, last, price in zip(
        names.get_indexer(pd.Index(known["constraint"])),
        *(known[c] for c in ("first", "last", "price")),
        strict=True,
    ):
        if i >= 0:
            prices[i, first - 1 : last] = price
    rows = [
        (
            *total[:3],
            round(total.value, 9),
            round(total.violation, 6),
            prices[i, total.first - 1 : total.last].mean(),
        )
        for i, total in block_totals(case, sums(case, result)[0])
    ]
    return pd.DataFrame(rows, columns=["constraint", "first", "last", "value", "violation", "price"])
