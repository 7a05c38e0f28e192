"""Random capacitated lot-sizing problems, with the capacities priced."""

import numpy as np

from benchmarks.papers.problems import Instance


class LotSizing:
    """Component 0 is the capacities' term; each other is an item's cheapest plan, by Wagner-Whitin."""

    def __init__(self, seed: int, load: float, setup: float, items: int = 8, periods: int = 8) -> None:
        """`load` is mean demand over capacity, and `setup` the mean set-up cost. Holding costs 1 a period."""
        random = np.random.default_rng(seed)
        self.demand = random.integers(10, 120, (items, periods)).astype(float)
        self.setup = setup * random.uniform(0.5, 1.5, items)
        due = self.demand.sum(axis=0).cumsum() / np.arange(1, periods + 1)
        # No less than what the early periods must make, so that a plan exists.
        self.capacity = np.full(periods, max(due[-1] / load, 1.01 * due.max()))

    def __len__(self) -> int:
        return len(self.setup) + 1

    def evaluate(self, prices: np.ndarray, indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        items = indices[indices > 0] - 1
        demand, periods, rows = self.demand[items], len(prices), np.arange(len(items))
        due = np.c_[np.zeros(len(items)), demand.cumsum(axis=1)]
        aged = np.c_[np.zeros(len(items)), (demand * np.arange(periods)).cumsum(axis=1)]
        cost = np.zeros((len(items), periods + 1))
        last_lot = np.zeros((len(items), periods + 1), dtype=int)
        for end in range(1, periods + 1):
            lots = due[:, [end]] - due[:, :end]
            holding = aged[:, [end]] - aged[:, :end] - np.arange(end) * lots
            options = cost[:, :end] + self.setup[items, None] + holding + prices[:end] * lots
            cost[:, end], last_lot[:, end] = options.min(axis=1), options.argmin(axis=1)
        made, ends = np.zeros_like(demand), np.full(len(items), periods)
        while ends.any():
            starts = last_lot[rows, ends]
            made[rows, starts] += due[rows, ends] - due[rows, starts]
            ends = starts
        if indices[0] > 0:
            return cost[:, -1], made
        return np.r_[-prices @ self.capacity, cost[:, -1]], np.vstack([-self.capacity, made])


def lot_sizing(seed: int, load: float, setup: float, items: int = 8, periods: int = 8) -> Instance:
    """The dual of a random problem, from prices of zero."""
    return Instance(LotSizing(seed, load, setup, items, periods), np.zeros(periods), lower=0.0)
