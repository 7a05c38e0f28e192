"""Which period and which device a Pyomo variable belongs to, whoever declared it."""

from typing import Any, NamedTuple

from pyomo.core import Var
from pyomo.core.base.component_namer import index_repr

from guc_pyomo.components.registry import present
from guc_pyomo.problem.source import Source
from guc_pyomo.validator.reserves import EDIT

Device = tuple[str, str]
"""A table of the case and a name in it. A modeler's own device has the table EDIT."""
NO_DEVICE = (EDIT, "")


def is_added(source: Source, component: Any) -> bool:
    """Return whether the modeler made this Pyomo component, and not `build_model` or `decompose`."""
    in_coupling = getattr(component.parent_block(), "local_name", "") == "duplication" and source.unit_models
    return not (in_coupling or source.unit_origin.built(component) or source.model.origin.built(component))


def added_name(source: Source, variable: Any) -> str:
    """Return the name of the device that a modeler's variable stands for: its block's, or else its own."""
    home = variable.parent_block()
    has_own_block = home.parent_block() is not None and is_added(source, home.parent_component())
    return str((home if has_own_block else variable.parent_component()).name)


class DeviceFinder:
    """Tells the device of a block or of a variable."""

    def __init__(self, source: Source) -> None:
        self._source = source
        components = present(source.model.origin.case)
        self._tables = {c.family: c.table for c in components if c.variables and c.table != "lines"}
        self._tables["management"] = "thermal"
        self._known: dict[int, Device] = {}

    def of_block(self, block: Any) -> Device:
        while block is not None and block.parent_block() is not None:
            component = block.parent_component()
            if component.local_name in self._tables and not is_added(self._source, component):
                return self._tables[component.local_name], str(block.index())
            block = block.parent_block()
        return NO_DEVICE

    def of_variable(self, variable: Any) -> Device:
        component = variable.parent_component()
        if id(component) not in self._known:
            device = self.of_block(variable.parent_block())
            if device == NO_DEVICE and is_added(self._source, component):
                device = EDIT, added_name(self._source, variable)
            self._known[id(component)] = device
        return self._known[id(component)]

    def of_term(self, variables: tuple[Any, ...]) -> Device:
        """Return the one device that these variables belong to. A modeler's own device comes first."""
        devices = set(map(self.of_variable, variables))
        added = {device for device in devices if device[0] == EDIT}
        candidates = added or devices
        return candidates.pop() if len(candidates) == 1 else NO_DEVICE


class Path(NamedTuple):
    """The way from a model to a variable or a constraint, by which another model's twin of it is found."""

    steps: tuple[tuple[str, tuple[Any, ...], int | None], ...]
    """For each block, and then for the member: the name, the index, and the place of any period in that."""

    def shifted(self, periods: int) -> "Path":
        return Path(
            tuple(
                (name, tuple(part + periods if k == place else part for k, part in enumerate(index)), place)
                for name, index, place in self.steps
            )
        )

    def find(self, model: Any) -> Any:
        """Return the model's member, or None if it has none."""
        holder = model
        for name, index, _ in self.steps:
            key = index[0] if len(index) == 1 else index
            if (component := holder.component(name)) is None or key not in component:
                return None
            holder = component[key]
        return holder

    def name_and_index(self) -> tuple[str, str]:
        """Return the member's name and index, as a result's tables write them."""
        *blocks, (name, index, _) = self.steps
        holders = [block + ("" if own == (None,) else index_repr(own)) for block, own, _ in blocks]
        return ".".join([*holders, name]), "" if index == (None,) else ",".join(map(str, index))


class PeriodFinder:
    """Tells the period of a variable or a constraint from its index, or that of a block which holds it."""

    def __init__(self, source: Source, kept: int | None = None) -> None:
        """An index that runs over the first `kept` periods is recognised too."""
        self._source = source
        self._count = len(source.model.periods)
        self._kept = kept or self._count
        self._sets = [root.periods for root in source.roots if root.component("periods") is not None]
        self._positions: dict[tuple[int, bool], int | None] = {}

    def __call__(self, member: Any) -> int | None:
        """Return the period, counted from 1, or None if it has none."""
        place = self.place(member)
        return None if place is None else int(_as_tuple(place[0].index())[place[1]])

    def path(self, member: Any) -> "Path":
        """Return the way from the model to a member."""
        dated, position = self.place(member) or (None, 0)
        steps = []
        while member is not self._source.model and member.parent_block() is not None:
            name = member.parent_component().local_name
            index = _as_tuple(member.index())
            steps.append((name, index, position % len(index) if member is dated else None))
            member = member.parent_block()
        return Path(tuple(reversed(steps)))

    def place(self, member: Any) -> tuple[Any, int] | None:
        """Return the member or the block whose index holds the period, and the period's position in it."""
        # An index made of model.periods itself is surer than one that only has the same numbers.
        for by_numbers in (False, True):
            holder = member
            while holder is not self._source.model and holder.parent_block() is not None:
                component = holder.parent_component()
                if (key := (id(component), by_numbers)) not in self._positions:
                    self._positions[key] = self._position(component, by_numbers)
                if (position := self._positions[key]) is not None:
                    return holder, position
                holder = holder.parent_block()
        return None

    def _position(self, component: Any, by_numbers: bool) -> int | None:
        """Which part of the component's index is the period."""
        if not component.is_indexed():
            return None
        if not is_added(self._source, component):
            return -1 if component.ctype is Var else None
        if not by_numbers:
            position = 0
            for subset in component.index_set().subsets():
                if any(subset is periods for periods in self._sets):
                    return position
                position += subset.dimen if isinstance(subset.dimen, int) else 1
            return None
        if type(component).__name__.endswith("List"):  # its index only counts its members
            return None
        ends = [(a, b) for end in (self._count, self._kept) for a, b in ((1, end), (2, end), (1, end - 1))]
        spans = [set(range(a, b + 1)) for a, b in ends]
        parts = list(zip(*map(_as_tuple, component), strict=False))
        return next((k for k in reversed(range(len(parts))) if set(parts[k]) in spans), None)


def _as_tuple(index: Any) -> tuple[Any, ...]:
    return index if isinstance(index, tuple) else (index,)
