"""Let one kind of limit give way at a time, and report each kind whose giving way would be enough."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from math import inf
from typing import Any

import numpy as np
from pyomo.core import Constraint, Var

from guc_pyomo.components.limits import EDITS, FAMILIES, LOAD, WATER, Bound, Limit, Row, literal
from guc_pyomo.components.registry import present
from guc_pyomo.components.snapshot import Change, Snapshot
from guc_pyomo.errors import SolverError
from guc_pyomo.problem.compile.constraints import add_constraints, intact_plants
from guc_pyomo.processes.clock import Clock, Stopped
from guc_pyomo.solvers.compiler import Compiler
from guc_pyomo.solvers.highs import Highs
from guc_pyomo.solvers.nonlinear.envelope import Envelope
from guc_pyomo.solvers.program import Program, Rows
from guc_pyomo.solvers.ranges import with_implied_ranges
from guc_pyomo.tables.wording import periods_text, some

SECONDS = 30.0
"""For each kind of limit."""
CUT_ROUNDS = 10
SMALL = 10_000
"""Past this many integers, the relaxation is tried first and one cause is enough."""


def river_causes(model: Any, clock: Clock) -> str:
    """What the water balances alone cannot keep. The model needs no block but the reservoirs'."""
    with suppress(Stopped, SolverError):
        rows = [
            row
            for block in model.hydro.values()
            for row in block.component_data_objects(Constraint, active=True)
        ]
        elastic = Elastic(
            model, [row for row in rows if row.parent_component().local_name != "production"], clock, "hydro"
        )
        return elastic.causes([WATER], mixed=False) or ""
    return ""


def elastic_causes(model: Any, clock: Clock) -> str:
    """Empty if no cause was found in time."""
    causes: list[str] = []
    with suppress(Stopped, SolverError):
        elastic = Elastic(model, list(model.component_data_objects(Constraint, active=True)), clock)
        large = elastic.program.integer.sum() > SMALL
        mixed = not large or elastic.causes([], False) is not None
        others = [family for family in elastic.families if family != LOAD]
        # Kinds that have to give way together are tried only if none is enough alone.
        for families in (*([family] for family in others), others, [LOAD], elastic.families):
            wanted = not causes or (len(families) == 1 and not large)
            if wanted and (found := elastic.causes(families, mixed)) and found not in causes:
                causes.append(found)
    return ". Or else, ".join(causes)


def _edited_bounds(model: Any, origin: Snapshot) -> Iterator[Bound]:
    for block in model.block_data_objects():
        changes = origin.edits(block)
        for component in block.component_objects(Var, descend_into=False):
            changed = [(variable, variable.bounds) for variable in component.values() if variable.fixed]
            for variable, hard in (
                origin.rebounded(component)
                if changes.get(component.local_name) is Change.BOUNDED
                else changed
            ):
                soft = (variable.value,) * 2 if variable.fixed else variable.bounds
                kind = "fixed value" if variable.fixed else "bound"
                text = f"the {kind} of {literal(variable.name)} is missed by {{}}"
                yield Bound(variable, Limit(EDITS, text, text, None), soft, hard)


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
    """Some constraints with no cost, and the bounds that may be to blame turned into rows."""

    def __init__(self, model: Any, constraints: list[Any], clock: Clock, only: str | None = None) -> None:
        """`only` names the one component whose limits may be to blame."""
        self._clock = clock
        origin = model.origin
        stated = [
            limit
            for c in present(origin.case)
            if only in (None, c.name)
            for limit in c.limits(model, origin.case)
        ]
        candidates = [
            *(() if only else _edited_bounds(model, origin)),
            *(b for b in stated if isinstance(b, Bound)),
        ]
        bounds = list(
            {id(bound.variable): bound for bound in reversed(candidates)}.values()
        )  # the first counts
        compiler = Compiler()
        plants = [] if only else intact_plants(model)
        with _unfixed(bounds):
            add_constraints(compiler, model, constraints, plants, clock)
            columns = np.array([compiler.column(bound.variable) for bound in bounds], dtype=int)
            program = compiler.program()
        by_row = {id(row.constraint): row.limit for row in stated if isinstance(row, Row)}

        def limit(constraint: Any) -> Limit | None:
            """None for physics and bookkeeping, which are never to blame."""
            if constraint is None or origin.built(constraint.parent_component()):
                return by_row.get(id(constraint))
            text = f"constraint {literal(constraint.name)} is missed by {{}}"
            return Limit(EDITS, text, text, None)

        self._limits = [*map(limit, compiler.sources), *(bound.limit for bound in bounds)]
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
        self._envelope = Envelope(
            with_implied_ranges(program.replace(rows=program.rows.take(definitions), upper=upper))
        )
        program.lower[columns] = np.minimum(hard, soft)[:, 0]
        program.upper[columns] = np.maximum(hard, soft)[:, 1]
        self.program: Program = program.with_rows(Rows.of([(columns, 1.0)], soft[:, 0], soft[:, 1]))
        self._family = np.array([-1 if limit is None else limit.family for limit in self._limits])
        self.families = [family for family in FAMILIES if family in self._family]

    def causes(self, families: Sequence[int], mixed: bool) -> str | None:
        """The least that these kinds of limit have to give. None if that would not be enough."""
        program = self.program
        rows = np.flatnonzero(np.isin(self._family, families))
        n = len(rows)
        # Load gives way last, as it can make up for almost anything.
        weights = np.where(self._family[rows] == LOAD, 1000.0 if len(families) > 1 else 1.0, 1.0)
        elastic = self._envelope.relax(program.elastic(rows, weights)).replace(implied=None)
        highs = Highs(elastic, mixed=mixed, mip_rel_gap=1e-3)
        clock = self._clock.within(SECONDS)
        x = highs.solve(clock, proof=False).x
        for _ in range(CUT_ROUNDS):
            if x is None or not (cuts := self._envelope.separate(x)).size or clock.remaining <= 0:
                break
            highs.add_rows(cuts)
            x = highs.solve(clock, proof=False).x
        if x is None:
            return None
        found: dict[str, list[tuple[int | None, float]]] = defaultdict(list)
        for k in np.flatnonzero(x[program.width :] > 1e-6):
            limit = self._limits[rows[k % n]]
            assert limit is not None
            text = (limit.below or limit.above) if k < n else (limit.above or limit.below)
            if text:
                found[text].append((limit.period, x[program.width + k]))
        worst_first = sorted(found.items(), key=lambda item: -max(amount for _, amount in item[1]))
        return some([_sentence(text, misses) for text, misses in worst_first], 5, "; ")


def _sentence(text: str, misses: list[tuple[int | None, float]]) -> str:
    periods = [t for t, _ in misses if t is not None]
    amounts = {f"{amount:.6g}" for _, amount in misses}
    amount = ("up to " if len(amounts) > 1 else "") + max(amounts, key=float)
    return (f"{periods_text(periods)}: " if periods else "") + text.format(amount)
