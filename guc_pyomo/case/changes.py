"""What-if changes to a case: one more device, fewer devices, or a fixed commitment."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from guc_pyomo.case.alignment import aligned
from guc_pyomo.case.scenario_series import stacked
from guc_pyomo.case.scenarios import in_each_scenario, outages_differ, scenario_count
from guc_pyomo.case.schema import is_built_in, schemas
from guc_pyomo.components.constraints.terms import BURNT
from guc_pyomo.data.case import AnyCase, CaseData, attribute, differs
from guc_pyomo.data.result import ResultData
from guc_pyomo.tables.errors import CaseError, Findings, quoted, warn_user
from guc_pyomo.tables.schema import Records, Series
from guc_pyomo.tables.spelling import Names
from guc_pyomo.tables.wording import some

_BY_TABLE_AND_DEVICE = ("outages", "reliability", "candidates", "reserve_providers", "constraint_terms")
"""The tables that name a device of any kind, in the columns `table` and `device`."""


def fit_to_fuels(case: CaseData, given: dict[str, Any]) -> dict[str, Any]:
    """The tables for a changed case. The default `curve_factor` of 1 must not become a new fuel's price."""
    thermal = given.get("thermal")
    gains_fuels = not case.has_fuels and given.get("fuels") is not None
    if gains_fuels and isinstance(thermal, pd.DataFrame) and "curve_factor" in thermal:
        factors = thermal["curve_factor"]
        return given | {"thermal": thermal.assign(curve_factor=factors.mask(factors == 1))}
    return given


def with_commitment(case: AnyCase, result: ResultData, is_kept: np.ndarray | None = None) -> AnyCase:
    """`is_kept` says which units are held. By default, they are those that are not quick-start."""
    if not result.has("thermal"):
        raise CaseError("the result has no commitment to keep")
    if result.has("scenarios") and not case.shared_commitment:
        raise CaseError("each scenario has its own commitment; give one of them, as result.scenario(name)")
    if differs(case.thermal_commitment):
        return in_each_scenario(case, lambda own: with_commitment(own, result, is_kept))
    ratio = result.period_hours / case.period_hours
    # A scenario in which an outage releases a unit may have it off, where the shared commitment has it on.
    on = result.thermal.groupby(["period", "unit"])["on"].max().unstack()
    if abs(ratio - round(ratio)) > 1e-6 or len(on) * round(ratio) != case.n_periods:
        cause = f"the result has {len(on)} periods of {result.period_hours:g} h"
        raise CaseError(
            f"{cause}, which do not divide into the case's {case.n_periods} of {case.period_hours:g} h"
        )
    is_kept = ~case.column("thermal", "quick_start").astype(bool) if is_kept is None else is_kept
    kept = case.thermal.index[is_kept]
    if len(missing := kept.difference(on.columns)):
        raise CaseError(
            f"the result has no commitment for the units {some([quoted(name) for name in missing])}"
        )
    values = np.repeat(on[kept].to_numpy(dtype=float), round(ratio), axis=0)
    stated = case.thermal_commitment
    held = pd.DataFrame(values, pd.RangeIndex(1, case.n_periods + 1, name="period"), kept.rename(None))
    if len(clashes := kept[(stated.reindex(columns=kept).to_numpy() == 1 - values).any(axis=0)]):
        raise CaseError(
            f"the result breaks the case's own commitment of {some([quoted(name) for name in clashes])}"
        )
    changes = {"thermal_commitment": pd.concat([stated.drop(columns=kept, errors="ignore"), held], axis=1)}
    # A unit that the result leaves off goes on giving offline reserve, unless the case itself held it off.
    offers = case.thermal.index[case.column("thermal", "offline_reserve_max") > 0]
    is_newly_off = ((held == 0) & (stated.reindex(columns=kept) != 0))[kept.intersection(offers)]
    if is_newly_off.any(axis=None):
        standby = is_newly_off.astype(float).where(is_newly_off).loc[:, is_newly_off.any()]
        changes["thermal_standby"] = standby.combine_first(case.thermal_standby)
    return case.replace(**changes)


