"""What a modeler has stated above the scenarios' blocks: constraints, variables and changes to the objective.

Each scenario's part of such an expression is given a variable in that scenario, for the length of the solve.
So the scenarios are compiled like any edited model, and the rows that link them use only those variables.
"""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from math import inf
from typing import Any, NamedTuple

from pyomo.core import Block, Constraint, ConstraintList, Objective, Var, VarList, minimize, quicksum
from pyomo.core.expr.visitor import identify_variables, replace_expressions
from pyomo.repn import generate_standard_repn

from guc_pyomo.blocks.scenarios import SHARED, scenario_of
from guc_pyomo.errors import ModelError

BLOCK = "guc_links"
"""The block that each scenario gets. Results leave it out."""
_HONOURED = ("Block", "Var", "Constraint", "Objective", "Param", "Expression", "Set", "RangeSet", "Suffix")


class Link(NamedTuple):
    """lower <= the sum of the terms <= upper. Each term is a coefficient and a variable."""

    terms: list[tuple[float, Any]]
    lower: float
    upper: float
    constraint: Any


class OuterEdits:
    def __init__(self, model: Any) -> None:
        self.model = model
        self.rows = list[Link]()
        self.weights: list[float] = []
        """Of each scenario's cost in the objective. They are the probabilities, unless that was edited."""
        self.cost, self.constant = list[tuple[float, Any]](), 0.0
        """The rest of the objective."""
        self.is_edited = bool(model.origin.edits(model))

    def __bool__(self) -> bool:
        """Whether anything but the commitment links the scenarios."""
        return bool(self.rows or self.cost or self.constant)

    def outer(self, kind: Any, active: bool | None = None) -> list[Any]:
        """The members of this kind that lie outside the scenarios, without the rows that share the
        commitment.
        """
        found = []
        blocks = [self.model]
        for block in blocks:
            blocks += [
                b
                for b in block.component_data_objects(Block, active, descend_into=False)
                if not scenario_of(b)
            ]
            own = block.component_objects(kind, active, descend_into=False)
            found += [m for c in own if c is not self.model.component(SHARED) for m in c.values()]
        return [member for member in found if not active or member.active]

    def read(self) -> None:
        self._refuse_what_cannot_be_honoured()
        self._read_objective()
        for constraint in self.outer(Constraint, active=True):
            lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
            homes = {scenario_of(variable) for variable in identify_variables(body, include_fixed=False)}
            if len(homes) == 1 and (home := homes.pop()) is not None:
                self._block(home).rows.add((lower, body, upper))
                continue
            terms, constant = self._terms(body, f"constraint {constraint.name}")
            lower, upper = -inf if lower is None else lower, inf if upper is None else upper
            self.rows.append(Link(terms, lower - constant, upper - constant, constraint))

    def _refuse_what_cannot_be_honoured(self) -> None:
        model = self.model
        if SHARED in (changes := model.origin.edits(model)):
            raise ModelError(f"{SHARED} was edited; to let a unit follow the scenario, mark it quick_start")
        if "scenario" in changes:
            raise ModelError(
                "a scenario's block was deactivated or replaced; drop the scenario from the case"
            )
        for component in model.component_objects(active=True):
            if component.ctype.__name__ not in _HONOURED and not scenario_of(component.parent_block()):
                raise ModelError(
                    f"{component.name} is a {component.ctype.__name__}, which cannot link scenarios"
                )
        for block in model.scenario.values():
            for objective in block.component_data_objects(Objective, active=True):
                raise ModelError(
                    f"objective {objective.name} is active; add to {block.name}.cost.expr instead"
                )

    def _read_objective(self) -> None:
        objectives = self.outer(Objective, active=True)
        blocks = list(self.model.scenario.values())
        if len(objectives) != 1 or objectives[0].sense != minimize:
            raise ModelError("a model with scenarios needs one active objective, which is minimised")
        stand_ins = Var(range(len(blocks)))
        stand_ins.construct()
        swaps = {id(block.cost): stand_ins[k] for k, block in enumerate(blocks)}
        terms, self.constant = self._terms(replace_expressions(objectives[0].expr, swaps), "the objective")
        weights = {v.index(): weight for weight, v in terms if v.parent_component() is stand_ins}
        for k, block in enumerate(blocks):
            if not weights.get(k, 0.0) > 0:
                raise ModelError(f"the objective has to keep {block.cost.name}, with a weight above 0")
        self.weights = [weights[k] for k in range(len(blocks))]
        self.cost = [term for term in terms if term[1].parent_component() is not stand_ins]

    def _terms(self, expression: Any, name: str) -> tuple[list[tuple[float, Any]], float]:
        repn = generate_standard_repn(expression, quadratic=False)
        if repn.nonlinear_expr is not None:
            raise ModelError(f"{name} covers several scenarios, and so has to be linear")
        by_home = defaultdict[Any, list[tuple[float, Any]]](list)
        for slope, variable in zip(repn.linear_coefs, repn.linear_vars, strict=True):
            by_home[scenario_of(variable)].append((float(slope), variable))
        terms = by_home.pop(None, [])
        for home, own in by_home.items():
            block = self._block(home)
            part = block.part.add()
            block.rows.add(part == quicksum(slope * variable for slope, variable in own))
            terms.append((1.0, part))
        return terms, float(repn.constant)

    def _block(self, scenario: Any) -> Any:
        if scenario.component(BLOCK) is None:
            scenario.add_component(BLOCK, block := Block(concrete=True))
            block.part = VarList()
            block.rows = ConstraintList()
        return scenario.component(BLOCK)


@contextmanager
def opened(model: Any, with_links: bool = True) -> Iterator[OuterEdits]:
    """Within this, each scenario's block is a whole model, whose objective is active."""
    links = OuterEdits(model)
    try:
        if with_links:
            links.read()
        for block in model.scenario.values():
            block.objective.activate()
        yield links
    finally:
        for block in model.scenario.values():
            block.objective.deactivate()
            block.del_component(BLOCK)
