"""The active components of one kind, read an attribute at a time."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ....tables import limits
from ....tables.errors import Findings, quoted
from ....tables.spelling import Names
from ....tables.wording import some
from ...assemble import Draft
from ..drafting import Devices

_REFUSED = {
    **{f"{size}_nom_extendable": (False, "capacity expansion") for size in "pse"},
    "maintainable": (False, "the scheduling of maintenance"),
}
_OF_COMMITMENT = re.compile(r"(start_up|shut_down|stand_by)_cost|min_(up|down)_time|(up|down)_time_before")
# Columns that PyPSA adds to its tables by itself, and those of a link's further buses.
_ADDED_BY_PYPSA = re.compile(r"v_nom|_i|(bus|efficiency|p|delay|cyclic_delay)\d+")


class Unlimited(NamedTuple):
    """The MW and the MWh that stand for an infinite size."""

    power: float
    energy: float


def warn_of_unknown_attributes(
    component: Any, attributes: Iterable[Any], where: str, found: Findings
) -> None:
    """PyPSA keeps any column, and ignores those that it does not know."""
    known, unknown = Names(component.defaults.index), []
    for attribute in map(str, attributes):
        if attribute not in known.exact and not _ADDED_BY_PYPSA.fullmatch(attribute):
            near = known.nearest(attribute, 0.8)
            unknown.append(quoted(attribute) + (f" (did you mean {quoted(near)}?)" if near else ""))
    if unknown:
        cause = f"these are not attributes of a PyPSA {component.name}, and have no effect"
        found.warn(where, f"{cause}: {some(unknown, 40)}")


class Assets(Devices):
    def __init__(
        self, draft: Draft, source: str, network: Any, kind: str, dt: float, unlimited: Unlimited
    ) -> None:
        self.component = network.components[kind]
        static = self.component.static
        self.static = static[static["active"].astype(bool)] if "active" in static else static
        super().__init__(draft, f"{source}, {kind}", [str(name) for name in self.static.index])
        self.snapshots, self.dt, self.unlimited = network.snapshots, dt, unlimited
        limits.hold(self.source, "periods x devices", len(self.snapshots) * len(self.names), limits.CELLS)
        self.weights = network.snapshot_weightings["objective"].to_numpy(dtype=float)
        for attribute, (default, what) in _REFUSED.items():
            self.only_default(attribute, default, what)
        for attribute, curves in self.component.piecewise.items():
            if not curves.empty and attribute != "capital_cost":
                has_curve = self.static.index.isin(curves.columns.get_level_values("name"))
                self.refuse(has_curve, f"a piecewise {attribute} is not read")
        for end in ("bus", "bus0", "bus1") if kind != "global_constraints" else ():
            if end in self.component.defaults.index:
                is_known = self.static[end].isin(network.components["buses"].static.index).to_numpy()
                self.refuse(~is_known, f"its {end} is not in the network")
        self._warn_of_unused()

    def _warn_of_unused(self) -> None:
        component, found = self.component, self.draft.found
        series = {attribute: frame for attribute, frame in component.dynamic.items() if not frame.empty}
        if self.names:
            warn_of_unknown_attributes(component, (*self.static.columns, *series), self.source, found)
        for attribute, frame in series.items():
            if attribute in component.defaults.index and not component.defaults.at[attribute, "varying"]:
                found.warn(self.source, f"{attribute} cannot change by snapshot, so its series has no effect")
            elif strangers := [str(name) for name in frame.columns.difference(component.static.index)]:
                cause = f"the series {attribute} has columns that name none of them, and have no effect"
                found.warn(self.source, f"{cause} ({some(strangers, 3)})")

    def texts(self, attribute: str) -> np.ndarray:
        return self.static[attribute].fillna("").astype(str).to_numpy(dtype=object)

    def numbers(self, attribute: str) -> np.ndarray:
        """[asset]."""
        return self._without_blanks(attribute, self.static[attribute].to_numpy(dtype=float, copy=True))

    def nominal(self, attribute: str) -> np.ndarray:
        """[asset, 1]: a size, which must be finite here."""
        size = self.numbers(attribute)
        unlimited = self.unlimited.power if attribute == "p_nom" else self.unlimited.energy
        self.warn(np.isinf(size), f"an infinite {attribute} is taken as {unlimited:g}")
        return np.where(np.isinf(size), unlimited, size)[:, None]

    def series(self, attribute: str) -> np.ndarray:
        """[asset, snapshot]."""
        return self._without_blanks(attribute, self._series(attribute))

    def _series(self, attribute: str) -> np.ndarray:
        values = np.repeat(self.static[attribute].to_numpy(dtype=float)[:, None], len(self.snapshots), axis=1)
        if attribute in self.component.dynamic and self.component.defaults["varying"].get(attribute, False):
            frame = self.component.dynamic[attribute]
            rows = self.static.index.isin(frame.columns)
            values[rows] = frame.reindex(self.snapshots)[self.static.index[rows]].to_numpy(dtype=float).T
        return values

    def _without_blanks(self, attribute: str, values: np.ndarray) -> np.ndarray:
        """PyPSA drops whichever term or limit holds a NaN. That is intended only where NaN is the default."""
        default, status = self.component.defaults.loc[attribute, ["default", "status"]]
        if pd.isna(default) or status.startswith("Output"):
            return values
        is_blank = np.isnan(values) if values.ndim == 1 else np.isnan(values).any(axis=1)
        if _OF_COMMITMENT.fullmatch(attribute):
            is_blank &= self.static["committable"].to_numpy(dtype=bool)
        self.refuse(is_blank, f"{attribute} has a blank (NaN) where a number is needed")
        return np.where(np.isnan(values), float(default), values)

    def switch_limit_could_bind(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """[asset]: a limit for a start or stop makes a blank ramp limit p_nom, even without commitment."""
        switches = np.fmin(self.numbers("ramp_limit_start_up"), self.numbers("ramp_limit_shut_down"))
        before = self.numbers("p_init")
        span = np.fmax(high.max(axis=1), before) - np.fmin(low.min(axis=1), before)
        return ~np.isnan(switches) & (span > self.nominal("p_nom")[:, 0])

    def fixed(self, attribute: str) -> np.ndarray:
        """[asset]: an attribute that may change by snapshot there, but not here."""
        return self.constant(attribute, self.series(attribute))

    def cost(self, attribute: str) -> np.ndarray:
        """[asset, snapshot]: per hour of ours, so that it comes to the snapshot's objective weighting."""
        return self.series(attribute) * (self.weights / self.dt)

    def limits(self, low: np.ndarray, high: np.ndarray, set_point: str) -> tuple[np.ndarray, np.ndarray]:
        """A set point, where there is one, closes the range."""
        point = self.series(set_point)
        return np.fmax(low, point), np.fmin(high, point)

    def only_default(self, attribute: str, default: float, what: str) -> None:
        """Refuse any other value."""
        if attribute in self.static:
            values = self._series(attribute)
            self.refuse(~np.isnan(values) & (values != default), f"{attribute}: {what} cannot be modelled")
