"""The units' variables and fuel, for the blocks that use them, whether or not the units' blocks were built.

To solve a case, the units on the DP are held as arrays, and have no blocks. A block that needs one of their
series then gets a *stand-in*: a Pyomo variable to which the compiler gives that series' columns.
"""

from functools import cached_property
from typing import Any

from pyomo.core import Block, Var

from guc_pyomo.components.connections import Connections
from guc_pyomo.components.thermal.from_case import units_of
from guc_pyomo.components.thermal.management import warm_starts
from guc_pyomo.components.thermal.series import CURVE, ON, SAVING, SERIES
from guc_pyomo.components.thermal.unit import Unit
from guc_pyomo.data.case import CaseData

TRAJECTORY = -1
"""A fleet that has trajectories keeps their power in its last series."""


class UnitTerms:
    def __init__(self, model: Any, case: CaseData) -> None:
        self._model = model
        self._case = case
        self.stand_ins: dict[tuple[int, int], Any] = {}
        """By the number of the unit, and of its series."""

    @cached_property
    def units(self) -> list[Any]:
        return units_of(self._case)

    def _has_blocks(self, i: int) -> bool:
        return (blocks := self._model.component("thermal")) is not None and self.units[i].name in blocks

    @property
    def has_all_blocks(self) -> bool:
        return all(map(self._has_blocks, range(len(self.units))))

    def output(self, i: int) -> list[Any]:
        """For each period, the power of unit i, while it is on and on its trajectories."""
        power = list(self.variable(i, "power").values())
        if not self.units[i].has_trajectory:
            return power
        if self._has_blocks(i):
            moving = self._model.thermal[self.units[i].name].trajectory_power
        else:
            moving = self._stand_in(i, TRAJECTORY)
        return [a + b for a, b in zip(power, moving.values(), strict=True)]

    def own_start(self, i: int) -> Any:
        """By period, the starts that burn fuel. A plant's move to another configuration does not."""
        if self.units[i].plant and self._has_blocks(i):
            return self._model.management[self.units[i].name].own_start
        return self.variable(i, "start")

    def variable(self, i: int, name: str) -> Any:
        """One of SERIES of unit i, by period."""
        if not self._has_blocks(i):
            return self._stand_in(i, SERIES.index(name))
        family = self._model.thermal if SERIES.index(name) < ON else self._model.management
        return family[self.units[i].name].component(name)

    def _stand_in(self, i: int, series: int) -> Any:
        if not self.stand_ins:
            self._model.unit_series = Block()
        if (i, series) not in self.stand_ins:
            self.stand_ins[i, series] = Var(self._model.periods)
            self._model.unit_series.add_component(f"series_{series}_of_{i}", self.stand_ins[i, series])
        return self.stand_ins[i, series]

    def fuel(self, i: int) -> list[Any]:
        """For each period, the amount of fuel that unit i burns, starts included."""
        unit = self.units[i]
        periods = self._model.periods
        if not unit.fuel:
            return [0.0] * len(periods)
        weights = {"on": unit.curve_fixed, "power": unit.curve_linear}
        terms = [(weight, self.variable(i, name)) for name, weight in weights.items() if weight]
        terms += [(unit.startup_fuel, self.own_start(i))] if unit.startup_fuel else []
        terms += [(1.0, self._above_kinks(i))] if unit.kinks else []
        terms += [(-1.0, self._saved(i))] if any((*unit.fuel_savings, *unit.first_fuel_savings)) else []
        if unit.extra_start_fuel:
            extra = self._model.fuel[unit.fuel].extra_start_fuel
            terms.append((1.0, {t: extra[unit.name, t] for t in periods}))
        return [sum(weight * series[t] for weight, series in terms) for t in periods]

    def _above_kinks(self, i: int) -> Any:
        if not self._has_blocks(i):
            return self._stand_in(i, CURVE)
        unit = self.units[i]
        above = self._model.thermal[unit.name].above_kink
        return {
            t: sum(rise * above[k, t] for k, (_, rise) in enumerate(unit.kinks)) for t in self._model.periods
        }

    def _saved(self, i: int) -> Any:
        """By period, the fuel that a warm start saves."""
        if not self._has_blocks(i):  # only a unit whose saving is counted in fuel gets here
            return self._stand_in(i, SAVING)
        unit = self.units[i]
        saved = dict.fromkeys(self._model.periods, 0.0)
        for pair, fuel in warm_starts(unit, len(saved), in_fuel=True).items():
            saved[pair[1]] += fuel * self._model.management[unit.name].warm_start[pair]
        return saved


def unit_terms(system: Connections, model: Any, case: CaseData) -> UnitTerms:
    """Return the one UnitTerms that all the components of a model share."""
    terms: UnitTerms = system.units or UnitTerms(model, case)
    system.units = terms
    return terms


def as_blocks_see(unit: Unit) -> tuple[Any, ...] | None:
    """Return all that other blocks take from a unit on the DP. It is None if they depend on its state too."""
    if unit.block_reason or unit.extra_start_fuel:
        return None
    has_savings = any((*unit.fuel_savings, *unit.first_fuel_savings))
    return unit.curve_fixed, unit.curve_linear, unit.startup_fuel, unit.kinks, unit.p_max, has_savings
