"""Let one kind of limit give way at a time, and report each kind whose giving way would be enough."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from math import inf
from typing import Any

import numpy as np
from pyomo.core import Constraint
from scipy import sparse

from guc_pyomo.diagnosis.limits import FAMILIES, LOAD, Bound, Limit, bound_limits, constraint_limit
from guc_pyomo.diagnosis.wording import periods_text, some
from guc_pyomo.errors import SolverError
from guc_pyomo.problem import edits
from guc_pyomo.problem.split import add_constraints
from guc_pyomo.solvers.clock import Clock, Stopped
from guc_pyomo.solvers.compiler import Compiler
from guc_pyomo.solvers.highs import Highs
from guc_pyomo.solvers.nonlinear.envelope import Envelope
from guc_pyomo.solvers.program import Program, Rows

SECONDS = 30.0
"""For each kind of limit."""
CUT_ROUNDS = 10
SMALL = 10_000
"""Past this many integers, the relaxation is tried first and one cause is enough."""


def elastic_causes(model: Any, clock: Clock) -> str:
    """Empty if no cause was found in time."""
    causes: list[str] = []
    with suppress(Stopped, SolverError):
        elastic = Elastic(model, clock)
        large = elastic.program.integer.sum() > SMALL
        mixed = not large or elastic.causes([], False) is not None
        others = [family for family in elastic.families if family != LOAD]
        # Kinds that have to give way together are tried only if none is enough alone.
        for families in (*([family] for family in others), others, [LOAD], elastic.families):
            wanted = not causes or (len(families) == 1 and not large)
            if wanted and (found := elastic.causes(families, mixed)) and found not in causes:
                causes.append(found)
    return ". Or else, ".join(causes)


@contextmanager
def _unfixed(bounds: Sequence[Bound]) -> Iterator[None]:
    fixed = [bound.variable for bound in bounds if bound.variable.fixed]
    try:
        for variable in fixed:
            variable.unfix()
        yield
    finally:
        for variable in fixed:
            variable.fix()


class Elastic:
    """The whole model with no cost, its suspect bounds turned into rows."""

    def __init__(self, model: Any, clock: Clock) -> None:
        self._clock = clock
        bounds = list({id(bound.variable): bound for bound in reversed(list(bound_limits(model)))}.values())
        compiler = Compiler()
        with _unfixed(bounds):
            plants = [plant for plant in model.origin.plants if edits.has_own_curve(model, plant)]
            add_constraints(
                compiler, model, model.component_data_objects(Constraint, active=True), plants, clock
            )
            columns = np.array([compiler.column(bound.variable) for bound in bounds], dtype=int)
            program = compiler.program()
        self._limits: list[Limit | None] = [
            c if c is None else constraint_limit(model, c) for c in compiler.sources
        ]
        self._limits += [bound.limit for bound in bounds]
        soft, hard = (np.array([bound[k] for bound in bounds], dtype=float).reshape(-1, 2) for k in (2, 3))
        soft, hard = (np.where(np.isnan(ends), [-inf, inf], ends) for ends in (soft, hard))
        # The curves are relaxed over the stated ranges only, which is near enough to name a cause.
        definitions = np.array([source is None for source in compiler.sources], dtype=bool)
        upper = program.upper.copy()
        for plant in plants:  # a plane needs a box, and spill may have no limit
            spill = [compiler.column(variable) for variable in model.hydro[plant.name].spill.values()]
            upper[spill] = np.minimum(
                upper[spill], 10 * (plant.discharge_max + max(plant.inflow)) + (plant.spill_max or 0)
            )
        self._envelope = Envelope(program.replace(rows=program.rows.take(definitions), upper=upper))
        program.lower[columns], program.upper[columns] = (
            np.minimum(hard, soft)[:, 0],
            np.maximum(hard, soft)[:, 1],
        )
        self.program: Program = program.with_rows(Rows.of([(columns, 1.0)], soft[:, 0], soft[:, 1]))
        self._family = np.array([-1 if limit is None else limit.family for limit in self._limits])
        self.families = [family for family in FAMILIES if family in self._family]

    def causes(self, families: Sequence[int], mixed: bool) -> str | None:
        """The least that these kinds of limit have to give. None if that would not be enough."""
        program, rows = self.program, np.flatnonzero(np.isin(self._family, families))
        n = len(rows)
        # Load gives way last, as it can make up for almost anything.
        weights = np.where(self._family[rows] == LOAD, 1000.0 if len(families) > 1 else 1.0, 1.0)
        wider = program.with_columns(0.0, inf, np.tile(weights, 2))
        slack = (np.repeat([1.0, -1.0], n), (np.tile(rows, 2), program.width + np.arange(2 * n)))
        matrix = wider.rows.matrix + sparse.csr_array(slack, shape=wider.rows.matrix.shape)
        elastic = self._envelope.relax(wider.replace(rows=wider.rows._replace(matrix=matrix)))
        highs, clock = Highs(elastic, mixed=mixed, mip_rel_gap=1e-3), self._clock.within(SECONDS)
        x = highs.solve(clock).x
        for _ in range(CUT_ROUNDS):
            if x is None or not (cuts := self._envelope.separate(x)).size or clock.remaining <= 0:
                break
            highs.add_rows(cuts)
            x = highs.solve(clock).x
        if x is None:
            return None
        found: dict[str, list[tuple[int | None, float]]] = defaultdict(list)
        for k in np.flatnonzero(x[program.width :] > 1e-6):
            limit = self._limits[rows[k % n]]
            assert limit is not None
            text = (limit.below or limit.above) if k < n else (limit.above or limit.below)
            found[text].append((limit.period, x[program.width + k]))
        worst_first = sorted(found.items(), key=lambda item: -max(amount for _, amount in item[1]))
        return some([_sentence(text, misses) for text, misses in worst_first], 5, "; ")


def _sentence(text: str, misses: list[tuple[int | None, float]]) -> str:
    periods, amounts = [t for t, _ in misses if t is not None], {f"{amount:.6g}" for _, amount in misses}
    amount = ("up to " if len(amounts) > 1 else "") + max(amounts, key=float)
    return (f"{periods_text(periods)}: " if periods else "") + text.format(amount)
