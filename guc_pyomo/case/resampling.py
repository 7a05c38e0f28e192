"""A case with shorter or longer periods."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from guc_pyomo.case.scenarios import in_each_scenario
from guc_pyomo.case.schema import schemas, stated_columns
from guc_pyomo.data.case import AnyCase, CaseData, attribute
from guc_pyomo.tables import limits
from guc_pyomo.tables.errors import CaseError, quoted, warn_user
from guc_pyomo.tables.schema import Series
from guc_pyomo.tables.wording import some

_AT_THE_END = ("storage.energy_min", "storage.energy_max", "reservoirs.volume_min", "reservoirs.volume_max")
"""The limits on levels, which hold at the end of a period."""


def resampled(case: AnyCase, period_hours: float) -> AnyCase:
    if not isinstance(period_hours, Real) or not period_hours > 0:
        raise CaseError(f"period_hours: must be a number above 0, not {period_hours!r}")
    ratio = max(period_hours / case.period_hours, case.period_hours / period_hours)
    if period_hours < case.period_hours:
        _hold_to_limits(case, period_hours, ratio)
    elif ratio > case.n_periods + 0.5:
        hours = case.n_periods * case.period_hours
        raise CaseError(
            f"period_hours: {period_hours:g} h is past the limit of the whole horizon, {hours:g} h"
        )
    if abs(ratio - round(ratio)) > 1e-4 * ratio:
        cause = (
            f"{period_hours:g} h is neither a whole multiple nor a whole fraction of {case.period_hours:g} h"
        )
        raise CaseError(f"period_hours: {cause}")
    count = round(ratio)
    is_finer = period_hours < case.period_hours
    if not is_finer and case.n_periods % count:
        cause = f"{case.n_periods} periods do not make whole ones of {period_hours:g} h; take a window first"
        raise CaseError(f"period_hours: {cause}")
    notes: dict[str, None] = {}
    result = in_each_scenario(case, lambda own: _Resampling(own, count, is_finer, notes).case())
    for note in notes:
        result.warnings.append(note)
        warn_user(note)
    return result


def _hold_to_limits(case: CaseData, period_hours: float, ratio: float) -> None:
    """Refuse shorter periods before any table is made, if the case would be too large."""
    if case.n_periods * ratio > limits.PERIODS + 0.5:
        cause = f"{period_hours:g} h would make {case.n_periods * ratio:.3g} periods"
        raise CaseError(f"period_hours: {cause}, which is past the limit of {limits.PERIODS:,}")
    for name, schema in schemas().items():
        if isinstance(schema, Series) and case.has(name):
            frame = getattr(case, name)
            cells = len(frame) * (len(frame.columns) + frame.index.nlevels) * round(ratio)
            limits.hold(f"period_hours: {period_hours:g} h, for {name}", "cells", cells, limits.CELLS)


class _Resampling:
    """`count` short periods make one long one."""

    def __init__(self, case: CaseData, count: int, is_finer: bool, notes: dict[str, None]) -> None:
        self._case = case
        self._count = count
        self._is_finer = is_finer
        self._notes = notes
        self._hours = case.period_hours / count if is_finer else case.period_hours * count

    def case(self) -> Any:
        case = self._case
        changes = dict[str, Any](period_hours=self._hours)
        if self._count == 1:
            return case.replace()
        for name, schema in schemas().items():
            if isinstance(schema, Series) and case.has(name):
                frame = case.load if name == "load" else stated_columns(schema, getattr(case, name))
                changes[attribute(name)] = self._series(name, schema, frame) if len(frame.columns) else None
        if case.timestamps is not None:
            changes["load"] = changes["load"].set_axis(self._stamps(case.timestamps))
        changes |= {"outages": self._outages()} if case.has("outages") else {}
        changes |= {"past_releases": self._past_releases()} if case.has("past_releases") else {}
        if case.has_built_in("trajectories"):
            changes["trajectories"] = self._trajectories()
            changes["thermal"] = case.thermal.assign(min_down=self._min_down_for_trajectories())
        self._note_rules_by_period()
        return case.replace(**changes)

    def _note(self, where: str, cause: str, names: Any) -> None:
        if len(names):
            self._notes[f"{where}: {cause} ({some([quoted(name) for name in names], 3)})"] = None

    def _stamps(self, stamps: pd.DatetimeIndex) -> pd.DatetimeIndex:
        if not self._is_finer:
            return stamps[:: self._count]
        seconds = np.tile(np.arange(self._count) * self._hours * 3600, len(stamps)).round(6)
        return stamps.repeat(self._count) + pd.to_timedelta(seconds, unit="s")

    def _series(self, name: str, schema: Series, frame: pd.DataFrame) -> pd.DataFrame:
        values = frame.to_numpy(dtype=float)
        count = self._count
        if schema.overlays:  # a blank stands for the value in the device's own table
            rows = getattr(self._case, schema.of).index.get_indexer(frame.columns)
            values = self._case.values(schema.of, schema.value.name)[rows].T.astype(float)
        if self._is_finer:
            finer = np.repeat(values, count, axis=0)
            if name in _AT_THE_END:  # within an old period, the level may be on its way to the next limit
                looser = np.fmin if name.endswith("_min") else np.fmax
                own = self._case.column(schema.of, schema.value.name)[rows]
                between = np.repeat(looser(values, np.vstack([own, values[:-1]])), count, axis=0)
                finer = np.where((np.arange(len(finer)) % count == count - 1)[:, None], finer, between)
            return pd.DataFrame(finer, columns=frame.columns)
        groups = values.reshape(-1, count, values.shape[1])
        if name in _AT_THE_END:
            return pd.DataFrame(groups[:, -1], columns=frame.columns)
        merged = groups.mean(axis=1)
        is_partly_blank = np.isnan(groups).any(axis=1) & ~np.isnan(groups).all(axis=1)
        if schema.value.kind == "flag":
            merged = np.fmin.reduce(groups, axis=1)
            is_mixed = (groups != merged[:, None]).any(axis=1) & ~np.isnan(merged)
            self._note(
                name,
                "changes within a longer period, which is held whole; off wins",
                frame.columns[is_mixed.any(axis=0)],
            )
        else:
            self._note(
                name,
                "is blank in a part of a longer period, and so in all of it",
                frame.columns[is_partly_blank.any(axis=0)],
            )
        return pd.DataFrame(merged, columns=frame.columns)

    def _outages(self) -> pd.DataFrame:
        outages = self._case.outages
        count = self._count
        if self._is_finer:
            return outages.assign(first=(outages["first"] - 1) * count + 1, last=outages["last"] * count)
        is_partial = ((outages["first"] - 1) % count > 0) | (outages["last"] % count > 0)
        self._note("outages", "are lengthened to whole periods", outages["device"][is_partial].unique())
        return outages.assign(**{end: (outages[end] - 1) // count + 1 for end in ("first", "last")})

    def _past_releases(self) -> pd.DataFrame:
        past = self._case.past_releases
        count = self._count
        if self._is_finer:
            return pd.concat(
                [past.assign(periods_before=past["periods_before"] * count - k) for k in range(count)]
            )
        usual = self._case.reservoirs["initial_release"]
        excess = past.assign(
            periods_before=(past["periods_before"] - 1) // count + 1,
            release=(past["release"] - past["reservoir"].map(usual)) / count,
        )
        merged = excess.groupby(["reservoir", "periods_before"], as_index=False)[["release"]].sum()
        return merged.assign(release=(merged["release"] + merged["reservoir"].map(usual)).clip(lower=0))

    def _trajectories(self) -> pd.DataFrame:
        """A step for each new period, with the mean power of the time that it covers."""
        case = self._case
        rows = []
        for (unit, kind), steps in case.trajectories.sort_values("hours").groupby(
            ["unit", "kind"], sort=False
        ):
            ends = case.period_hours * np.arange(1, int(steps["hours"].max() / case.period_hours + 1e-9) + 1)
            power = steps["power"].to_numpy()[np.searchsorted(steps["hours"], ends - 1e-9)]
            if self._is_finer:
                power = np.repeat(power, self._count)
            else:
                power = np.pad(power, (0, -len(power) % self._count)).reshape(-1, self._count).mean(axis=1)
            rows += [(unit, kind, k * self._hours, mw) for k, mw in enumerate(power.tolist(), 1)]
        return pd.DataFrame(rows, columns=["unit", "kind", "hours", "power"])

    def _min_down_for_trajectories(self) -> pd.Series:
        """Return each min_down, raised where the trajectories fitted in it only once it was rounded up."""
        case = self._case
        lengths = case.trajectories.groupby(["unit", "kind"])["hours"].max().groupby("unit").sum()
        return case.thermal["min_down"].combine(lengths.reindex(case.thermal.index), np.fmax)

    def _note_rules_by_period(self) -> None:
        """Of the rules whose effect depends on the length of a period."""
        case = self._case
        units = self._case.thermal
        for column in ("min_up", "min_down"):
            before, now = (np.ceil(units[column] / dt - 1e-9) * dt for dt in (case.period_hours, self._hours))
            changed = units.index[(now - before).abs() > 1e-6]
            self._note(f"thermal, column {column}", "is rounded up to whole periods, and so changes", changed)
        by_default = (units["startup_limit"].isna() & units["ramp_up"].notna()) | (
            units["shutdown_limit"].isna() & units["ramp_down"].notna()
        )
        cause = "a blank startup_limit or shutdown_limit is p_min plus one period's ramp, and so changes"
        self._note("thermal", cause, units.index[by_default])
        for direction in ("up", "down"):
            if case.reserves[direction].any():
                by_ramp = units[f"reserve_{direction}_max"].isna() & units[f"ramp_{direction}"].notna()
                cause = f"a blank reserve_{direction}_max is one period's ramp, and so changes"
                self._note("thermal", cause, units.index[by_ramp])
        if case.has_constraints:
            terms = case.constraint_terms
            counts = terms["constraint"][terms["variable"].isin(("start", "stop"))]
            by_period = case.constraints.index[case.constraints["hours"].isna()].intersection(
                pd.Index(counts)
            )
            self._note(
                "constraints",
                "a limit on starts or stops in each period now holds in each new one",
                by_period,
            )
