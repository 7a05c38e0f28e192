"""A component's part of the Pyomo model."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any, ClassVar

from guc_pyomo.components.base.tables import ComponentTables
from guc_pyomo.components.connections import Connections
from guc_pyomo.components.limits import Bound, Row
from guc_pyomo.components.parameters import Parameter
from guc_pyomo.data.case import CaseData
from guc_pyomo.subproblems.declared import Subproblem


class ComponentModel(ComponentTables):
    """How a kind of device is stated as Pyomo blocks, and what the solvers may know of them."""

    parameter_series: ClassVar[tuple[str, ...]] = ()
    """The tables of a case that enter the model only through `parameters` and `shape_of_model`."""
    state_columns: ClassVar[tuple[str, ...]] = ()
    """Likewise, the columns of its own table in which one window of a horizon differs from the next."""

    def build(self, model: Any, case: CaseData, system: Connections) -> None:
        """Add `model.<family>`, a block for each device, and connect them. A block's `cost` is minimised."""
        raise NotImplementedError

    def parameters(self, model: Any, case: CaseData) -> list[Parameter]:
        """Return the mutable Params that `parameter_series` feed, with this case's values."""
        return []

    def shape_of_model(self, case: CaseData) -> Hashable:
        """Return what `parameter_series` decide besides the Params' values, such as which variables exist."""
        return None

    def modes(self, model: Any) -> list[tuple[Any, Any, Any]]:
        """Vars by period: a binary, one that may be positive when it is 1, and one when it is 0."""
        return []

    def complete(self, model: Any) -> None:
        """Set the variables that no result table holds, from the values of the others."""

    def subproblems(self, model: Any, case: CaseData) -> Iterable[Subproblem]:
        """The devices to solve alone at given prices. The others stay in the system, and so in every LP."""
        return ()

    def limits(self, model: Any, case: CaseData) -> Iterable[Row | Bound]:
        """The constraints and bounds that may be to blame for an infeasible case."""
        return ()