def _named_table(table: str) -> str:
    tables = Names(
        name for name, schema in schemas().items() if isinstance(schema, Records) and schema.is_named
    )
    if not (name := tables.find(table)):
        raise CaseError(f"{quoted(table)} is not a table of devices; those are {', '.join(tables.exact)}")
    return name


def with_device(case: AnyCase, table: str, name: str, columns: Mapping[str, Any]) -> AnyCase:
    table = _named_table(table)
    found = Findings()
    row = {}
    changes = {}
    if name in case.names(table):
        raise CaseError(f"{table}: already has {quoted(name)}; drop it first, or choose another name")
    series = {key for key, schema in schemas().items() if isinstance(schema, Series) and schema.of == table}
    for column, value in columns.items():
        if column in series:
            changes[column] = _with_column(case, column, name, value, found)
        elif f"{table}.{column}" in series and (np.ndim(value) or _is_only_by_period(table, column)):
            changes[f"{table}.{column}"] = _with_column(case, f"{table}.{column}", name, value, found)
            if _records(table).by_name[column].required:  # the table itself gets the widest limit
                row[column] = np.nanmin(value) if column.endswith("_min") else np.nanmax(value)
        elif np.ndim(value):
            raise CaseError(f"{table}, column {column}: cannot change by period, so give it one value")
        else:
            row[column] = value
    new = pd.DataFrame([row], pd.Index([name], name="name"))
    changes[table] = (
        pd.concat([getattr(case, table).astype(object), new.astype(object)]) if case.has(table) else new
    )
    larger = case.replace(**changes)
    for message in found.warnings:
        _warn(larger, message)
    _warn_of_unlisted(larger, table, name)
    return larger


def _records(table: str) -> Records:
    schema = schemas()[table]
    assert isinstance(schema, Records)
    return schema


def _is_only_by_period(table: str, column: str) -> bool:
    return any(each.name == column for each in _records(table).only_by_period)


