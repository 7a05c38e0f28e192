"""What a lazy network asks of the form in which it is stated: by shift factors, or by loops."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from guc_pyomo.components.network.lines import Lines
from guc_pyomo.solvers.growth import Growth
from guc_pyomo.solvers.program import Rows


@dataclass
class GridData:
    """Arrays are [line, period] or [bus, period], and prices are per MW and period."""

    lines: Lines
    injection: sparse.csr_array
    """[period x bus, column]"""
    load: np.ndarray
    """Less any constant injections that a modeler has added."""
    demand: np.ndarray
    """The load itself."""
    shed_max: np.ndarray
    surplus_max: np.ndarray
    shed_price: float
    surplus_price: float
    columns: dict[str, np.ndarray]
    """For flow, overload, shed and surplus: the column of each variable that a modeler uses, or -1."""
    sums: Sequence[tuple[dict[int, float], list[int]]] = ()
    """The weighted sums of flows that constraints use: the weight of each line, and the sum's column by
    period."""
    has_shed_price: bool = False

    @property
    def may_shed(self) -> np.ndarray:
        """[bus, period]: whether its shed load is the form's to state."""
        return np.asarray(self.has_shed_price & (self.columns["shed"] < 0))

    def injections_in(self, t: int) -> sparse.csr_array:
        """Return [bus, column]: the entries of period t."""
        buses = len(self.load)
        return self.injection[t * buses : (t + 1) * buses]


class FlowRow(NamedTuple):
    """A row of one period: weights x flows of lines + coefficients x columns <= limit."""

    label: str
    lines: np.ndarray
    weights: np.ndarray
    limit: float
    columns: np.ndarray = np.zeros(0, int)
    """An overload, a cost of losses, a modeler's variable, or the buses' withdrawals for losses."""
    coefficients: np.ndarray | float = -1.0


def weights_of(rows: Sequence[FlowRow], lines: int) -> sparse.csr_array:
    """Return [row, line]: the weights of the flows."""
    starts = np.cumsum([0, *(len(row.lines) for row in rows)])
    weights = np.concatenate([row.weights for row in rows]).astype(float)
    return sparse.csr_array(
        (weights, np.concatenate([row.lines for row in rows]), starts), (len(rows), lines)
    )


def most_supply(data: GridData, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Return [period]: the most MW that all the buses can feed into the lines, within the columns' bounds."""
    no_limits = np.zeros(data.load.size)
    _, most = Rows(data.injection, no_limits, no_limits).reach(lower, upper)
    net = most.reshape(data.load.T.shape).T + data.shed_max - data.load
    return np.asarray(net.clip(0).sum(axis=0))


class NetworkForm(ABC):
    """States the flows, the shed load and the surplus. The `Grid` has the balance of each island."""

    bounds_flows = False
    """Whether the hard limits of the intact network are bounds of columns, so that they need no rows."""
    most_new_limits: int
    """The most violated limits of one period that a round brings in."""
    nearly: float
    """A limit that is violated in one period is also watched where it is loaded past this share."""

    @abstractmethod
    def copy(self) -> "NetworkForm":
        """Return a copy that can be given more rows without changing this object."""

    @abstractmethod
    def express(self, t: int, rows: Sequence[FlowRow], growth: Growth) -> np.ndarray:
        """Add these rows of period t with the entries of their flows, and return their numbers."""

    def refine(self, x: np.ndarray, duals: np.ndarray | None, periods: range, growth: Growth) -> None:
        """Add the columns that x shows to be missing, if the form states the shed load only roughly."""
        return

    @abstractmethod
    def relief(self, x: np.ndarray, sign: int) -> np.ndarray:
        """Return [bus, period]: the shed load if `sign` is 1, or the surplus if it is -1."""

    @abstractmethod
    def relief_entries(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the entries of the shed load and the surplus in [period x bus, column], as three arrays.

        Those are their rows, their columns and their values.
        """

    @abstractmethod
    def shed_columns(self) -> list[int]:
        """Return the columns that stand for shed load."""

    @abstractmethod
    def congestion_prices(self, duals: np.ndarray) -> np.ndarray:
        """Return [bus, period]: the bus's price less its island's. Rows past the end of `duals` have none."""
