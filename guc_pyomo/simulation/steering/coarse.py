"""A smaller case that stands for a long one: fewer and longer periods and, if need be, less detail."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from guc_pyomo.blocks.model import build_components
from guc_pyomo.case import Case
from guc_pyomo.case.horizon import changed
from guc_pyomo.case.schema import schemas
from guc_pyomo.components.constraints.terms import COUNTS
from guc_pyomo.components.levels import overlay
from guc_pyomo.components.registry import level_kinds
from guc_pyomo.data.case import attribute
from guc_pyomo.tables.schema import Series

_USUAL_SIZE = 30_000
_LARGEST_SIZE = 150_000
"""Variables of a model of the whole horizon. It exceeds the usual size only to have `_ENOUGH_PERIODS`."""
_ENOUGH_PERIODS = 104
_FEWEST_PERIODS = 16
_BLOCKS = 4
_DETAILS = (
    ("contingencies",),
    ("reserves", "reserve_products", "reserve_providers"),
    ("lines", "links", "buses"),
)
"""The tables that are left out of a case that is too large, in this order."""
_DYNAMICS = ("min_up", "min_down", "ramp_up", "ramp_down", "startup_limit", "shutdown_limit")
"""Columns of thermal units that tie one period to the next."""


class Coarse(NamedTuple):
    case: Case
    stage_ends: np.ndarray
    """The coarse periods at whose end the levels stand for those of the original case at that time."""
    is_exact: bool
    """Whether the periods are the original ones."""


def size_per_period(case: Case) -> int:
    """The variables of one period of the case's model, plus its limits after contingencies."""
    contingencies = len(case.lines) * case.n_minus_1 + case.contingencies["name"].nunique()
    model, _ = build_components(case.window(1, 1), defers=True)
    return int(model.nvariables() + 2 * len(case.lines) * contingencies)


def for_planning(case: Case, is_rough: bool = False) -> Coarse:
    """The periods are grouped into stages, and each stage into blocks by net load, so that peaks survive.

    A plan that `is_rough` keeps to the usual size, with less detail if need be.
    """
    case, count = _fitted(case, _USUAL_SIZE if is_rough else _LARGEST_SIZE)
    if count == case.n_periods:
        return Coarse(case, np.arange(1, count + 1), is_exact=True)
    stages = count // _BLOCKS
    count = stages * _BLOCKS
    stage = ((np.arange(case.n_periods) + 0.5) * stages / case.n_periods).astype(int)
    net_load = case.load.to_numpy().sum(axis=1) - case.renewable_max.to_numpy().sum(axis=1)
    coarse = _averaged(case, np.lexsort((net_load, stage)), count, lead=0)
    return Coarse(coarse, np.arange(_BLOCKS, count + 1, _BLOCKS), is_exact=False)


def for_checking(case: Case, past: int) -> tuple[Case, int]:
    """A case for the periods after the first `past`, in their order, and how many past periods lead it."""
    case, count = _fitted(case, _LARGEST_SIZE)
    future = case.n_periods - past
    if count >= future:
        return case, past
    return _averaged(case, np.arange(past, case.n_periods), count, lead=past), 1


