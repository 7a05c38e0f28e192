"""The case that a zonal market sees: one bus for each zone, with links between the zones."""

from collections import defaultdict
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from guc_pyomo.case.changes import without_devices
from guc_pyomo.case.scenario_series import stacked
from guc_pyomo.case.scenarios import each_scenario, first_scenario
from guc_pyomo.case.schema import schemas
from guc_pyomo.components.candidates import has_candidates
from guc_pyomo.components.constraints.terms import device_terms
from guc_pyomo.data.case import AnyCase, CaseData, differs
from guc_pyomo.tables.cells import as_text
from guc_pyomo.tables.errors import CaseError, quoted, warn_user
from guc_pyomo.tables.schema import Records
from guc_pyomo.tables.spelling import Names
from guc_pyomo.tables.wording import some

Border = tuple[str, str]
"""Two zones. A flow is positive if it leaves the first."""
LEAST_UNLIMITED = 1e6
"""MW. A border with an unrated line gets this limit, or a hundred times the peak load if that is more."""


def zone_labels(case: CaseData, buses: list[str]) -> list[str]:
    """Return each bus's zone, which may be blank. The list is empty if the case has no column of zones."""
    column = next((typed for typed in case.buses if Names(["zone"]).find(str(typed))), None)
    return [] if column is None else [as_text(label) for label in case.buses[column].reindex(buses)]


def zonal(case: AnyCase, limits: Mapping[Border, Any] | None) -> AnyCase:
    if not isinstance(limits, Mapping | None):
        raise TypeError(f'limits must give the MW by border, as {{("North", "South"): 300}}, not {limits!r}')
    zone_of = _zones(case)
    zones = list(dict.fromkeys(zone_of))
    ranges = _border_ranges(case, zone_of, limits or {})
    inner = case.links.index[
        (case.links["from_bus"].map(zone_of) == case.links["to_bus"].map(zone_of)).to_numpy()
    ]
    notes = _notes_on_links(first_scenario(case), inner)
    if case.losses and case.has("lines"):
        notes.append("losses: the zonal case has no lines, and so leaves out their losses")
    if lost := _constraints_on(first_scenario(case), inner):
        names = some([quoted(name) for name in lost])
        notes.append(f"constraints: the zonal case leaves out {names}, since it lacks their lines or links")
    plain = case.replace(n_minus_1=False, contingencies=None, losses=False)
    for table, devices in (("constraints", lost), ("links", inner.tolist()), ("lines", case.names("lines"))):
        plain = without_devices(plain, table, devices) if devices else plain

    changes: dict[str, Any] = {"lines": [], "buses": pd.DataFrame({"name": zones, "zone": zones})}
    changes["buses_reactive_load"] = None
    changes["load"] = plain.bus_load.T.groupby(zone_of, sort=False).sum().T
    for table, schema in schemas().items():
        if isinstance(schema, Records) and plain.has(table):
            frame = getattr(plain, table)
            if ends := [column.name for column in schema.columns if column.refers_to == "buses"]:
                changes[table] = frame.assign(**{end: frame[end].map(zone_of) for end in ends})
    market = plain.replace(**changes | _with_borders(plain, changes.get("links"), ranges))
    for note in notes:
        market.warnings.append(note)
        warn_user(note)
    return market


def _zones(case: CaseData) -> pd.Series:
    """Return each bus's zone. Refuses a case in which some bus has none."""
    labels = zone_labels(case, case.bus_names) if case.has_network else []
    if not labels:
        raise CaseError("buses: a zonal case needs a network, and a column zone in this table")
    zone_of = pd.Series(labels, case.bus_names)
    if len(blank := zone_of.index[zone_of == ""]):
        raise CaseError(
            f"buses, column zone: every bus needs one, but it is blank for {some([*map(quoted, blank)])}"
        )
    return zone_of


