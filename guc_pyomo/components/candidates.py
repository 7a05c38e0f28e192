"""Candidates: devices that may be built, whose sizes are decided with the schedule.

A size multiplies all of a device's limits of power and energy. For example, a battery of 10 MW and 40 MWh
has 25 MW and 100 MWh at a size of 2.5. The device's own component states those limits, with `sized`.
"""

from collections.abc import Iterator
from math import isfinite
from typing import Any

import numpy as np
import pandas as pd

from guc_pyomo.components import limits
from guc_pyomo.components.base.results import SolvedModel
from guc_pyomo.components.base.tables import Frames
from guc_pyomo.components.component import Detail
from guc_pyomo.components.connections import Connections
from guc_pyomo.components.limits import Bound, Row, literal
from guc_pyomo.components.rules import otherwise
from guc_pyomo.components.thermal.holds import holds_of
from guc_pyomo.data.case import CaseData
from guc_pyomo.data.result import ResultData
from guc_pyomo.tables.errors import CaseError, Findings, quoted
from guc_pyomo.tables.long import rounded
from guc_pyomo.tables.reading import Reading
from guc_pyomo.tables.rules import not_above
from guc_pyomo.tables.schema import Column, Output, Records, Schema, reference
from guc_pyomo.tables.wording import counted
from guc_pyomo.validator.audit import Audit
from guc_pyomo.validator.candidates import HOURS_IN_A_YEAR, check_candidates

SIZABLE = ("thermal", "renewables", "storage", "links", "demands", "markets")
"""The tables whose devices may be candidates."""
_NOT_SIZABLE = {
    "lines": "its reactance would have to change with its size; offer a link in its place",
    "reservoirs": "its water would not change with its size; offer a store in its place",
}
_COMPARE = "To value such a unit, compare the case with `case.drop` of the unit"


class Candidates(Detail):
    name = "candidates"
    device = "candidate"
    output = "sizes"
    since = 4

    def tables(self) -> dict[str, Schema]:
        columns = (
            reference("device"),
            Column("cost", "$/year", required=True, signed=True),
            Column("most", default=1, word_for_infinity="none"),
            Column("least", default=0),
            Column("whole", kind="flag"),
            Column("group", kind="text"),
            reference("table", required=False),
        )
        return {self.table: Records(columns, noun=self.device, since=self.since)}

    def check_tables(self, reading: Reading) -> None:
        rows = reading[self.table]
        reading.resolve_devices(rows, [t for t in (*SIZABLE, *_NOT_SIZABLE) if t in reading.records])
        reading.refuse_repeated_devices(rows)
        tables = rows["table"]
        names = rows["device"]
        rows.refuse(
            np.isin(tables, list(_NOT_SIZABLE)),
            "device",
            lambda i: f"{quoted(names[i])} cannot be a candidate, since {_NOT_SIZABLE[tables[i]]}",
        )
        not_above(rows, "least", "most")
        is_unit = tables == "thermal"
        rows.refuse(
            is_unit & (rows["most"] > 1),
            "most",
            lambda _: "is above 1, but a thermal unit is either built or not; list a copy of it for each",
        )
        has_no_whole_size = (np.ceil(rows["least"]) > rows["most"]) & (rows["least"] <= rows["most"])
        rows.refuse(
            (is_unit | rows["whole"].astype(bool)) & has_no_whole_size,
            "least",
            lambda _: "leaves no whole size up to most",
        )
        groups = pd.DataFrame({name: rows[name] for name in ("group", "least", "most")}).groupby("group")
        has_no_common_size = (groups["least"].transform("max") > groups["most"].transform("min")).to_numpy()
        rows.refuse(
            has_no_common_size & (rows["group"] != "") & (rows["least"] <= rows["most"]),
            "group",
            lambda i: f"no size is within least and most for all of {quoted(rows['group'][i])}",
        )
        rows.refuse(
            np.isinf(rows["most"]) & (rows["cost"] <= 0),
            "most",
            lambda _: "has to be a number, since a larger size costs no more",
        )

    def warn_of_case(self, case: CaseData, found: Findings) -> None:
        """Refuse the candidates that only the whole case shows to be unfit."""
        if has_candidates(case) and (causes := [*_unfit_units(case), *_unlimited_modes(case)]):
            raise CaseError(f"candidates: {cause}" for cause in causes)

    def describe(self, case: CaseData) -> list[str]:
        return [counted(len(case.candidates), self.device)] if has_candidates(case) else []

    def build(self, model: Any, case: CaseData, system: Connections) -> None:
        from pyomo.core import Block, Constraint, Expression, Integers, Reals, Var

        from guc_pyomo.components.thermal.terms import unit_terms

        rows = case.candidates
        share_of_year = case.n_periods * case.period_hours / HOURS_IN_A_YEAR
        model.candidate = Block(list(zip(rows["table"], rows["device"], strict=True)))
        first_of_group = dict[str, Any]()
        for ((table, name), block), row in zip(model.candidate.items(), rows.to_dict("records"), strict=True):
            is_whole = row["whole"] or table == "thermal"
            bounds = (row["least"], row["most"])
            least, most = (np.ceil(bounds[0]), np.floor(bounds[1])) if is_whole else bounds
            block.size = Var(
                within=Integers if is_whole else Reals,
                bounds=(float(least), float(most) if isfinite(most) else None),
            )
            block.cost = Expression(expr=share_of_year * row["cost"] * block.size)
            system.sizes[table, name] = block.size
            if row["group"] and (first := first_of_group.setdefault(row["group"], block)) is not block:
                block.as_its_group = Constraint(expr=block.size == first.size)
            if table == "thermal":
                on = unit_terms(system, model, case).variable(case.names(table).index(name), "on")
                block.on_if_built = Constraint(model.periods, rule={t: on[t] <= block.size for t in on})

    def limits(self, model: Any, case: CaseData) -> Iterator[Row | Bound]:
        for (_, name), block in model.candidate.items():
            text = f"candidate {literal(name)} would need {{}} more than its largest size"
            yield from limits.rows(block, "on_if_built", limits.CONSTRAINTS, text)

    def outputs(self) -> dict[str, Output]:
        columns = {"device": str, "size": float, "cost": float, "table": str}
        return {self.output: Output(columns, since=self.since)}

    def schedule(self, case: CaseData, solution: SolvedModel) -> Frames:
        rows = case.candidates
        sizes = rounded(np.concatenate([solution.evaluate(size) for size in size_variables(solution.model)]))
        share_of_year = case.n_periods * case.period_hours / HOURS_IN_A_YEAR
        columns = {
            "device": rows["device"].to_numpy(),
            "size": sizes,
            "cost": share_of_year * rows["cost"].to_numpy() * sizes + 0.0,
            "table": rows["table"].to_numpy(),
        }
        return {self.output: pd.DataFrame(columns).astype({"device": str, "table": str})}

    def check(self, case: CaseData, result: ResultData, audit: Audit) -> float:
        return check_candidates(case, audit)


