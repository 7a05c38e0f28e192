"""Compile many cases from one Pyomo model: scenarios, or one window of a horizon after another."""

from collections import deque
from collections.abc import Collection
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import pandas as pd

from guc_pyomo.case import Case
from guc_pyomo.components.candidates import has_candidates
from guc_pyomo.components.parameters import Parameter
from guc_pyomo.components.registry import outside_components, present
from guc_pyomo.components.thermal.fleet import Fleet
from guc_pyomo.components.thermal.from_case import units_of
from guc_pyomo.components.thermal.state import STATE
from guc_pyomo.components.thermal.terms import as_blocks_see
from guc_pyomo.data.case import attribute
from guc_pyomo.problem.binding import SharedModel
from guc_pyomo.problem.compile.from_case import UnfinishedProblem, compile_case, draft_of, with_fleet
from guc_pyomo.problem.compile.parameters import ParameterPlaces, flat_values
from guc_pyomo.problem.compile.thresholds import LazyThresholds
from guc_pyomo.problem.network.data import with_load_of
from guc_pyomo.problem.problem import Problem
from guc_pyomo.processes.clock import Clock

_KEPT = 2
"""How many models a WindowCompiler keeps."""


class CaseCompiler:
    """Gives the Problem that `compile_case` would, and is several times faster where it can reuse a model.

    Its Problems then share that model, so they must all be used in one thread.
    """

    def __init__(self, thresholds: LazyThresholds, varying: Collection[str]) -> None:
        """`varying` names the tables in which the cases may differ. All the others have to be equal."""
        self._thresholds = thresholds
        self._varying = set(varying)
        self._templates: dict[tuple[object, ...], _Template] = {}

    def compile(self, case: Case, clock: Clock) -> Problem:
        components = list(present(case))
        # An outside component may have built any of the case's series into its rows, as candidates have.
        if has_candidates(case) or not set(components).isdisjoint(outside_components()):
            return compile_case(case, clock, self._thresholds)
        if not self._varying <= {name for component in components for name in component.parameter_series}:
            return compile_case(case, clock, self._thresholds)
        shape = tuple(component.shape_of_model(case) for component in components)
        if shape not in self._templates:
            self._templates[shape] = _Template(draft_of(case, clock, self._thresholds), self._varying)
        return self._templates[shape].problem(case, self._thresholds)


class WindowCompiler:
    """As `CaseCompiler`, for windows that may differ in anything. It finds out which can share a model.

    Those differ only in their parameters' series and in their state.
    """

    def __init__(self, thresholds: LazyThresholds) -> None:
        self._thresholds = thresholds
        self._templates = deque[_Template](maxlen=_KEPT)
        self._last: _Template | None = None

    def compile(self, case: Case, clock: Clock) -> Problem:
        self._last = None
        components = list(present(case))
        fleet = Fleet(units_of(case), case.n_periods)
        if not set(components).isdisjoint(outside_components()) or None in map(as_blocks_see, fleet.units):
            return compile_case(case, clock, self._thresholds)
        template = next((each for each in self._templates if each.fits(case, fleet)), None)
        if template is None:
            draft = draft_of(case, clock, self._thresholds)
            if draft.problem.system.terms or draft.declared:
                return draft.finished(self._thresholds)
            self._templates.appendleft(template := _Template(draft, None))
        self._last = template
        return template.problem(case, self._thresholds, fleet)

    def last_places(self) -> ParameterPlaces | None:
        """Return the places of the last Problem's parameters, if its model may be shared."""
        return None if self._last is None else self._last.places


class WindowCase(NamedTuple):
    """A case to solve, with the compiler that has compiled the windows before it."""

    case: Case
    compiler: WindowCompiler


class _Template:
    """One case as far as it can be compiled before the values of its parameters matter."""

    def __init__(self, draft: UnfinishedProblem, varying: set[str] | None) -> None:
        """`varying` names the tables that may differ. With None, any parameter may."""
        self._case = draft.problem.case
        self._varying = varying
        binding = draft.problem.binding
        binding = replace(binding, shared=SharedModel(self._case, binding.reader))
        self._draft = draft._replace(problem=replace(draft.problem, binding=binding))

    @cached_property
    def places(self) -> ParameterPlaces:
        self._draft.problem.store_parameters()
        return ParameterPlaces(self._draft.problem, self._varying_parameters(self._case))

    def _varying_parameters(self, case: Case) -> list[Parameter]:
        model = self._draft.problem.binding.model
        varying = self._varying
        components = (c for c in present(case) if varying is None or varying.intersection(c.parameter_series))
        return [parameter for component in components for parameter in component.parameters(model, case)]

    def fits(self, case: Case, fleet: Fleet) -> bool:
        """Return whether the model serves another window, whose units are in `fleet`."""
        own = self._draft.problem.binding.fleet
        components = list(present(case))
        return (
            own.shape == fleet.shape
            and list(map(as_blocks_see, own.units)) == list(map(as_blocks_see, fleet.units))
            and _are_alike(case, self._case)
            and all(c.shape_of_model(case) == c.shape_of_model(self._case) for c in components)
        )

    def problem(self, case: Case, thresholds: LazyThresholds, fleet: Fleet | None = None) -> Problem:
        draft = self._draft
        if case is not self._case:
            varying = self._varying_parameters(case)
            system = self.places.system(draft.problem.system, flat_values(varying))
            assert system is not None  # no row has been left out yet
            by_param = {id(p.param): p for p in (*draft.problem.parameters, *varying)}
            problem = replace(draft.problem, case=case, system=system, parameters=tuple(by_param.values()))
            problem = problem if fleet is None else with_fleet(problem, fleet)
            problem.store_parameters()
            network = None if draft.network is None else with_load_of(draft.network, case)
            draft = draft._replace(problem=problem, network=network)
        return draft.finished(thresholds)


def _are_alike(case: Case, other: Case) -> bool:
    """Return whether two cases differ only in their times, their state and the series of their parameters."""
    components = list(present(case))
    free = {attribute(name) for component in components for name in component.parameter_series}
    free |= {"timestamps", "warnings", attribute("thermal.commitment")}
    states = {component.table: component.state_columns for component in components} | {"thermal": STATE}
    for name in (vars(case).keys() | vars(other).keys()) - free:
        ours = getattr(case, name, None)
        theirs = getattr(other, name, None)
        if isinstance(ours, pd.DataFrame) and isinstance(theirs, pd.DataFrame):
            state = list(states.get(name, ()))
            if not ours.drop(columns=state, errors="ignore").equals(
                theirs.drop(columns=state, errors="ignore")
            ):
                return False
        elif type(ours) is not type(theirs) or ours != theirs:
            return False
    return case.bus_names == other.bus_names