def _border_ranges(
    case: AnyCase, zone_of: pd.Series, limits: Mapping[Border, Any]
) -> dict[Border, np.ndarray]:
    """Return [side, scenario, period] for each border: the least and the most that may flow over it."""
    order = {zone: k for k, zone in enumerate(dict.fromkeys(zone_of))}
    scenarios = each_scenario(case)
    shape = (len(scenarios), case.n_periods)
    ratings = np.array(
        [np.fmin(own.values("lines", "capacity"), own.available("lines")) for own in scenarios]
    )
    most = defaultdict[Border, np.ndarray](lambda: np.zeros(shape))
    ends = zip(case.lines["from_bus"].map(zone_of), case.lines["to_bus"].map(zone_of), strict=True)
    for i, (start, end) in enumerate(ends):
        if start != end:
            most[start, end] += ratings[:, i]
            most[end, start] += ratings[:, i]
    given = {_border(pair, Names(order)): _limit(pair, mw, shape) for pair, mw in limits.items()}
    most |= {(end, start): mw for (start, end), mw in given.items()} | given
    unlimited = max(LEAST_UNLIMITED, 100 * case.load.abs().sum(axis=1).max())
    borders = sorted(
        (pair for pair in most if order[pair[0]] < order[pair[1]]), key=lambda p: [*map(order.get, p)]
    )
    return {
        (start, end): np.nan_to_num(
            [-most[end, start], most[start, end]], posinf=unlimited, neginf=-unlimited
        )
        for start, end in borders
    }


def _border(pair: Any, zones: Names) -> Border:
    if not (isinstance(pair, tuple) and len(pair) == 2 and pair[0] != pair[1]):
        raise ValueError(f'limits: each key must be two zones, such as ("North", "South"), not {pair!r}')
    start, end = (zones.find(as_text(zone)) for zone in pair)
    if not (start and end):
        typed = as_text(pair[1] if start else pair[0])
        raise CaseError(f"limits: there is no zone {quoted(typed)}{zones.hint(typed)}")
    return start, end


def _limit(pair: Border, mw: Any, shape: tuple[int, int]) -> np.ndarray:
    values = np.ravel(mw)
    is_numbers = all(isinstance(value, Real) and not float(value) < 0 and value == value for value in values)
    if not (is_numbers and len(values) in (1, shape[1])):
        raise ValueError(f"limits: {pair!r} needs one number of MW, or one for each period, of 0 or more")
    return np.broadcast_to(values.astype(float), shape)


def _with_borders(
    case: CaseData, links: pd.DataFrame | None, ranges: dict[Border, np.ndarray]
) -> dict[str, Any]:
    """Return the tables of links, with one more link for each border. `links` are the case's own."""
    if not ranges:
        return {}
    rows: dict[str, dict[str, Any]] = {}
    by_period: dict[str, dict[str, np.ndarray]] = {"flow_min": {}, "flow_max": {}}
    for (start, end), (least, most) in ranges.items():
        name = f"{start}-{end}"
        while Names([*case.names("links"), *rows]).find(name):
            name += " border"
        rows[name] = {"from_bus": start, "to_bus": end, "flow_min": least.min(), "flow_max": most.max()}
        for column, values in (("flow_min", least), ("flow_max", most)):
            if np.ptp(values) > 0:
                by_period[column][name] = values
    new = pd.DataFrame.from_dict(rows, "index").rename_axis("name").assign(category="Border")
    tables = {"links": new if links is None else pd.concat([links.astype(object), new.astype(object)])}
    for column, series in by_period.items():
        if series:
            frame = getattr(case, f"links_{column}")
            if case.has_scenarios and not differs(frame):
                frame = stacked([frame] * len(case.scenarios), case.scenarios.index)
            tables[f"links_{column}"] = frame.assign(**{name: own.ravel() for name, own in series.items()})
    return tables


def _notes_on_links(case: CaseData, inner: pd.Index) -> list[str]:
    """A plain link within a zone makes no difference there. One with a cost of any kind does."""
    is_plain = (case.values("links", "efficiency") == 1) & (case.values("links", "cost") == 0)
    is_plain &= ~(case.values("links", "flow_min") > 0)
    notes = []
    if names := [quoted(name) for name in case.links.index[~is_plain.all(axis=1)] if name in inner]:
        notes.append(f"links: the zonal case leaves out the losses, costs and least flows of {some(names)}")
    offered = case.candidates.query("table == 'links'")["device"] if has_candidates(case) else ()
    if names := [quoted(name) for name in offered if name in inner]:
        notes.append(f"candidates: the zonal case leaves out the links within a zone, {some(names)}")
    return notes


def _constraints_on(case: CaseData, inner: pd.Index) -> list[str]:
    """Return the constraints that have a term on a line, or on one of these links."""
    lost = (
        term.constraint
        for term in device_terms(case)
        if term.table == "lines" or (term.table == "links" and case.links.index[term.device] in inner)
    )
    return list(dict.fromkeys(lost))
