"""The cost that an edit adds, shared out among the periods that a stage's models decide.

A term counts once, in the latest of its periods. If one model decides its first period and a later model its
last, the term is carried over, and is counted at the values that were decided.
"""

from collections import defaultdict
from math import isclose
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pyomo.core import value

from guc_pyomo.case import Case
from guc_pyomo.problem.added_costs import AddedCosts, AddedTerm, added_cost_table
from guc_pyomo.problem.dating import NO_DEVICE, Device, Path
from guc_pyomo.problem.source import OuterShare, Source
from guc_pyomo.simulation.steering.budgets import TARGET


class Carried(NamedTuple):
    """A term that has begun, and has periods still to be decided."""

    term: AddedTerm
    last: int
    """Its latest period, in the whole case."""
    open_variables: dict[Path, Any]
    """Those still to be decided, by their paths in the whole case's periods."""


class Counted(NamedTuple):
    table: pd.DataFrame
    """`added_costs`, for the periods that are decided."""
    warnings: list[str]
    carried: list[Carried]


class EditCosts:
    """Make one just before the edit, call `note_edit` just after it, and call `counted` after the solve."""

    def __init__(self, model: Any, whole: Case, first: int, kept: int) -> None:
        """`model` begins in period `first` of the case `whole`. It may be the block of one scenario."""
        self._source = Source(
            model, model.origin, outer=None if model.parent_block() is None else OuterShare()
        )
        self._shift = first - 1
        self._kept = kept
        self._periods = len(model.periods)
        self._ends_horizon = self._shift + self._periods == whole.n_periods
        stated = np.nan_to_num(whole.column("reservoirs", "water_value")).tolist()
        self._stated_values = dict(zip(whole.names("reservoirs"), stated, strict=True))
        self._planned_values = {name: value(lake.water_value) for name, lake in model.hydro.items()}

    def note_edit(self) -> None:
        self.added = AddedCosts(self._source, self._kept)

    def counted(self, decided: int, carried: list[Carried] | None, outer_cost: float = 0.0) -> Counted:
        """Return the costs of the first periods. The model's variables have to hold their schedule.

        `carried` comes from the model before, and is None if the run has been resumed since. `outer_cost` is
        what an edit has added outside the scenarios.
        """
        amounts = defaultdict[Device, np.ndarray](lambda: np.zeros(self._periods))
        self.added.weigh_terms()  # real time has given the Params their actual values
        lakes = self._water_costs(amounts)
        terms = [term for term in self.added.terms(lakes) if not any(map(self._is_steering, term.variables))]
        undated = defaultdict[str, float](float, {"outside the scenarios": outer_cost})
        amounts[NO_DEVICE] += outer_cost / self._periods
        unfinished = self._finish(carried or [], terms, decided, amounts)
        for term in terms:
            if not term.periods or len(term.periods) == self._periods > 3:
                amounts[term.device] += term.amount / self._periods
                names = sorted({variable.parent_component().name for variable in term.variables})
                undated[f"on {' and '.join(names)}" if names else "as a constant"] += term.amount
            elif term.periods[-1] <= decided:
                amounts[term.device][term.periods[-1] - 1] += term.amount
            elif term.periods[0] <= decided:
                later = [v for v in term.variables if (self.added.periods(v) or 0) > decided]
                unfinished.append(
                    Carried(term, self._shift + term.periods[-1], {self._key(v): v for v in later})
                )
        warnings = [
            f"the cost that the edit adds {what} belongs to no one period, so each window counts it in "
            "proportion to the share of its periods that it decides"
            for what, amount in undated.items()
            if abs(amount) > 1e-9 and decided < self._periods
        ]
        if carried is None and any(len(term.periods) > 1 for term in terms):
            warnings.append(
                f"any cost that the edit adds across the start of period {self._shift + 1} is left out, "
                "because the run was resumed there; start again to include it"
            )
        table = added_cost_table(
            {key: own[:decided] for key, own in amounts.items()}, self.added.other_objective
        )
        return Counted(table, warnings, unfinished)

    def _key(self, variable: Any) -> Path:
        return self.added.periods.path(variable).shifted(self._shift)

    def _is_steering(self, variable: Any) -> bool:
        """Return whether a variable is the amount by which a target is missed."""
        name = variable.parent_component().local_name
        if name == "final_shortfall":
            return not self._ends_horizon
        return name == "violation" and str(variable.parent_block().index()).endswith(TARGET)

    def _water_costs(self, amounts: dict[Device, np.ndarray]) -> set[int]:
        """Charge a changed water value on each period's change in volume. Returns the ids of those blocks.

        A model has the plan's water value, on the change over all its periods.
        """
        model = self._source.model
        blocks = set()
        for name, lake in model.hydro.items():
            if "cost" in model.origin.edits(lake):
                continue
            blocks.add(id(lake))
            stated = self._stated_values[name]
            edited = (
                stated if value(lake.water_value) == self._planned_values[name] else value(lake.water_value)
            )
            volumes = [value(lake.volume_initial), *(volume.value or 0.0 for volume in lake.volume.values())]
            amounts["reservoirs", name] -= (self.added.weight_of(lake) * edited - stated) * np.diff(volumes)
        return blocks

    def _finish(
        self, carried: list[Carried], terms: list[AddedTerm], decided: int, amounts: dict[Device, np.ndarray]
    ) -> list[Carried]:
        """Count the carried terms whose last period is now decided. Returns the others.

        An edit may have stated such a term again, with numbers from `so_far`. It then counts only there.
        """
        if not carried:
            return []
        reach = max(each.last for each in carried) - self._shift
        early = [term for term in terms if term.periods and term.periods[-1] <= reach]
        restated = defaultdict[frozenset[Any], list[float]](list)
        for term in early:
            restated[frozenset(map(self._key, term.variables))].append(term.amount)
        unfinished = []
        for each in carried:
            for key, variable in each.open_variables.items():
                if (
                    twin := key.shifted(-self._shift).find(self._source.model)
                ) is not None and twin.value is not None:
                    variable.set_value(twin.value, skip_validation=True)
            amount = each.term.weight * value(each.term.expression)
            same = restated[frozenset(each.open_variables)]
            if any(isclose(amount, other, rel_tol=1e-5, abs_tol=1e-6) for other in same):
                continue
            if each.last - self._shift <= decided:
                amounts[each.term.device][each.last - self._shift - 1] += amount
            else:
                unfinished.append(each)
        return unfinished
