"""Turbines, which leave a plant forbidden zones: ranges of power that no set of them can give."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from guc_pyomo.components import limits
from guc_pyomo.components.component import Detail
from guc_pyomo.components.connections import Connections
from guc_pyomo.components.limits import Bound, Row, literal
from guc_pyomo.components.rules import set_values
from guc_pyomo.data.case import CaseData
from guc_pyomo.data.result import ResultData
from guc_pyomo.tables import rules
from guc_pyomo.tables.reading import Reading
from guc_pyomo.tables.schema import Column, Records, Schema, reference
from guc_pyomo.validator.audit import Audit
from guc_pyomo.validator.hydro import check_turbines

Ranges = list[tuple[float, float]]
MOST_RANGES = 200
"""Of one plant. Each takes a binary variable in every period."""
_COLUMNS = ("reservoir", "p_min", "p_max", "count")


class Turbines(Detail):
    name = family = "turbines"
    since = 3

    def tables(self) -> dict[str, Schema]:
        ends = (Column(name, "MW", required=True) for name in ("p_min", "p_max"))
        columns = reference("reservoir", "reservoirs"), *ends, Column("count", default=1, most=1000)
        return {self.table: Records(columns, since=self.since)}

    def check_tables(self, reading: Reading) -> None:
        table = reading[self.table]
        rules.not_above(table, "p_min", "p_max")
        table.refuse(table["count"] % 1 > 0, "count", lambda _: "is not a whole number")
        if not reading.found.problems:
            for name, ranges in _ranges(zip(*(table[column] for column in _COLUMNS), strict=True)).items():
                if len(ranges) > MOST_RANGES:
                    cause = f"the plant's turbines give it more than {MOST_RANGES} separate ranges of power"
                    reading.found.refuse(table.where(list(table.keys).index(name)), cause)

    def build(self, model: Any, case: CaseData, system: Connections) -> None:
        from pyomo.core import Block

        model.turbines = Block(list(ranges := allowed_ranges(case)))
        for name, own in ranges.items():
            _add_zones(model.turbines[name], model.periods, model.hydro[name].power, own)

    def complete(self, model: Any) -> None:
        for name, ranges in allowed_ranges(model.origin.case).items():
            above = model.turbines[name].above_zone
            power = model.hydro[name].power
            middles = [(below[1] + over[0]) / 2 for below, over in pairwise(ranges)]
            set_values(above.values(), [int(power[t].value > middles[k]) for k, t in above])

    def limits(self, model: Any, case: CaseData) -> Iterator[Row | Bound]:
        for name, block in model.turbines.items():
            text = f"reservoir {literal(name)} would have to run {{}} MW outside the ranges of its turbines"
            for rows in ("above_range_start", "below_range_end", "within_turbines"):
                yield from limits.rows(block, rows, limits.WATER, text)

    def check(self, case: CaseData, result: ResultData, audit: Audit) -> float:
        check_turbines(case, audit.ledger)
        return 0.0


def allowed_ranges(case: CaseData) -> dict[str, Ranges]:
    """For each plant with turbines, its ranges of power in rising order. The first begins at 0."""
    return _ranges(case.turbines[list(_COLUMNS)].to_numpy())


def _ranges(rows: Iterable[Any]) -> dict[str, Ranges]:
    ranges = defaultdict[str, Ranges](lambda: [(0.0, 0.0)])
    for name, p_min, p_max, count in rows:
        if len(before := ranges[name]) <= 100 * MOST_RANGES:
            more = np.outer(np.arange(count + 1), [p_min, p_max])
            ranges[name] = _merged((np.array(before)[:, None] + more).reshape(-1, 2).tolist())
    return dict(ranges)


def _merged(ranges: list[list[float]]) -> Ranges:
    merged: Ranges = []
    for low, high in sorted(ranges):
        if merged and low <= merged[-1][1] + 1e-6:
            merged[-1] = merged[-1][0], max(merged[-1][1], high)
        else:
            merged.append((low, high))
    return merged


def _add_zones(block: Any, periods: Any, power: Any, ranges: Ranges) -> None:
    """Zone k lies between the ranges k and k + 1. A binary says whether the power is above it."""
    from pyomo.core import Binary, Var

    zones = range(len(ranges) - 1)
    lows, highs = zip(*ranges, strict=True)
    block.above_zone = Var(zones, periods, within=Binary)

    def end(ends: tuple[float, ...], t: int) -> Any:
        return ends[0] + sum((ends[k + 1] - ends[k]) * block.above_zone[k, t] for k in zones)

    @block.Constraint(zones[1:], periods)
    def in_order(b: Any, k: int, t: int) -> Any:
        return b.above_zone[k, t] <= b.above_zone[k - 1, t]

    @block.Constraint(periods if zones else [])
    def above_range_start(b: Any, t: int) -> Any:
        return power[t] >= end(lows, t)

    @block.Constraint(periods if zones else [])
    def below_range_end(b: Any, t: int) -> Any:
        return power[t] <= end(highs, t)

    @block.Constraint([t for t in periods if power[t].ub > highs[-1]])
    def within_turbines(b: Any, t: int) -> Any:
        return power[t] <= highs[-1]
