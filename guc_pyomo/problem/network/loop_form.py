"""The network by loops: a column for each flow, a balance at each bus, and Kirchhoff's law round each loop.

Its rows are short, and its size does not depend on how many lines bind. So it is the form for a congested
grid. Each island keeps its own balance, which takes the place of the balance of its first bus. The other
balances and the loops then determine the flows, and the LP solver may eliminate them (`solvers/sifting.py`).
"""

from collections.abc import Sequence
from math import inf

import numpy as np
from scipy import sparse

from guc_pyomo.components.network.factors import Topology
from guc_pyomo.problem.network.form import FlowRow, GridData, NetworkForm, weights_of
from guc_pyomo.problem.network.shift_form import ShiftFactorForm
from guc_pyomo.solvers.elimination import Blocks, Elimination
from guc_pyomo.solvers.growth import Growth
from guc_pyomo.solvers.program import Program

NONE = -1
"""In an array of rows' or columns' numbers: there is no such row or column."""


class LoopForm(NetworkForm):
    bounds_flows = True
    most_new_limits = 100
    nearly = 0.9

    def __init__(
        self,
        data: GridData,
        islands: np.ndarray,
        earlier: ShiftFactorForm,
        supply: np.ndarray,
        growth: Growth,
    ) -> None:
        """`islands` is [bus, period]: the row of its island. `supply` is from `most_supply`."""
        self._data = data
        self._earlier = earlier
        """Schedules that were found before the change of form have their shed load in its pools."""
        growth.retired += earlier.pool_columns()
        self._flows = np.full(data.lines.capacity.shape, NONE)
        self._balances = np.full(data.load.shape, NONE)
        self._reliefs = {sign: np.full(data.load.shape, NONE) for sign in (1, -1)}
        for t in range(data.load.shape[1]):
            self._add_relief(t, 1, data.shed_max[:, t], data.shed_price, islands, growth)
            # No bus can dump more than all of them supply. A finite bound keeps the safe bounds finite.
            most = np.minimum(data.surplus_max[:, t], supply[t] + 1.0)
            self._add_relief(t, -1, most, data.surplus_price, islands, growth)
        sets = [
            self._add_equations(periods, topology, supply, growth)
            for periods, topology in data.lines.topologies
            if topology.in_service.any()
        ]
        growth.elimination = Elimination(sets) if sets else None

    def _add_equations(
        self, periods: np.ndarray, topology: Topology, supply: np.ndarray, growth: Growth
    ) -> Blocks:
        """Add the flows, the balances and the loops of the periods that have this topology."""
        data = self._data
        lines = data.lines
        present = np.flatnonzero(topology.in_service)
        buses = topology.other_buses
        loops, levels = lines.loops(topology)
        matrix = sparse.vstack([-topology.incidence.T.tocsr()[buses], loops], "csr")[:, present].tocoo()
        is_hard = np.isnan(lines.overload_price[present])
        names = [f"balance[{lines.bus_names[bus]}" for bus in buses]
        names += [f"kirchhoff[{k}" for k in range(len(levels))]
        rows = []
        for t, reach in zip(periods.tolist(), topology.largest_flows(supply[periods]).tolist(), strict=True):
            limits = np.minimum(np.where(is_hard, lines.capacity[present, t], inf), reach + 1.0)
            flows = self._flows[present, t] = growth.columns(-limits, limits, 0.0, t)
            own = growth.equations([f"{name},{t + 1}]" for name in names], np.r_[data.load[buses, t], levels])
            self._balances[buses, t] = own[: len(buses)]
            injections = data.injections_in(t)[buses].tocoo()
            growth.enter(own[injections.row], injections.col, injections.data)
            for sign, columns in self._reliefs.items():
                has_one = np.flatnonzero(columns[buses, t] != NONE)
                growth.enter(own[has_one], columns[buses[has_one], t], sign)
            growth.enter(own[matrix.row], flows[matrix.col], matrix.data)
            rows.append(own)
        return Blocks(matrix, np.array(rows), self._flows[np.ix_(present, periods)].T)

    def _add_relief(
        self, t: int, sign: int, most: np.ndarray, price: float, islands: np.ndarray, growth: Growth
    ) -> None:
        """Add a column for the shed load, or the surplus, of each bus that may have some."""
        buses = np.flatnonzero(most > 0)
        columns = self._reliefs[sign][buses, t] = growth.columns(0.0, most[buses], price, t)
        growth.enter(islands[buses, t], columns, sign)

    def copy(self) -> "LoopForm":
        return self  # nothing in it changes

    def express(self, t: int, rows: Sequence[FlowRow], growth: Growth) -> np.ndarray:
        numbers = np.array([growth.row(row.label, -inf, row.limit) for row in rows])
        self.enter(t, rows, numbers, growth)
        return numbers

    def enter(self, t: int, rows: Sequence[FlowRow], numbers: np.ndarray, growth: Growth) -> None:
        """Give the rows with these numbers the entries of their flows."""
        entries = weights_of(rows, len(self._flows)).tocoo()
        columns = self._flows[entries.col, t]
        is_present = columns != NONE
        growth.enter(numbers[entries.row[is_present]], columns[is_present], entries.data[is_present])

    def relief(self, x: np.ndarray, sign: int) -> np.ndarray:
        return np.asarray(self._earlier.relief(x, sign) + _at(x, self._reliefs[sign]).clip(0))

    def relief_entries(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        columns = np.array([each.T.ravel() for each in self._reliefs.values()])
        kinds, rows = np.nonzero(columns != NONE)
        return rows, columns[kinds, rows], np.array(list(self._reliefs), float)[kinds]

    def shed_columns(self) -> list[int]:
        shed = self._reliefs[1]
        return [*shed[shed != NONE].tolist()]

    def congestion_prices(self, duals: np.ndarray) -> np.ndarray:
        return _at(duals, self._balances)

    def bound_prices(self, system: Program, duals: np.ndarray) -> np.ndarray:
        """Return [line, period]: what one more MW of a flow's bound would save."""
        return np.abs(_at(duals @ system.rows.matrix, self._flows))


def _at(values: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Return the values with these numbers. NONE, and a number past the end, give zero."""
    return np.asarray(np.append(values, 0.0)[np.minimum(numbers, len(values))])
