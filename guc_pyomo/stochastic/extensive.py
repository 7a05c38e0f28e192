"""The extensive form: all the scenarios in one MIP, which shares the commitment's columns among them.

As in `algorithms/search/mip.py`, HiGHS solves a linear relaxation, whose solutions are dispatched exactly and
judged. Tangents and lazy rows are then added, and it solves again.
"""

from math import inf
from typing import Any

import numpy as np
from scipy import sparse

from guc_pyomo.algorithms.bounds.initial_prices import merit_prices, refine_envelope
from guc_pyomo.algorithms.search.dispatch import dispatch_duals
from guc_pyomo.algorithms.search.mip import REPORT_EVERY
from guc_pyomo.algorithms.search.restriction import Restriction
from guc_pyomo.errors import Infeasible, ModelError
from guc_pyomo.solvers.convex import solve_convex
from guc_pyomo.solvers.highs import Highs
from guc_pyomo.solvers.program import Program, Rows, Status
from guc_pyomo.stochastic.joining import joined_program
from guc_pyomo.stochastic.links import OuterEdits
from guc_pyomo.stochastic.scenario import Scenario
from guc_pyomo.stochastic.search import ScenarioRun

ROUNDS = 50
"""The most MIPs, between which the relaxation is refined."""
TANGENTS = 8
"""For each square, at first."""


