"""Where devices join the system: the power that they inject, and the reserve that they offer."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from guc_pyomo.tables.schema import SYSTEM_BUS

Factor = float | tuple[float, ...]
"""One number, or one for each period."""


class Offer(NamedTuple):
    table: str
    device: str
    direction: str
    limits: Callable[[int], Sequence[Any]]
    size: Any
    """As `Connections.size`."""


class Connections:
    def __init__(self, has_network: bool, has_unit_arrays: bool = False, defers: bool = False) -> None:
        self.has_unit_arrays = has_unit_arrays
        """Whether arrays stand in for the thermal units on the DP, so that only the others get blocks."""
        self.defers = defers
        """Whether the rows that a solve may never need are stated only when something reads them."""
        self.injections: list[tuple[str, Any, Factor]] = []
        self.offers: list[Offer] = []
        self.flow_sums: list[tuple[dict[int, float], Any]] = []
        """Where the network has no block: the weights of some lines, and the variable for that sum of
        flows."""
        self.units: Any = None
        """The thermal units' variables, once `unit_terms` has been asked for them."""
        self.sizes: dict[tuple[str, str], Any] = {}
        """By table and device: the variable for the size of each candidate."""
        self._has_network = has_network
        self._at: dict[str, list[tuple[Any, Factor]]] = defaultdict(list)

    def inject(self, bus: str, variable: Any, factor: float | np.ndarray = 1.0) -> None:
        """factor x variable[t] MW enter at the bus. The factor may be an array by period.

        On one node, any bus is that node.
        """
        bus = bus if self._has_network else SYSTEM_BUS
        factors = np.ravel(factor).astype(float).tolist()
        simplest = factors[0] if len(set(factors)) == 1 else tuple(factors)
        self.injections.append((bus, variable, simplest))
        self._at[bus].append((variable, simplest))

    def size(self, table: str, device: str) -> Any:
        """Return what multiplies a device's limits: a variable if it is a candidate, and otherwise 1."""
        return self.sizes.get((table, device), 1)

    def offer_reserve(
        self, table: str, device: str, direction: str, limits: Callable[[int], Sequence[Any]]
    ) -> None:
        """`limits(t)` lists numbers and linear expressions, never negative, that cap the device's total."""
        if direction not in ("up", "down"):
            raise ValueError(f'a reserve is "up" or "down", not {direction!r}')
        self.offers.append(Offer(table, device, direction, limits, self.size(table, device)))

    def sum_of_flows(self, model: Any, weights: dict[int, float]) -> list[Any]:
        """By period, a variable that the lazy network will set to the weighted sum of these lines' flows."""
        from pyomo.core import Var

        model.add_component(f"sum_of_flows_{len(self.flow_sums) + 1}", variable := Var(model.periods))
        self.flow_sums.append((weights, variable))
        return list(variable.values())

    def supply(self, bus: str, t: int) -> list[Any]:
        terms = ((v[t], f if isinstance(f, float) else f[t - 1]) for v, f in self._at[bus])
        return [variable if factor == 1 else factor * variable for variable, factor in terms]
