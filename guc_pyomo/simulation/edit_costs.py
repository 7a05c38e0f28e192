"""The cost that an edit adds to a window's objective, shared out among the window's periods."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.collections import ComponentSet
from pyomo.core import Objective, Var, value
from pyomo.core.expr import ProductExpression, SumExpression, identify_variables
from pyomo.core.expr.numvalue import is_potentially_variable
from pyomo.repn import generate_standard_repn

from guc_pyomo.case import Case
from guc_pyomo.problem.compile.objective import weighted_terms


class AddedCosts(NamedTuple):
    by_period: np.ndarray
    """For each period that the window decides."""
    warnings: list[str]


class _Objective(NamedTuple):
    """An objective, with the values that its Params had when it was read."""

    constant: float
    monomials: dict[tuple[int, ...], tuple[float, tuple[Any, ...]]]
    """By the ids of one or two variables: the coefficient, and the variables."""
    nonlinear: Any


class EditCosts:
    """Make one just before the edit, call `note_edit` just after it, and call `added` after the solve."""

    def __init__(self, model: Any, case: Case, kept: int) -> None:
        """`case` has the water values of the whole case, where the model has those of the plan."""
        self._model = model
        self._kept = kept
        self._lakes = dict(model.hydro.items())
        stated = np.nan_to_num(case.column("reservoirs", "water_value")).tolist()
        self._stated_values = dict(zip(case.names("reservoirs"), stated, strict=True))
        self._planned_values = {name: value(lake.water_value) for name, lake in self._lakes.items()}
        self._added_values: dict[str, float] = {}
        self._period_of = _Periods(model, kept)
        self._dated_constants: list[tuple[float, tuple[Any, ...]]] = []
        self._before = self._after = self._read(water_value=0.0)

    def note_edit(self) -> None:
        """Water is charged for the change in volume over the whole window, so it is set apart here."""
        self._after = self._read(water_value=0.0)
        with _set_to([lake.water_value for lake in self._lakes.values()], 0.0), _unfixed(self._model):
            for objective in self._model.component_data_objects(Objective, active=True):
                self._dated_constants += self._constants_in(objective.expr, 1.0)
        edited = {
            name: now
            if (now := value(lake.water_value)) != self._planned_values[name]
            else self._stated_values[name]
            for name, lake in self._lakes.items()
        }
        if any(edited.values()) or any(self._stated_values.values()):
            priced = self._read(water_value=1.0)
            for name, lake in self._lakes.items():
                key = (id(lake.volume[self._model.periods.last()]),)
                weight = _coefficient(self._after, key) - _coefficient(priced, key)
                self._added_values[name] = weight * edited[name] - self._stated_values[name]

    def added(self) -> AddedCosts:
        """The model's variables have to hold the window's schedule."""
        periods = len(self._model.periods)
        kept = self._kept
        costs = np.zeros(periods)
        undated = defaultdict[str, float](float)
        for amount, variables in self._added_terms():
            dates = [period for variable in variables if (period := self._period_of(variable))]
            if dates:
                costs[max(dates) - 1] += amount
            else:
                names = sorted({variable.parent_component().name for variable in variables})
                undated[f"on {' and '.join(names)}" if names else "as a constant"] += amount
        costs += sum(undated.values()) / periods
        for name, price in self._added_values.items():
            lake = self._lakes[name]
            costs -= price * np.diff([value(lake.volume_initial), *map(value, lake.volume.values())])
        warnings = [
            f"the cost that the edit adds {what} belongs to no one period, so each window counts it in "
            "proportion to the share of its periods that it decides"
            for what, amount in undated.items()
            if abs(amount) > 1e-9 and kept < periods
        ]
        return AddedCosts(costs[:kept], warnings)

    def _added_terms(self) -> Iterator[tuple[float, tuple[Any, ...]]]:
        """The amount and the variables of each term by which the objectives differ."""
        before = self._before
        after = self._after
        yield from self._dated_constants
        yield after.constant - before.constant - sum(amount for amount, _ in self._dated_constants), ()
        for key, (_, variables) in (before.monomials | after.monomials).items():
            old, new = _coefficient(before, key), _coefficient(after, key)
            if abs(new - old) > 1e-12 * abs(old):
                yield (new - old) * float(np.prod([v.value or 0.0 for v in variables])), variables
        for sign, objective in ((-1, before), (1, after)):
            for weight, term in (
                () if objective.nonlinear is None else weighted_terms(objective.nonlinear, ())
            ):
                yield sign * value(weight * term), tuple(identify_variables(term))

    def _constants_in(self, node: Any, weight: float) -> Iterator[tuple[float, tuple[Any, ...]]]:
        """The constants inside added terms that have a period, such as the 25 in (power[t] - 5) ** 2."""
        if not is_potentially_variable(node) or not node.is_expression_type():
            return
        if node.is_named_expression_type():
            component = node.parent_component()
            if component.ctype is Objective or not self._model.origin.built(component):
                yield from self._constants_in(node.expr, weight)
        elif isinstance(node, SumExpression):
            for part in node.args:
                yield from self._constants_in(part, weight)
        elif isinstance(node, ProductExpression) and self._is_scaled_total(node):
            factor, total = sorted(node.args, key=is_potentially_variable)
            yield from self._constants_in(total, weight * value(factor))
        elif constant := generate_standard_repn(node).constant:
            yield weight * constant, tuple(identify_variables(node))

    def _is_scaled_total(self, product: Any) -> bool:
        """Whether the product is a number times an expression that covers several periods."""
        has_number = not all(map(is_potentially_variable, product.args))
        return has_number and len(set(map(self._period_of, identify_variables(product)))) > 1

    def _read(self, water_value: float) -> _Objective:
        model = self._model
        prices = [lake.water_value for lake in self._lakes.values()]
        total = sum(objective.expr for objective in model.component_data_objects(Objective, active=True))
        with _set_to(prices, water_value), _unfixed(model):
            repn = generate_standard_repn(total)
        terms = [
            (slope, (variable,)) for slope, variable in zip(repn.linear_coefs, repn.linear_vars, strict=True)
        ]
        terms += zip(repn.quadratic_coefs, repn.quadratic_vars, strict=True)
        monomials = {tuple(sorted(map(id, variables))): (slope, variables) for slope, variables in terms}
        return _Objective(repn.constant, monomials, repn.nonlinear_expr)


def _coefficient(objective: _Objective, key: tuple[int, ...]) -> float:
    return objective.monomials[key][0] if key in objective.monomials else 0.0


@contextmanager
def _set_to(params: list[Any], number: float) -> Iterator[None]:
    before = [value(param) for param in params]
    for param in params:
        param.set_value(number)
    try:
        yield
    finally:
        for param, old in zip(params, before, strict=True):
            param.set_value(old)


@contextmanager
def _unfixed(model: Any) -> Iterator[None]:
    """Pyomo would merge the costs of fixed variables into one constant, which has no period."""
    fixed = ComponentSet(variable for variable in model.component_data_objects(Var) if variable.fixed)
    for variable in fixed:
        variable.unfix()
    try:
        yield
    finally:
        for variable in fixed:
            variable.fix()


class _Periods:
    """Tells the period of a variable from its index, or from the index of a block that holds it."""

    def __init__(self, model: Any, kept: int) -> None:
        self._model = model
        self._kept = kept
        self._positions: dict[tuple[int, bool], int | None] = {}

    def __call__(self, variable: Any) -> int | None:
        # An index made of model.periods itself is surer than one that only has the same numbers.
        for by_numbers in (False, True):
            member = variable
            while member is not self._model:
                component = member.parent_component()
                if (key := (id(component), by_numbers)) not in self._positions:
                    self._positions[key] = self._position(component, by_numbers)
                if (position := self._positions[key]) is not None:
                    return int(_as_tuple(member.index())[position])
                member = member.parent_block()
        return None

    def _position(self, component: Any, by_numbers: bool) -> int | None:
        """Which part of the component's index is the period."""
        if not component.is_indexed():
            return None
        if self._model.origin.built(component):
            return -1 if component.ctype is Var else None
        if not by_numbers:
            position = 0
            for subset in component.index_set().subsets():
                if subset is self._model.periods:
                    return position
                position += subset.dimen if isinstance(subset.dimen, int) else 1
            return None
        last = len(self._model.periods)
        spans = [
            set(range(a, b + 1)) for end in (last, self._kept) for a, b in ((1, end), (2, end), (1, end - 1))
        ]
        parts = list(zip(*map(_as_tuple, component), strict=False))
        return next((k for k in reversed(range(len(parts))) if set(parts[k]) in spans), None)


def _as_tuple(index: Any) -> tuple[Any, ...]:
    return index if isinstance(index, tuple) else (index,)
