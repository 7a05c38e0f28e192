"""The record that a built model keeps of its case, so that a solve can find what a modeler has changed."""

from typing import Any

from pyomo.core.base.block import BlockData

from guc_pyomo.case import Case
from guc_pyomo.components.connections import Factor
from guc_pyomo.components.hydro.plant import plants_of
from guc_pyomo.components.snapshot import Snapshot
from guc_pyomo.components.thermal.from_case import units_of


class Origin(Snapshot):
    """Kept as `model.origin`."""

    def __init__(
        self, model: BlockData, case: Case, injections: list[tuple[str, Any, Factor]], lazy_security: bool
    ) -> None:
        super().__init__(model)
        self.case = case
        self.units = units_of(case)
        self.plants = plants_of(case)
        self.injections = injections
        self.lazy_security = lazy_security
        """The case has contingencies that the model does not state."""
        self.last_solve: Any = None
        """What a solve keeps for the next one."""
