"""What the devices and the loads are paid, at a result's prices. With real time there are two settlements."""

import numpy as np
import pandas as pd

from guc_pyomo.case import Case
from guc_pyomo.results.costs import by_bus, costed
from guc_pyomo.results.result import Result
from guc_pyomo.validator.audit import Ledger, positions
from guc_pyomo.validator.reserves import EDIT


class Settlement:
    """What a schedule earns, by period."""

    def __init__(self, case: Case, result: Result, ledger: Ledger) -> None:
        self.case = case
        self._result = result
        self._ledger = ledger
        self.energy_prices = _energy_prices(case, result, ledger)
        """[bus, period]"""
        table = result.reserve_prices.set_index("period").select_dtypes(float)
        self.reserve_prices = table.reindex(range(1, case.n_periods + 1))
        self.served = by_bus(case, result, "load") - by_bus(case, result, "shed")
        self.served += by_bus(case, result, "surplus")
        # Costs include each period's weight, so revenues have to as well.
        self._weights = case.period_hours * case.price_divisors["divisor"].to_numpy()

    def _paid(self, prices: np.ndarray) -> np.ndarray:
        return np.where(self._weights > 0, prices * self._weights, 0.0)

    def of_loads(self, buses: list[str]) -> np.ndarray:
        """[bus, period]"""
        rows = pd.Index(self.case.bus_names).get_indexer(pd.Index(buses))
        return np.asarray(-self._paid(self.energy_prices) * self.served)[rows]

    def of_devices(self, table: str, names: list[str]) -> np.ndarray:
        """[energy or reserve, device, period]"""
        return np.array([self._energy_revenue(table, names), self._reserve_revenue(table, names)])

    def _energy_revenue(self, table: str, names: list[str]) -> np.ndarray:
        prices = self._paid(self.energy_prices)
        revenue = np.zeros((len(names), self.case.n_periods))
        if table == EDIT:
            rows = self._result.injections
            rows = rows[rows["name"].isin(names)]
            t = rows["period"].to_numpy() - 1
            # A window that an earlier release saved does not say at which bus.
            buses = positions(self._ledger.buses, rows["bus"]) if "bus" in rows else np.full(len(rows), -1)
            paid = np.where(buses >= 0, prices[buses, t], np.nan) * rows["power"].to_numpy()
            np.add.at(revenue, (positions(pd.Index(names, dtype=object), rows["name"]), t), paid)
            return revenue
        order = pd.Index(self.case.names(table)).get_indexer(pd.Index(names))
        for _, buses, power in (each for each in self._ledger.injections if each.table == table):
            revenue += (prices[buses] * power)[order]
        return revenue

    def _reserve_revenue(self, table: str, names: list[str]) -> np.ndarray:
        awards = self._result.reserve_awards
        awards = awards[awards["table"] == table]
        awards = awards[awards["device"].isin(names)] if table == EDIT else awards
        revenue = np.zeros((len(names), self.case.n_periods))
        if len(awards):
            products = pd.Index(awards["product"].unique())
            prices = self._paid(self.reserve_prices.reindex(columns=products).to_numpy(float).T)
            t = awards["period"].to_numpy() - 1
            paid = prices[products.get_indexer(awards["product"]), t] * awards["reserve"].to_numpy()
            np.add.at(revenue, (pd.Index(names).get_indexer(pd.Index(awards["device"])), t), paid)
        return revenue


class ForwardSettlement(Settlement):
    """What the day-ahead quantities earn over their value at the real-time prices, in real time's periods.

    With all that is delivered paid at the real-time price, this makes up the two settlements.
    """

    def __init__(self, forecast: Case, planned: Result, spot: Settlement) -> None:
        super().__init__(forecast, planned, costed(forecast, planned))
        self._ratio = ratio = spot.case.n_periods // forecast.n_periods
        buses = pd.Index(spot.case.bus_names).get_indexer(pd.Index(forecast.bus_names))
        self.energy_prices -= spot.energy_prices[buses].reshape(len(buses), -1, ratio).mean(axis=2)
        means = spot.reserve_prices.groupby(np.arange(spot.case.n_periods) // ratio + 1).mean()
        self.reserve_prices -= means.reindex(columns=self.reserve_prices.columns, fill_value=0.0)

    def of_loads(self, buses: list[str]) -> np.ndarray:
        return super().of_loads(buses).repeat(self._ratio, axis=-1) / self._ratio

    def of_devices(self, table: str, names: list[str]) -> np.ndarray:
        return super().of_devices(table, names).repeat(self._ratio, axis=-1) / self._ratio


def _energy_prices(case: Case, result: Result, ledger: Ledger) -> np.ndarray:
    """[bus, period]: the LMPs, except for a price taker, which is a case with a market and no load.

    When a market's limit binds, the LMP falls to the plant's own marginal cost, and the market would keep the
    difference. A price taker is paid the market's price all the same, so its prices move by that difference.
    """
    prices = by_bus(case, result, "price")
    trades = [each for each in ledger.injections if each.table == "markets"]
    if not (trades and case.has_built_in("markets")) or case.load.to_numpy().any():
        return prices
    _, buses, bought = trades[0]
    divisors = case.price_divisors["divisor"].to_numpy()
    differences = case.values("markets", "price") / np.where(divisors > 0, divisors, np.inf) - prices[buses]
    shares = (bought * np.sign(bought.sum(axis=0))).clip(0)  # of the markets that take the net trade
    return np.asarray(prices + (differences * shares).sum(axis=0) / np.maximum(shares.sum(axis=0), 1e-9))