class ExtensiveForm:
    def __init__(self, run: ScenarioRun, scenarios: list[Scenario], links: OuterEdits | None = None) -> None:
        self._run = run
        self._scenarios = scenarios
        self._links = links or None
        self.linked: tuple[list[tuple[Any, float]], np.ndarray] = [], np.zeros(0)
        """At the incumbent: the variables outside the scenarios with their values, and the links' duals."""
        for scenario in scenarios:
            own = scenario.run
            own.clock = run.clock
            if own.problem.system.terms and self._links:
                raise ModelError(
                    "an edit that links scenarios needs a model without head curves or nonlinear terms"
                )
            if own.problem.system.terms or own.problem.has_lazy_rows:
                merit_prices(own)  # for the lines that it shows to bind, and a start on the curves
                refine_envelope(own)

    def _state(self) -> Program:
        runs = [scenario.run for scenario in self._scenarios]
        self._problems = [run.problem for run in runs]
        self._parts = [run.envelope.relax(Restriction().program(run)) for run in runs]
        shared = [scenario.shared for scenario in self._scenarios]
        program, self._places = joined_program(self._parts, self._run.weights[: len(runs)].tolist(), shared)
        return program if self._links is None else self._with_links(program, self._links)

    def _with_links(self, program: Program, links: OuterEdits) -> Program:
        """The variables outside the scenarios come last, and so do the links' rows."""
        columns = {}
        scales = {}
        for problem, place in zip(self._problems, self._places, strict=True):
            binding = problem.binding
            for key in {
                id(v) for row in (*links.rows, links) for _, v in _terms(row)
            } & binding.column_of.keys():
                columns[key] = place[binding.column_of[key]]
                scales[key] = binding.column_scale[binding.column_of[key]]
        used = {id(v): v for row in (*links.rows, links) for _, v in _terms(row) if id(v) not in columns}
        self._outer = list(used.values())
        first = program.width
        columns |= {key: first + k for k, key in enumerate(used)}
        ends = np.array([v.bounds for v in self._outer], float).reshape(-1, 2)
        program = program.with_columns(
            np.nan_to_num(ends[:, 0], nan=-inf), np.nan_to_num(ends[:, 1], nan=inf), np.zeros(len(ends))
        )
        program.integer[first:] = [variable.is_integer() for variable in self._outer]
        matrix = sparse.lil_array((len(links.rows) + 1, program.width))
        for k, row in enumerate((*links.rows, links)):
            for slope, variable in _terms(row):
                matrix[k, columns[id(variable)]] += slope * scales.get(id(variable), 1.0)
        self._link_cost = matrix[[-1]].toarray()[0]
        lower, upper = np.array([(row.lower, row.upper) for row in links.rows], float).reshape(-1, 2).T
        program = program.with_rows(Rows(sparse.csr_array(matrix[:-1]), lower, upper))
        return program.replace(cost=program.cost + self._link_cost, offset=program.offset + links.constant)

    def is_feasible(self) -> bool:
        highs = Highs(self._state().without_cost(), mixed=True)
        return highs.solve(self._run.clock).status is not Status.INFEASIBLE

    def solve(self, options: dict[str, Any] | None = None, commitment: np.ndarray | None = None) -> None:
        """With a commitment, only that one is scheduled, and the bound is not raised."""
        run = self._run
        best = self._run.best
        highs = None
        self._work = 0
        self._is_whole = commitment is None
        for count in range(ROUNDS):
            if highs is None:
                program = self._state()
                if (program.lower > program.upper).any():
                    raise Infeasible
                if commitment is not None:
                    program = program.fixed(np.arange(len(commitment)), commitment)
                highs = Highs(program, mixed=True, mip_abs_gap=0.0, **options or {})
                highs.spread_tangents(TANGENTS)
            is_exact = not len(highs.squared) and not any(p.system.terms for p in self._problems)
            highs.set_options(mip_rel_gap=best.gap * (0.95 if is_exact else 0.8 * 0.5**count))
            solution = highs.solve(
                run.clock, self._incumbent(program) if run.best_number else None, self._listen
            )
            if solution.status is Status.UNBOUNDED:
                raise ModelError(
                    "the objective is unbounded below, or a nonlinear term's variables need bounds"
                )
            if solution.status is Status.INFEASIBLE and self._is_whole:
                raise Infeasible
            before = best.cost - best.bound
            self._listen(None, solution.bound)
            if solution.x is not None and not run.is_done:
                self._make_schedule(program, solution.x)
            run.record("mip")
            if run.is_done or solution.x is None or solution.status is not Status.OPTIMAL:
                return
            if self._has_new_lazy_rows(solution.x):
                highs = None
                continue
            negligible = 0.01 * best.gap * abs(solution.value)
            cuts = [
                scenario.run.envelope.separate(solution.x[place]).moved(place, program.width)
                for scenario, place in zip(self._scenarios, self._places, strict=True)
            ]
            highs.add_rows(rows := Rows.stack(cuts, program.width))
            has_gained = before == inf or before - (best.cost - best.bound) > negligible or not count
            if not highs.refine(negligible) and not (rows.size and has_gained):
                return

    def _has_new_lazy_rows(self, x: np.ndarray) -> bool:
        for scenario, problem, place in zip(self._scenarios, self._problems, self._places, strict=True):
            scenario.run.add_lazy_rows(x[place[: problem.system.width]], is_schedule=True)
        return self._is_out_of_date()

    def _is_out_of_date(self) -> bool:
        """Whether lazy rows have come into any scenario since the program was stated."""
        return any(s.run.problem is not p for s, p in zip(self._scenarios, self._problems, strict=True))

    def _incumbent(self, program: Program) -> np.ndarray:
        x = np.zeros(program.width)
        outer = [number for _, number in self.linked[0]]
        for scenario, problem, place in zip(self._scenarios, self._problems, self._places, strict=True):
            x[place[: problem.system.width]] = problem.completed(scenario.schedules[self._run.best_number].x)
        x[program.width - len(outer) :] = outer
        return x

    def _listen(self, solution: np.ndarray | None, bound: float) -> bool:
        run = self._run
        self._work = self._work + 1
        if self._is_whole:
            run.best.raise_bound(bound)
        if solution is not None and not any(problem.system.terms for problem in self._problems):
            self._take(solution, None)
        if solution is not None or self._work % REPORT_EVERY == 0:
            run.record("mip")
        return run.is_done

    def _make_schedule(self, program: Program, x: np.ndarray) -> None:
        """Dispatch the solution's integers exactly.

        Links hold only if all scenarios are dispatched at once.
        """
        x = np.where(program.integer, x.round(), x) + 0.0
        if self._links is None and any(problem.system.terms for problem in self._problems):
            self._run.try_commitment(x[: len(self._scenarios[0].shared)])
            return
        integers = np.flatnonzero(program.integer)
        solution = solve_convex(program.fixed(integers, x[integers]), self._run.clock, proof=False)
        if solution.x is not None:
            self._take(solution.x, solution.duals)

    def polish(self) -> None:
        """End on an exact dispatch of the incumbent, which also gives the prices."""
        number = self._run.best_number
        for _ in range(ROUNDS):
            if not number or all(s.schedules[self._run.best_number].duals for s in self._scenarios):
                return
            program = self._state()
            self._make_schedule(program, self._incumbent(program))
            if not self._is_out_of_date():
                return

    def _take(self, x: np.ndarray, duals: np.ndarray | None) -> None:
        """Judge each scenario's part of a solution, and offer the whole if all are valid."""
        run = self._run
        links = self._links
        number = self._run.new_number()
        first = 0
        cost = 0.0
        shared = x[: len(self._scenarios[0].shared)]
        for k, (scenario, problem) in enumerate(zip(self._scenarios, self._problems, strict=True)):
            own = dispatch_duals(problem, None if duals is None else duals[first:] / run.weights[k])
            first += self._parts[k].rows.size
            scenario.schedules = {n: kept for n, kept in scenario.schedules.items() if n == run.best_number}
            part = x[self._places[k][: problem.system.width]]
            cost += run.weights[k] * scenario.take(part, own, number, run.clock).cost
        cost += 0.0 if links is None else float(self._link_cost @ x) + links.constant
        # A dispatch has prices, and so replaces a MIP's solution that is cheaper only through its tolerances.
        best = run.best
        is_alike = cost <= best.cost + 1e-7 * abs(cost) and (
            not run.is_done or best.bound >= cost - best.allowance(cost)
        )
        if cost < best.cost or (duals is not None and cost < inf and is_alike):
            best.incumbent = None
            run.offer(shared, float(cost), number)
            if links is not None:
                values = list(zip(self._outer, x[len(x) - len(self._outer) :].tolist(), strict=True))
                self.linked = values, np.full(len(links.rows), np.nan) if duals is None else duals[first:]


def _terms(row: Any) -> list[tuple[float, Any]]:
    """Of a link, or of the objective."""
    return list(row.cost if isinstance(row, OuterEdits) else row.terms)
