"""Where devices join the system: the power that they inject, and the reserve that they offer."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from guc_pyomo.tables.schema import SYSTEM_BUS


class Offer(NamedTuple):
    table: str
    device: str
    direction: str
    limits: Callable[[int], Sequence[Any]]


class Connections:
    def __init__(self, has_network: bool) -> None:
        self.injections: list[tuple[str, Any, float]] = []
        self.offers: list[Offer] = []
        self._has_network = has_network
        self._at: dict[str, list[tuple[Any, float]]] = defaultdict(list)

    def inject(self, bus: str, variable: Any, factor: float = 1.0) -> None:
        """factor x variable[t] MW enter at the bus. On one node, any bus is that node."""
        bus = bus if self._has_network else SYSTEM_BUS
        self.injections.append((bus, variable, float(factor)))
        self._at[bus].append((variable, float(factor)))

    def offer_reserve(
        self, table: str, device: str, direction: str, limits: Callable[[int], Sequence[Any]]
    ) -> None:
        """`limits(t)` lists numbers and linear expressions, never negative, that cap the device's total."""
        if direction not in ("up", "down"):
            raise ValueError(f'a reserve is "up" or "down", not {direction!r}')
        self.offers.append(Offer(table, device, direction, limits))

    def supply(self, bus: str, t: int) -> list[Any]:
        return [variable[t] if factor == 1 else factor * variable[t] for variable, factor in self._at[bus]]
