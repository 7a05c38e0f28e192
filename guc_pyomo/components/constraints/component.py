"""Constraints as a component: emission caps, fuel contracts, interfaces, limits on starts, and the like."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from math import isnan
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from guc_pyomo.components import limits
from guc_pyomo.components.base.pictures import Layer
from guc_pyomo.components.base.results import SolvedModel
from guc_pyomo.components.base.tables import Frames
from guc_pyomo.components.component import Component
from guc_pyomo.components.connections import Connections
from guc_pyomo.components.constraints.checks import check_limits, check_terms
from guc_pyomo.components.constraints.spans import finite_limits, spans_of
from guc_pyomo.components.limits import Bound, Limit, Row, literal
from guc_pyomo.components.parameters import Parameter
from guc_pyomo.components.rules import rows_of
from guc_pyomo.data.case import CaseData
from guc_pyomo.data.result import ResultData
from guc_pyomo.tables.reading import Reading
from guc_pyomo.tables.schema import NAME, Column, Output, Records, Schema, Series, reference
from guc_pyomo.tables.wording import periods_text
from guc_pyomo.validator.audit import Audit
from guc_pyomo.validator.constraints import check_constraints, sums


class Constraints(Component):
    name = "constraints"
    device = "constraint"
    output = "constraint_values"
    columns = (
        Column("lower", signed=True, by_period=True),
        Column("upper", signed=True, by_period=True),
        Column("hours", "h", word_for_infinity="all"),
        Column("price"),
        Column("hours_elapsed", "h", 0),
        Column("used", default=0, signed=True),
    )
    state_columns = ("hours_elapsed", "used")
    since = 3

    def tables(self) -> dict[str, Schema]:
        term = (
            reference("constraint", self.table),
            *(reference(name) for name in ("table", "variable")),
            *(reference(name, required=False) for name in ("device", "category")),
            Column("coefficient", default=1, signed=True),
            reference("weights", required=False),
        )
        return {
            self.table: Records((NAME, *self.columns), noun=self.device, since=self.since),
            "constraint_terms": Records(term, since=self.since),
            "term_weights": Series(Column("weight", required=True, signed=True), since=self.since),
        }

    def check_tables(self, reading: Reading) -> None:
        check_limits(reading)
        check_terms(reading)

    def build(self, model: Any, case: CaseData, system: Connections) -> None:
        from guc_pyomo.components.constraints.block import add_constraints

        add_constraints(model, case, system)

    def complete(self, model: Any) -> None:
        from guc_pyomo.components.constraints.block import set_violations

        for block in model.constraint.values():
            set_violations(block)

    def parameters(self, model: Any, case: CaseData) -> list[Parameter]:
        found = []
        for name, spans in spans_of(case).items():
            block = model.constraint[name]
            for param, own in zip((block.lower, block.upper), finite_limits(spans), strict=True):
                found.append(Parameter(param, np.array(list(own.values()))))
        return found

    def shape_of_model(self, case: CaseData) -> Hashable:
        spans = (span for own in spans_of(case).values() for span in own)
        return tuple((span.first, span.last, span.lower > -np.inf, span.upper < np.inf) for span in spans)

    def limits(self, model: Any, case: CaseData) -> Iterator[Row | Bound]:
        spans = spans_of(case)
        for name, block in limits.members(model, self.family):
            firsts = {span.last: span.first for span in spans[name]}
            amount = "{}" if block.scale.value == 1 else f"{{}} x {block.scale.value:g}"
            for rows, deed in (("at_least", "fall short of its lower"), ("at_most", "exceed its upper")):
                text = f"constraint {literal(name)} would have to {deed} limit by {amount}"
                for last, row in limits.members(block, rows):
                    periods = range(firsts[last], last + 1)
                    whole = text if len(periods) == 1 else f"{periods_text(periods)} in total: {text}"
                    yield Row(row, Limit(limits.CONSTRAINTS, whole, "", last if len(periods) == 1 else None))

    def outputs(self) -> dict[str, Output]:
        span = {"constraint": str, "first": int, "last": int}
        return {
            self.output: Output(
                span | dict.fromkeys(("value", "violation", "price"), float), since=self.since
            )
        }

    def schedule(self, case: CaseData, solution: SolvedModel) -> Frames:
        return {}

    def prices(self, case: CaseData, solution: SolvedModel) -> Frames:
        """What raising each limit by one would save.

        The values follow from the schedule, with the accounts.
        """
        rows = []
        for (name, spans), hours in zip(spans_of(case).items(), case.constraints["hours"], strict=True):
            block = solution.model.constraint[name]
            prices = np.zeros(len(spans))
            for side, limit in (("at_least", "lower"), ("at_most", "upper")):
                duals = solution.duals(rows_of(block, side, [span.last for span in spans]))
                prices -= np.where(np.isfinite([getattr(span, limit) for span in spans]), duals, 0.0)
            prices /= block.scale.value * (case.period_hours if isnan(hours) else 1.0)
            rows += [
                (name, s.first, s.last, np.nan, np.nan, p + 0.0) for s, p in zip(spans, prices, strict=True)
            ]
        columns = self.outputs()[self.output].columns
        return {self.output: pd.DataFrame(rows, columns=list(columns)).astype(columns)}

    def check(self, case: CaseData, result: ResultData, audit: Audit) -> float:
        return check_constraints(case, audit)

    def categories(self, case: CaseData) -> pd.Series:
        return pd.Series(dtype=str)

    def layers(self, result: ResultData) -> list[Layer]:
        return []

    def window(self, case: CaseData, first: int, last: int) -> Frames:
        """A limit over the whole horizon becomes a block of that length, which the window cuts short."""
        if not case.has(self.table):
            return {}
        table = case.constraints
        whole = case.n_periods * case.period_hours
        is_cut = np.isinf(table["hours"]) & (last - first + 1 < case.n_periods)
        changed = {
            self.table: table.assign(hours=table["hours"].mask(is_cut, table["hours_elapsed"] + whole))
        }
        return changed | (_limits_of_whole_blocks(case) if first == 1 else {})

    def after(self, case: CaseData, result: ResultData, period: int) -> Frames:
        part = case.window(1, period)
        tables = {
            name: frame[frame["period"] <= period]
            for name, frame in result.tables.items()
            if "period" in frame
        }
        amounts = sums(part, SimpleNamespace(**tables))[0]
        table = case.constraints
        elapsed, used = np.zeros((2, len(table)))
        for i, spans in enumerate(spans_of(case).values()):
            span = next(span for span in spans if span.last > period)
            if span.first <= period:
                before = table["hours_elapsed"].iat[i] if span.first == 1 else 0.0
                elapsed[i] = before + (period - span.first + 1) * case.period_hours
                used[i] = span.used + amounts[i, span.first - 1 :].sum()
        return {self.table: table.assign(hours_elapsed=elapsed, used=used)} | _limits_of_whole_blocks(case)


def _limits_of_whole_blocks(case: CaseData) -> Frames:
    """The limits by period, with each block's in all its periods, so that any part of the block has them."""
    changed = {}
    spans = spans_of(case)
    for side in ("lower", "upper"):
        if len((frame := getattr(case, f"constraints.{side}")).columns):
            columns = {
                name: np.repeat(
                    [getattr(s, side) for s in spans[name]], [s.last - s.first + 1 for s in spans[name]]
                )
                for name in frame.columns
            }
            changed[f"constraints.{side}"] = pd.DataFrame(columns, frame.index).replace(
                [np.inf, -np.inf], np.nan
            )
    return changed