def has_candidates(case: CaseData) -> bool:
    return case.has_built_in("candidates")


def size_variables(model: Any) -> list[Any]:
    """Return the sizes of a model's candidates, in the order of their table."""
    return [block.size for block in model.candidate.values()]


def size_in(model: Any, table: str, device: str) -> Any:
    """As `Connections.size`, in a model from `build_model`."""
    is_candidate = has_candidates(model.origin.case) and (table, device) in model.candidate
    return model.candidate[table, device].size if is_candidate else 1


def _unfit_units(case: CaseData) -> Iterator[str]:
    """Yield why a thermal candidate that stays off would not be the same as one that does not exist."""
    rows = case.candidates
    names = rows["device"][(rows["table"] == "thermal") & (rows["least"] == 0)]
    if names.empty:
        return
    holds = holds_of(case)

    def column(name: str) -> np.ndarray:
        return case.column("thermal", name)

    hours_on = column("initial_hours")
    p_min = otherwise(column("initial_p_min"), holds.p_min[:, 0])
    stop_limit = otherwise(
        case.values("thermal", "shutdown_limit")[:, 0], p_min + case.period_hours * column("ramp_down")
    )
    stop_limit = otherwise(column("initial_shutdown_limit"), stop_limit)
    has_trajectory = case.thermal.index.isin(
        case.trajectories["unit"] if case.has_built_in("trajectories") else ()
    )
    is_slow_to_stop = (hours_on < column("min_up")) | (column("initial_power") > stop_limit)
    faults = {
        "has to run, by must_run or by thermal.commitment": column("must_run").astype(bool)
        | (case.values("thermal", "commitment") == 1).any(axis=1),
        "is on before period 1, and cannot stop at once at no cost": (hours_on > 0)
        & (is_slow_to_stop | (column("shutdown_cost") != 0)),
        "has a trajectory, and has run before period 1": has_trajectory & ~np.isnan(hours_on),
        "gives reserve while it is off": (column("offline_reserve_max") > 0)
        & case.column("reserve_products", "offline").any(),
    }
    for name, i in zip(names, case.thermal.index.get_indexer(pd.Index(names)), strict=True):
        for fault, applies in faults.items():
            if applies[i]:
                yield f"unit {quoted(name)} {fault}, so it cannot be a candidate. {_COMPARE}"


def _unlimited_modes(case: CaseData) -> Iterator[str]:
    """Yield each candidate that needs a largest size, since a binary keeps it to one of two modes."""
    rows = case.candidates
    for table, name in rows.loc[np.isinf(rows["most"]), ["table", "device"]].to_numpy():
        i = case.names(table).index(name)
        if table == "links":
            is_directed = (case.values(table, "efficiency")[i] != 1) | (case.values(table, "cost")[i] != 0)
            has_modes = is_directed.any() and (case.values(table, "flow_min")[i] < 0).any()
        else:
            has_modes = table == "markets" or (
                table == "storage" and not case.column(table, "simultaneous")[i]
            )
        if has_modes:
            yield f"{quoted(name)} may not work both ways at once, so it needs a number in the column most"
