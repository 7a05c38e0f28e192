"""A case's classical dual as an `Instance`, for experiments that call a maximiser themselves."""

from typing import Literal

import numpy as np
from scipy import sparse

from benchmarks.papers.problems import Instance
from guc_pyomo.algorithms.bounds.initial_prices import merit_prices, relaxation_prices
from guc_pyomo.algorithms.bounds.lagrangian import RowPrices
from guc_pyomo.algorithms.run import Run, RunSettings
from guc_pyomo.case import Case
from guc_pyomo.problem.compile.from_case import compile_case
from guc_pyomo.problem.compile.thresholds import LazyThresholds
from guc_pyomo.processes.clock import Clock


class CommitmentDual:
    """The product's own dual, over prices per MWh as in the papers. Component 0 is the system."""

    def __init__(self, case: Case, time_limit: float = 900) -> None:
        clock = Clock(time_limit)
        self._run = Run(compile_case(case, clock, LazyThresholds()), clock, RunSettings(gap=1e-6))
        self._size = self._run.problem.row_size
        self._scaled = RowPrices(self._run, np.zeros(len(self._size)))

    def __len__(self) -> int:
        return len(self._scaled)

    def evaluate(self, prices: np.ndarray, indices: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
        values, slopes = self._scaled.evaluate(prices * self._size, indices)
        return values, slopes @ sparse.diags_array(self._size)

    def value(self, prices: np.ndarray) -> float:
        return float(self.evaluate(prices, np.arange(len(self)))[0].sum())

    def instance(self, start: Literal["zero", "merit", "lp"] = "zero") -> Instance:
        """From prices of zero, of the merit order, or of the LP relaxation."""
        prices = np.zeros(len(self._size))
        if start != "zero":
            prices = relaxation_prices(self._run) if start == "lp" else merit_prices(self._run)
        return Instance(self, prices, lower=self._scaled.lower, upper=self._scaled.upper)
