"""The prices that turn a case's hard limits into costs."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from guc_pyomo.case import Case
from guc_pyomo.case.horizon import changed
from guc_pyomo.case.scenarios import mean_scenario
from guc_pyomo.components.registry import level_kinds
from guc_pyomo.components.reserves.products import DIRECTIONS
from guc_pyomo.simulation.steering import budgets
from guc_pyomo.simulation.steering.penalties import Penalties

_USUAL_SHED_PRICE = 10_000.0
_BEFORE_LOAD = 0.1
"""Missing a limit that gives way before the load costs this share of shedding."""


class Softening(NamedTuple):
    where: str
    """The setting or the column that holds the price."""
    apply: Callable[[Case], Case]


def softenings(case: Case) -> Iterator[Softening]:
    """Yield each price that the case lacks. It is set so high that a limit gives way only if it has to."""
    plain = mean_scenario(case)
    penalties = Penalties(plain)
    for kind in level_kinds(case):
        prices = penalties.hard * kind.mwh_per_unit(plain)
        yield from _of_column(case, kind.table, f"{kind.level}_final_price", prices)
    yield from _of_constraints(plain, penalties)
    if case.has("lines"):
        yield from _of_column(case, "lines", "overload_price", np.full(len(case.lines), penalties.hard))
    yield from _of_reserves(plain, penalties.scarcity)
    for name in ("shed_price", "surplus_price"):
        if getattr(case, name) is None:
            yield Softening(f"the setting {name}", _setter(name, penalties.scarcity))


def with_load_first(case: Case) -> Case:
    """Return an ordinary case with each price that it lacks, so that it sheds load only when it has to.

    Reserves, final levels and surplus give way before the load does. Constraints give way only after it.
    """
    if case.shed_price is None:
        case = _setter("shed_price", max(Penalties(case).scarcity, _USUAL_SHED_PRICE))(case)
    assert case.shed_price is not None
    lower = _BEFORE_LOAD * case.shed_price
    changes = [] if case.surplus_price is not None else [Softening("", _setter("surplus_price", lower))]
    for kind in level_kinds(case):
        changes += _of_column(case, kind.table, f"{kind.level}_final_price", lower * kind.mwh_at_once(case))
    changes += _of_constraints(case, Penalties(case))
    changes += _of_reserves(case, lower)
    for change in changes:
        case = change.apply(case)
    return case


def _of_constraints(case: Case, penalties: Penalties) -> Iterator[Softening]:
    if case.has_constraints:
        prices = penalties.hard * np.array(list(budgets.mwh_per_unit(case).values()))
        yield from _of_column(case, "constraints", "price", prices)


def _of_reserves(case: Case, price: float) -> Iterator[Softening]:
    has_price = case.reserve_products["shortfall_price"].reindex(case.reserves.columns).notna()
    if (case.reserves.any() & ~has_price).any():
        where = "reserve_products, column shortfall_price"
        yield Softening(where, lambda own: _with_shortfall_prices(own, price))


def _of_column(case: Case, table: str, column: str, prices: np.ndarray) -> Iterator[Softening]:
    stated = case.column(table, column)
    filled = {column: np.where(np.isnan(stated), prices, stated)}
    if np.isnan(stated).any():
        where = f"{table}, column {column}"
        yield Softening(where, lambda own: changed(own, {table: getattr(own, table).assign(**filled)}))


def _setter(name: str, price: float) -> Callable[[Case], Case]:
    def with_setting(case: Case) -> Case:
        case = changed(case, {})
        setattr(case, name, price)
        return case

    return with_setting


def _with_shortfall_prices(case: Case, price: float) -> Case:
    table = case.reserve_products
    lacking = [way for way in DIRECTIONS if way not in table.index]
    table = table.reindex([*table.index, *lacking]).rename_axis("name")
    table.loc[lacking, "direction"] = lacking
    table["offline"] = table["offline"].eq(True)
    return changed(case, {"reserve_products": table.fillna({"shortfall_price": price, "counts_toward": ""})})


def with_prices_of(actual: Case, case: Case) -> Case | None:
    """Return the case with the actual case's prices on load and reserve, or None if it has them all."""
    eased = changed(case, {})
    is_new = False
    for name in ("shed_price", "surplus_price"):
        if getattr(case, name) is None and getattr(actual, name) is not None:
            setattr(eased, name, getattr(actual, name))
            is_new = True
    own = case.reserve_products["shortfall_price"]
    theirs = actual.reserve_products["shortfall_price"]
    if theirs.notna().any() and own.isna().any():
        prices = own.fillna(theirs).fillna(theirs.min())
        eased.reserve_products = case.reserve_products.assign(shortfall_price=prices)
        is_new = True
    return eased if is_new else None
