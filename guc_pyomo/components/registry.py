"""The components in use: those built in, and those that a modeler has registered."""

import re
from collections.abc import Iterable
from functools import lru_cache

from guc_pyomo.components.candidates import Candidates
from guc_pyomo.components.component import Component
from guc_pyomo.components.constraints.component import Constraints
from guc_pyomo.components.demands import Demands
from guc_pyomo.components.fuels import Fuels
from guc_pyomo.components.hydro.component import Hydro
from guc_pyomo.components.hydro.future_cost import FutureCost
from guc_pyomo.components.hydro.turbines import Turbines
from guc_pyomo.components.levels import LevelKind
from guc_pyomo.components.links import Links
from guc_pyomo.components.markets import Markets
from guc_pyomo.components.network.component import Network
from guc_pyomo.components.renewables import Renewables
from guc_pyomo.components.reserves.component import Reserves
from guc_pyomo.components.storage import Storage
from guc_pyomo.components.thermal.component import Thermal
from guc_pyomo.components.thermal.configurations import Configurations
from guc_pyomo.components.thermal.trajectories import TrajectoryTable
from guc_pyomo.data.case import CaseData
from guc_pyomo.tables.schema import Records

_DEVICES: tuple[Component, ...] = (
    Thermal(),
    TrajectoryTable(),
    Configurations(),
    Fuels(),
    Hydro(),
    Turbines(),
    FutureCost(),
    Candidates(),  # after the units, which it limits, and before the devices that use its sizes
    Renewables(),
    Storage(),
    Demands(),
    Links(),
    Markets(),
)
_SYSTEM: tuple[Component, ...] = (Network(), Reserves(), Constraints())
"""These come last, since they gather what the devices inject and offer."""
_RESERVED = """
    after available case column constraints cost costs currency edited format gap has history injections
    limits management message method multipliers name names origin outages period_limits periods plot
    price_divisors replace report seconds settings status summary tables timestamps uplift values variables
    warnings window windows write
"""
_outside: dict[str, Component] = {}


def registered() -> tuple[Component, ...]:
    """An outside component may have a name that format 3 came to use. It then replaces the built-in one."""
    if not _outside:
        return (*_DEVICES, *_SYSTEM)
    return _with_outside(tuple(_outside.values()))


@lru_cache(maxsize=4)
def _with_outside(outside: tuple[Component, ...]) -> tuple[Component, ...]:
    taken = {name for component in outside for name in _names(component)}
    devices, system = (
        [c for c in part if c.since < 3 or not taken & _names(c)] for part in (_DEVICES, _SYSTEM)
    )
    return (*devices, *outside, *system)


def level_kinds(case: CaseData) -> list[LevelKind]:
    """Return the kinds of level that the case's devices hold."""
    return [kind for c in present(case) if case.has(c.table) and (kind := c.levels()) is not None]


def outside_components() -> tuple[Component, ...]:
    return tuple(_outside.values())


def present(case: CaseData) -> list[Component]:
    """The components that take part in this case."""
    return [component for component in registered() if component.always or case.has(component.table)]


def register(component: Component | type[Component]) -> Component:
    """Add a kind of device to cases, models and results. It replaces an earlier one of the same name.

    Args:
        component: A subclass of `Component`, or an instance of one.

    Returns:
        The instance that is registered.

    Examples:
        >>> class Heaters(guc.Component):
        ...     name, device = "heaters", "heater"
        ...     columns = (guc.Column("power_max", "MW", required=True),)
        ...     def build(self, model, case, system): ...  # add a Pyomo block for each heater
        ...     def check(self, case, result, audit): ...  # test a schedule, and return its cost
        >>> heaters = guc.register(Heaters)
        >>> guc.unregister(heaters)
    """
    component = component() if isinstance(component, type) else component
    if not isinstance(component, Component):
        raise TypeError(f"register takes a Component, not {type(component).__name__}")
    lacking = [
        name for name in ("build", "check") if getattr(type(component), name) is getattr(Component, name)
    ]
    if not hasattr(component, "name") or lacking:
        raise TypeError(f"{type(component).__name__} has to define {' and '.join(lacking) or 'name'}")
    others = [other for other in (*_DEVICES, *_SYSTEM) if other.since < 3]
    others += [other for name, other in _outside.items() if name != component.name]
    taken = {name for other in others for name in _names(other)} | set(_RESERVED.split())
    for name in sorted(_names(component)):
        if name in taken or not re.fullmatch("[a-z][a-z0-9_]*", name):
            cause = "is taken" if name in taken else "must be lower-case letters, digits and underscores"
            raise ValueError(f"{type(component).__name__} cannot be registered: the name {name!r} {cause}")
    _outside[component.name] = component
    return component


def unregister(component: Component | type[Component] | str) -> None:
    """Take away a kind of device that `register` added.

    Args:
        component: The component, its class, or its name.

    Examples:
        >>> guc.unregister("heaters")
        Traceback (most recent call last):
        ValueError: no outside component named 'heaters' is registered
    """
    name = component if isinstance(component, str) else component.name
    if _outside.pop(name, None) is None:
        raise ValueError(f"no outside component named {name!r} is registered")


def register_missing(components: Iterable[Component]) -> None:
    for component in components:
        if component.name not in _outside:
            register(component)


def _names(component: Component) -> set[str]:
    tables = component.tables()
    by_period = (
        f"{table}_{column.name}"
        for table, schema in tables.items()
        if isinstance(schema, Records)
        for column in schema.by_period
    )
    return {component.name, component.family, component.kind, *tables, *by_period, *component.outputs()}