def _fitted(case: Case, largest: int) -> tuple[Case, int]:
    """The case with as much detail as fits, and the number of periods that it can have."""
    size = size_per_period(case)
    enough = min(_ENOUGH_PERIODS, case.n_periods)
    for tables in _DETAILS:
        if size * enough > largest:
            case = _without(case, tables)
            size = size_per_period(case)
    count = max(_USUAL_SIZE // size, min(enough, largest // size), _FEWEST_PERIODS)
    return case, min(count, case.n_periods)


def _without(case: Case, tables: tuple[str, ...]) -> Case:
    case = changed(case, {})
    for name in schemas():
        if name.split(".")[0] in tables:
            vars(case).pop(attribute(name), None)
    case.n_minus_1 = False
    case.has_network &= "lines" not in tables
    case.outages = case.outages[~case.outages["table"].isin(tables)]
    if case.has_built_in("reliability"):
        del case.reliability
    if case.has_constraints:
        _leave_out_constraints(case, case.constraint_terms["table"].isin(tables), [])
    return case


def _leave_out_constraints(case: Case, is_lost_term: pd.Series, names: Sequence[str] | pd.Index) -> None:
    """Take out, in place, these constraints and those that have one of these terms."""
    terms = case.constraint_terms
    lost = [*names, *terms["constraint"][is_lost_term]]
    case.constraints = case.constraints[~case.constraints.index.isin(lost)]
    case.constraint_terms = terms[~terms["constraint"].isin(lost)]
    for side in ("lower", "upper"):
        setattr(
            case,
            f"constraints.{side}",
            getattr(case, f"constraints.{side}").drop(columns=lost, errors="ignore"),
        )


def _averaged(case: Case, order: np.ndarray, count: int, lead: int) -> Case:
    """The periods in `order` (numbered from 0) are averaged into `count` periods of equal length.

    What cannot be averaged, such as an outage, is taken from the middle one of the periods that are merged.
    If `lead` is not 0, the original period of that number goes in front, alone.
    """
    ratio = len(order) / count
    edges = np.unique(np.r_[np.arange(len(order) + 1), np.arange(count) * ratio].round(9))
    pieces = (edges[:-1] + edges[1:]) / 2
    mean = sparse.csr_array(
        (np.diff(edges) / ratio, ((pieces / ratio).astype(int), order[pieces.astype(int)])),
        shape=(count, case.n_periods),
    )
    middle = order[((np.arange(count) + 0.5) * ratio).astype(int)]
    last = np.sort(order)[np.ceil(np.arange(1, count + 1) * ratio - 1e-6).astype(int) - 1]
    if lead:
        mean = sparse.csr_array(sparse.vstack([sparse.eye_array(1, case.n_periods, k=lead - 1), mean]))
        middle = np.r_[lead - 1, middle]
        last = np.r_[lead - 1, last]

    coarse = changed(case, {})
    coarse.period_hours = ratio * case.period_hours
    coarse.timestamps = None
    coarse.reserve_hours = case.reserve_hours or (case.period_hours if case.has("storage") else None)
    for name, schema in schemas().items():
        if isinstance(schema, Series) and case.has(name):
            table = _averaged_table(case, name, schema, mean, middle)
            setattr(coarse, name, table * np.nan if name.removeprefix("thermal.") in _DYNAMICS else table)
    for kind in level_kinds(case):
        for side, limit in zip(("min", "max"), kind.limits(case), strict=True):
            everyone = np.ones(len(limit), dtype=bool)
            for name, frame in overlay(
                coarse, kind.table, f"{kind.level}_{side}", everyone, limit[:, last]
            ).items():
                setattr(coarse, name, frame)
    coarse.outages = _sampled_outages(case.outages, middle + 1)
    free = dict.fromkeys((*_DYNAMICS, "shutdown_reserve_limit", "initial_hours", "initial_power"), np.nan)
    coarse.thermal = case.thermal.assign(**free, startup_cost=0.0, shutdown_cost=0.0)
    if case.has_fuels:
        coarse.thermal = coarse.thermal.assign(startup_fuel=0.0)
    if case.has_constraints:  # merged periods have no starts, and no block but the whole horizon
        hours = case.constraints["hours"]
        has_blocks = hours.notna() & (np.isfinite(hours) | bool(lead))
        _leave_out_constraints(
            coarse, case.constraint_terms["variable"].isin(COUNTS), hours.index[has_blocks]
        )
        coarse.constraints = coarse.constraints.assign(hours_elapsed=0.0)
    if case.has_built_in("trajectories"):
        coarse.trajectories = case.trajectories.iloc[:0]
    if case.has_built_in("configurations"):
        coarse.configurations = case.configurations.assign(from_off=True, to_off=True)
        coarse.transitions = case.transitions.assign(cost=0.0, ramp=np.nan)
    coarse.startup_costs = case.startup_costs.iloc[:0]
    vars(coarse).pop("thermal_startup_cost", None)
    recent = case.past_releases.groupby("reservoir")["release"].mean().reindex(case.reservoirs.index)
    coarse.reservoirs = case.reservoirs.assign(
        initial_release=recent.fillna(case.reservoirs["initial_release"])
    )
    coarse.past_releases = case.past_releases.iloc[:0]
    return coarse


def _averaged_table(
    case: Case, name: str, schema: Series, mean: sparse.csr_array, middle: np.ndarray
) -> pd.DataFrame:
    frame = getattr(case, name)
    values = frame.to_numpy(dtype=float)
    if schema.overlays:  # a blank stands for the number in the device's own table
        rows = getattr(case, schema.of).index.get_indexer(frame.columns)
        values = case.values(schema.of, schema.value.name)[rows].T.astype(float)
    averages = values[middle] if schema.value.kind == "flag" else mean @ values
    averages = np.where(np.isnan(averages), values[middle], averages)
    return pd.DataFrame(averages, pd.RangeIndex(1, len(middle) + 1, name="period"), frame.columns)


def _sampled_outages(outages: pd.DataFrame, periods: np.ndarray) -> pd.DataFrame:
    """One row for each outage and each of these periods that it covers."""
    first, last = (outages[end].to_numpy()[:, None] for end in ("first", "last"))
    rows, positions = np.nonzero((first <= periods) & (periods <= last))
    return outages.iloc[rows].assign(first=positions + 1, last=positions + 1).reset_index(drop=True)
