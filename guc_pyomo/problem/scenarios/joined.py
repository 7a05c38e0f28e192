"""The extensive form: all the scenarios as one Problem, on which the ordinary algorithms run.

Each scenario keeps its own columns and rows. A *tie* is a further row, which makes one scenario's first-stage
column equal to that of the first scenario that has it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from guc_pyomo.problem.assembly import assemble
from guc_pyomo.problem.binding import Binding
from guc_pyomo.problem.columns import FirstStage
from guc_pyomo.problem.edit_record import EditRecord
from guc_pyomo.problem.judge import judge
from guc_pyomo.problem.lazy import Accuracy
from guc_pyomo.problem.network.placed_grid import PlacedGrid
from guc_pyomo.problem.problem import Problem
from guc_pyomo.problem.scenarios.groups import ScenarioGroup, ScenarioLazyRows
from guc_pyomo.problem.scenarios.judge import judge_scenarios, unit_states
from guc_pyomo.problem.scenarios.two_stage import TwoStageProblem
from guc_pyomo.problem.source import Source
from guc_pyomo.problem.subproblems import Subproblems
from guc_pyomo.processes.clock import Clock
from guc_pyomo.solvers.joining import extended_places, joined_program, moved_terms
from guc_pyomo.solvers.nonlinear.envelope import Reformulation
from guc_pyomo.solvers.program import CostParts, Program, Rows
from guc_pyomo.subproblems.group import Group, OutputRange
from guc_pyomo.validator.audit import Validation


class Ties(NamedTuple):
    """For each tie: x[copy] = factor x[original]."""

    copy: np.ndarray
    original: np.ndarray
    factor: np.ndarray

    def rows(self) -> Rows:
        return Rows.of([(self.copy, 1.0), (self.original, -self.factor)], 0.0, 0.0)


class Places(NamedTuple):
    """Where each scenario's columns and system rows lie in the joined Problem, whose first rows are ties."""

    columns: tuple[np.ndarray, ...]
    rows: tuple[np.ndarray, ...]
    width: int
    height: int

    def extended(self, programs: Sequence[Program]) -> "Places":
        """Return places for these longer programs. Their further columns and rows come after all others."""
        columns, width = extended_places(self.columns, [p.width for p in programs], self.width)
        rows, height = extended_places(self.rows, [p.rows.size for p in programs], self.height)
        return Places(columns, rows, width, height)

    def joined(self, programs: Sequence[Program], weights: np.ndarray, ties: Ties) -> Program:
        program = joined_program(programs, weights.tolist(), self.columns, self.width)
        rows = Rows.stack([ties.rows(), program.rows], self.width)
        order = np.argsort(np.concatenate([np.arange(len(ties.copy)), *self.rows]))
        part = np.zeros(self.width, np.int32)
        for k, columns in enumerate(self.columns):
            part[columns] = k
        offsets = weights * [own.offset for own in programs]
        return program.replace(rows=rows.take(order), cost_parts=CostParts(part, offsets))


@dataclass(frozen=True, kw_only=True)
class JoinedProblem(Problem):
    whole: TwoStageProblem = field(repr=False)
    parts: tuple[Problem, ...]
    """The scenarios' own Problems, with the lazy rows that have come in so far."""
    places: Places
    ties: Ties

    @property
    def weights(self) -> np.ndarray:
        return self.whole.weights[: len(self.parts)]

    def split(self, x: np.ndarray) -> list[np.ndarray]:
        """Return each scenario's part of a solution."""
        x = self.padded(x)
        return [x[columns] for columns in self.places.columns]

    def split_duals(self, duals: np.ndarray) -> list[np.ndarray]:
        """Return each scenario's duals, for its own cost without its weight."""
        duals = np.pad(duals, (0, max(0, self.places.height - len(duals))))
        return [duals[rows] / weight for rows, weight in zip(self.places.rows, self.weights, strict=True)]

    def merged(self, solutions: Sequence[np.ndarray]) -> np.ndarray:
        """Return the solution that has these parts. A part may have fewer or more lazy columns."""
        x = np.zeros(self.system.width)
        for columns, own in zip(self.places.columns, solutions, strict=True):
            x[columns[: len(own)]] = own[: len(columns)]
        return x

    def objective(self, x: np.ndarray) -> float:
        if self.risk is None:
            return super().objective(x)
        return self.risk.value(
            [part.objective(own) for part, own in zip(self.parts, self.split(x), strict=True)]
        )

    def completed(self, x: np.ndarray) -> np.ndarray:
        x = self.padded(x)
        copy, original, factor = self.ties
        is_continuous = ~self.system.integer[copy]
        x[copy[is_continuous]] = (factor * x[original])[is_continuous]  # a solver keeps a tie only nearly
        return self.merged([part.completed(own) for part, own in zip(self.parts, self.split(x), strict=True)])

    @property
    def lossy_grids(self) -> list[PlacedGrid]:
        places = zip(self.parts, self.places.columns, self.places.rows, self.weights.tolist(), strict=True)
        return [
            placed._replace(columns=columns, rows=rows, weight=weight)
            for part, columns, rows, weight in places
            for placed in part.lossy_grids
        ]

    def tightened(
        self,
        x: np.ndarray,
        duals: np.ndarray | None = None,
        is_schedule: bool = False,
        accuracy: Accuracy = Accuracy(),  # noqa: B008
    ) -> Problem:
        own_duals = [None] * len(self.parts) if duals is None else self.split_duals(duals)
        parts = tuple(
            part.tightened(own_x, own, is_schedule, accuracy)
            for part, own_x, own in zip(self.parts, self.split(x), own_duals, strict=True)
        )
        if all(new is old for new, old in zip(parts, self.parts, strict=True)):
            return self
        systems = [part.system for part in parts]
        places = self.places.extended(systems)
        return replace(
            self,
            system=places.joined(systems, self.weights, self.ties),
            labels=(None,) * places.height,
            earlier_linking=self.linking,
            parts=parts,
            places=places,
        )