def _with_column(case: CaseData, table: str, name: str, values: Any, found: Findings) -> pd.DataFrame:
    frame: pd.DataFrame = getattr(case, table).copy()
    if isinstance(values, pd.Series):
        values = aligned(case, values, f"{table}, column {name}", found)
    if not np.ndim(values):
        frame[name] = values
        return frame
    count = scenario_count(case)
    if count > 1 and len(values) == count * case.n_periods and not differs(frame):
        frame = stacked([frame] * count, case.scenarios.index)
    if len(values) not in (case.n_periods, len(frame)):
        raise CaseError(
            f"{table}, column {name}: has {len(values)} values, but the case has {case.n_periods} periods"
        )
    frame[name] = np.tile(values, len(frame) // len(values))
    return frame


def _warn_of_unlisted(case: CaseData, table: str, name: str) -> None:
    """A product that lists its providers takes nothing from any other device."""
    if _records(table).offers_reserve and table != "renewables" and case.has("reserve_providers"):
        products = some([quoted(product) for product in case.reserve_providers["product"].unique()])
        _warn(
            case, f"{quoted(name)} gives no reserve to {products}, since reserve_providers does not list it"
        )


def _warn(case: CaseData, message: str) -> None:
    case.warnings.append(message)
    warn_user(message)


def without_devices(case: AnyCase, table: str, names: Sequence[str]) -> AnyCase:
    table = _named_table(table)
    dropping = _Dropping(case)
    known = Names(case.bus_names if table == "buses" and case.has_network else case.names(table))
    if unknown := [name for name in names if not isinstance(name, str) or not known.find(name)]:
        raise CaseError(f"{table}: has no {quoted(name)}{known.hint(str(name))}" for name in unknown)
    dropping.drop(table, [known.find(name) or name for name in names])
    dropping.drop_empty_constraints()
    dropping.refuse_products_without_providers()
    smaller = case.replace(**dropping.changes())
    for message in dropping.notes:
        _warn(smaller, message)
    return smaller


class _Dropping:
    """The tables of a case while devices are taken out of it."""

    def __init__(self, case: CaseData) -> None:
        self._case = case
        self._changed = dict[str, pd.DataFrame]()
        self.notes = list[str]()

    def _table(self, name: str) -> pd.DataFrame:
        return self._changed[name] if name in self._changed else getattr(self._case, name)

    def _keep(self, name: str, is_kept: Any) -> None:
        if not np.all(is_kept):
            self._changed[name] = self._table(name)[is_kept]

    def changes(self) -> dict[str, pd.DataFrame | None]:
        """A network stays one when its last line or link goes."""
        tables = ({"lines": self._table("lines")} if self._case.has_network else {}) | self._changed
        return {attribute(name): frame if len(frame.columns) else None for name, frame in tables.items()}

    def drop(self, table: str, names: Sequence[str]) -> None:
        if not len(names):
            return
        self._keep(table, ~self._table(table).index.isin(names))
        if table == "scenarios" and outages_differ(self._case):
            self._keep("outages", ~self._table("outages")["scenario"].isin(names))
        for name, schema in schemas().items():
            if isinstance(schema, Series):
                if table == "scenarios" and differs(self._table(name)):
                    self._keep(name, ~self._table(name).index.isin(names, level="scenario"))
                elif schema.of == table or (name, table) == ("load", "buses"):
                    self._drop_columns(name, names)
            elif schema.by_device is not None and schema.by_device.refers_to == table:
                self._drop_columns(name, names)
            elif name in _BY_TABLE_AND_DEVICE and is_built_in(name):
                rows = self._table(name)
                self._keep(name, ~((rows["table"] == table) & rows["device"].isin(names)))
            for column in self._records(name).columns if isinstance(schema, Records) else ():
                if column.refers_to == table:
                    self._drop_references(name, column.name, names)

    def _records(self, table: str) -> Records:
        schema = self._case.schema(table)
        assert isinstance(schema, Records)
        return schema

    def _drop_columns(self, table: str, names: Sequence[str]) -> None:
        if (frame := self._table(table)).columns.isin(names).any():
            self._changed[table] = frame.drop(columns=names, errors="ignore")

    def _drop_references(self, table: str, column: str, names: Sequence[str]) -> None:
        rows = self._table(table)
        schema = self._records(table)
        if not (refers := rows[column].isin(names)).any():
            return
        if not schema.is_named:
            self._keep(table, ~refers)
            return
        users = some([quoted(name) for name in rows.index[refers]])
        if schema.by_name[column].refers_to == "fuels":
            raise CaseError(
                f"fuels: {users} would be left with no fuel; drop them first, or give them another"
            )
        if schema.by_name[column].refers_to == table:  # such as the reservoir downstream
            self._changed[table] = rows.assign(**{column: rows[column].mask(refers, "")})
            self.notes.append(f"{table}, column {column}: is now blank for {users}")
        else:
            self.notes.append(f"{table}: {users} went with the bus")
            self.drop(table, rows.index[refers].tolist())

    def drop_empty_constraints(self) -> None:
        """First the terms that no longer cover any device, and then the constraints that have no term
        left.
        """
        if not self._case.has_constraints:
            return
        terms = self._table("constraint_terms")
        self._keep(
            "constraint_terms", np.array([self._covers_any(term) for term in terms.itertuples()], bool)
        )
        names = self._table("constraints").index
        if len(empty := names[~names.isin(self._table("constraint_terms")["constraint"])]):
            self.notes.append(
                f"constraints: {some([quoted(name) for name in empty])} had no term left, and went too"
            )
            self.drop("constraints", empty.tolist())

    def _covers_any(self, term: Any) -> bool:
        devices = self._table(term.table)
        devices = devices[devices["category"] == term.category] if term.category else devices
        return bool(
            (devices["fuel"] != "").any()
            if term.table == "thermal" and term.variable in BURNT
            else len(devices)
        )

    def refuse_products_without_providers(self) -> None:
        """With no row in reserve_providers, a product would be open to every device."""
        remaining = {"up", "down", *self._table("reserve_products").index}
        listed = set(self._case.reserve_providers["product"]) & remaining
        if lost := sorted(listed - set(self._table("reserve_providers")["product"])):
            cause = "would lose its last provider, and so be open to every device"
            raise CaseError(
                f"reserve product {quoted(name)}: {cause}; list another, or drop the product" for name in lost
            )
