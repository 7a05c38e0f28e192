"""Compile many cases that differ only in some series, such as scenarios, from one Pyomo model."""

from collections.abc import Collection
from dataclasses import replace
from functools import cached_property

from guc_pyomo.case import Case
from guc_pyomo.components.parameters import Parameter
from guc_pyomo.components.registry import outside_components, present
from guc_pyomo.problem.binding import SharedModel
from guc_pyomo.problem.compile.from_case import UnfinishedProblem, compile_case, draft_of
from guc_pyomo.problem.compile.parameters import ParameterPlaces
from guc_pyomo.problem.compile.thresholds import LazyThresholds
from guc_pyomo.problem.network.data import with_load_of
from guc_pyomo.problem.problem import Problem
from guc_pyomo.processes.clock import Clock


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
        # An outside component may have built any of the case's series into its rows.
        if not set(components).isdisjoint(outside_components()):
            return compile_case(case, clock, self._thresholds)
        if not self._varying <= {name for component in components for name in component.parameter_series}:
            return compile_case(case, clock, self._thresholds)
        shape = tuple(component.shape_of_model(case) for component in components)
        if shape not in self._templates:
            self._templates[shape] = _Template(draft_of(case, clock, self._thresholds), self._varying)
        return self._templates[shape].problem(case, self._thresholds)


class _Template:
    """One case as far as it can be compiled before the values of its parameters matter."""

    def __init__(self, draft: UnfinishedProblem, varying: set[str]) -> None:
        self._case = draft.problem.case
        self._varying = varying
        binding = replace(draft.problem.binding, shared=SharedModel(self._case))
        self._draft = draft._replace(problem=replace(draft.problem, binding=binding))

    @cached_property
    def _places(self) -> ParameterPlaces:
        return ParameterPlaces(self._draft.problem, self._varying_parameters(self._case))

    def _varying_parameters(self, case: Case) -> list[Parameter]:
        model = self._draft.problem.binding.model
        components = (c for c in present(case) if self._varying.intersection(c.parameter_series))
        return [parameter for component in components for parameter in component.parameters(model, case)]

    def problem(self, case: Case, thresholds: LazyThresholds) -> Problem:
        draft = self._draft
        if case is not self._case:
            by_param = {id(p.param): p for p in (*draft.problem.parameters, *self._varying_parameters(case))}
            problem = replace(draft.problem, case=case, parameters=tuple(by_param.values()))
            problem.store_parameters()
            draft = draft._replace(
                problem=replace(problem, system=self._places.system()),
                network=None if draft.network is None else with_load_of(draft.network, case),
            )
        return draft.finished(thresholds)