def join(whole: TwoStageProblem, parts: Sequence[Problem]) -> JoinedProblem:
    """Join the Problems of the first scenarios of a study, which as a rule are all of them."""
    parts = tuple(replace(part, dormant=np.zeros(0, int)) for part in parts)
    weights = whole.weights[: len(parts)]
    nothing = [np.zeros(0, int)] * len(parts)
    # The columns that were compiled come first, since a Problem's arrays by column cover only those.
    columns, width = extended_places(nothing, [part.subproblems.width for part in parts], 0)
    systems = [part.system for part in parts]
    columns, full_width = extended_places(columns, [system.width for system in systems], width)
    first_stage = _joined_first_stage(parts, columns)
    ties = _ties(first_stage)
    places = Places(columns, tuple(nothing), full_width, len(ties.copy)).extended(systems)
    return JoinedProblem(
        whole.case,
        places.joined(systems, weights, ties),
        (None,) * places.height,
        Subproblems(_groups(parts, weights), width, whole.case.n_periods),
        _binding(whole, parts),
        EditRecord(is_edited=whole.is_edited),
        lazy=(ScenarioLazyRows(parts),),
        compiled_rows=places.height,
        reformulation=_reformulation(parts, places),
        first_stage=first_stage,
        risk=whole.risk if len(parts) == len(whole.names) else None,
        whole=whole,
        parts=parts,
        places=places,
        ties=ties,
    )


def _joined_first_stage(parts: Sequence[Problem], columns: Sequence[np.ndarray]) -> FirstStage:
    stages = [
        part.first_stage._replace(columns=place[part.first_stage.columns])
        for part, place in zip(parts, columns, strict=True)
    ]
    return FirstStage(*map(np.concatenate, zip(*stages, strict=True)))


def _ties(stage: FirstStage) -> Ties:
    _, firsts, groups = np.unique(stage.numbers, return_index=True, return_inverse=True)
    originals = firsts[groups]
    copies = np.flatnonzero(originals != np.arange(len(originals)))
    originals = originals[copies]
    return Ties(
        stage.columns[copies], stage.columns[originals], stage.scales[originals] / stage.scales[copies]
    )


def _groups(parts: Sequence[Problem], weights: np.ndarray) -> list[Group]:
    groups = list[Group]()
    first_column = 0
    first_member = 0
    for part, weight in zip(parts, weights.tolist(), strict=True):
        groups += [
            ScenarioGroup(g, part, weight, first_column, first_member) for g in part.subproblems.groups
        ]
        first_column += part.subproblems.width
        first_member += part.subproblems.count
    return groups


def _binding(whole: TwoStageProblem, parts: Sequence[Problem]) -> Binding:
    """Return the binding to the user's whole model, which another solver may be given."""
    bindings = [part.binding for part in parts]
    model = None if whole.outer is None else whole.outer.model
    return Binding(
        model,
        bindings[0].fleet,
        [variable for binding in bindings for variable in binding.variables],
        {},
        np.concatenate([binding.column_scale for binding in bindings]),
        row_scale={key: scale for binding in bindings for key, scale in binding.row_scale.items()},
        source=None if model is None else Source(model, model.origin),
    )


def _reformulation(parts: Sequence[Problem], places: Places) -> Reformulation | None:
    own = [
        (part.reformulation, place)
        for part, place in zip(parts, places.columns, strict=True)
        if part.reformulation is not None
    ]
    if not own:
        return None
    rows = Rows.stack([more.rows.moved(place, places.width) for more, place in own], places.width)
    return Reformulation(
        rows, tuple(terms for more, place in own for terms in moved_terms(more.terms, place))
    )


def on_in_any_scenario(problem: Problem, x: np.ndarray) -> np.ndarray:
    """Return [unit, period]: whether a solution of the extensive form has the unit on in some scenario."""
    assert isinstance(problem, JoinedProblem)
    states = [unit_states(part, own) for part, own in zip(problem.parts, problem.split(x), strict=True)]
    return np.asarray(np.max(states, axis=0) > 0.5)


@assemble.register
def _assemble(
    problem: JoinedProblem, clock: Clock, states: np.ndarray | None = None, outputs: OutputRange | None = None
) -> Program:
    programs = []
    first = 0
    for part, columns in zip(problem.parts, problem.places.columns, strict=True):
        count = len(part.subproblems.decisions.owner)
        own_states = None if states is None else states[first : first + count]
        compiled = columns[: part.subproblems.width]
        own_outputs = None if outputs is None else OutputRange(outputs.low[compiled], outputs.high[compiled])
        programs.append(assemble(part, clock, own_states, own_outputs))
        first += count
    # As in any assembled program, the groups' stated rows come right after the system's.
    places = problem.places
    heights = [
        part.system.rows.size + sum(group.stated_rows.size for group in part.subproblems.groups)
        for part in problem.parts
    ]
    rows, height = extended_places(places.rows, heights, places.height)
    places = places._replace(rows=rows, height=height).extended(programs)
    return places.joined(programs, problem.weights, problem.ties)


@judge.register
def _judge(problem: JoinedProblem, x: np.ndarray) -> Validation:
    return judge_scenarios(problem.whole, problem.parts, problem.split(x))
