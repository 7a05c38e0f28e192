"""The active components of one kind, read an attribute at a time."""

import re
from collections.abc import Iterable
from copy import copy
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from guc_pyomo.case.assemble import Draft
from guc_pyomo.interop.drafting import Devices
from guc_pyomo.interop.pypsa.attributes import REFUSED
from guc_pyomo.tables import limits
from guc_pyomo.tables.errors import Findings, quoted
from guc_pyomo.tables.spelling import Names
from guc_pyomo.tables.wording import some

SIZES = ("p_nom", "e_nom", "s_nom")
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
    known = Names(component.defaults.index)
    unknown = []
    for attribute in map(str, attributes):
        if attribute not in known.exact and not _ADDED_BY_PYPSA.fullmatch(attribute):
            near = known.nearest(attribute, 0.8)
            unknown.append(quoted(attribute) + (f" (did you mean {quoted(near)}?)" if near else ""))
    if unknown:
        cause = f"these are not attributes of a PyPSA {component.name}, and have no effect"
        found.warn(where, f"{cause}: {some(unknown, 40)}")


def is_expanded(network: Any) -> bool:
    """Whether PyPSA has chosen the capacities. A CSV folder shows that only by those capacities."""
    chosen = (c.static.get(f"{size}_opt") for c in network.components.values() for size in SIZES)
    return bool(network.is_solved or any(sizes is not None and (sizes > 0).any() for sizes in chosen))


class Assets(Devices):
    def __init__(
        self,
        draft: Draft,
        source: str,
        network: Any,
        kind: str,
        dt: float,
        unlimited: Unlimited,
        expands: bool,
    ) -> None:
        """`expands` says that the capacities of extendable assets are still to be chosen."""
        self.component = network.components[kind]
        static = self.component.static
        self.static = static[static["active"].astype(bool)] if "active" in static else static
        super().__init__(draft, f"{source}, {kind}", [str(name) for name in self.static.index])
        self.snapshots = network.snapshots
        self.dt = dt
        self.unlimited = unlimited
        limits.hold(self.source, "periods x devices", len(self.snapshots) * len(self.names), limits.CELLS)
        self.weights = network.snapshot_weightings["objective"].to_numpy(dtype=float)
        self.energy_weights = network.snapshot_weightings["generators"].to_numpy(dtype=float)
        self.size = next((size for size in SIZES if size in self.component.defaults.index), "")
        self.is_candidate = np.zeros(len(self.names), bool)
        """Whether the capacity is to be chosen. The asset then has the size of one MW, MWh or module."""
        if self.size:
            self._fix_sizes(expands)
        for attribute in self.static.columns:
            if (
                stem := str(attribute).rstrip("0123456789")
            ) in REFUSED and attribute in self.component.defaults.index:
                self.only_default(attribute, *REFUSED[stem])
        for attribute, curves in self.component.piecewise.items():
            if not curves.empty and attribute != "capital_cost":
                has_curve = self.static.index.isin(curves.columns.get_level_values("name"))
                self.refuse_if_built(has_curve, f"a piecewise {attribute} is not read")
        self.ends = [c for c in self.static.columns if re.fullmatch(r"bus\d*", str(c))]
        for end in self.ends if kind != "global_constraints" else ():
            is_known = self.static[end].isin(network.components["buses"].static.index).to_numpy()
            is_unused = (self.texts(end) == "") & (end not in ("bus", "bus0", "bus1"))
            self.refuse(~is_known & ~is_unused, f"its {end} is not in the network")
        self._warn_of_unused(set(network.components["global_constraints"].static["carrier_attribute"]))

    def _fix_sizes(self, expands: bool) -> None:
        """An extendable asset gets the only size that it can have, or PyPSA's choice, or is a candidate."""
        size = self.size
        is_extendable = self.numbers(f"{self.size}_extendable") == 1
        if not is_extendable.any():
            return
        least, most, stated = (self.numbers(f"{size}_{part}") for part in ("min", "max", "set"))
        only = np.where(np.isnan(stated) & (least == most), least, stated)
        is_chosen = is_extendable & np.isnan(only)
        if expands:
            self.is_candidate = is_chosen
            is_paid_for = is_extendable & ~is_chosen & (self.capital_costs() != 0)
            self.warn(is_paid_for, f"{size}_extendable: there is only one size, and its cost is left out")
            module = self.numbers(f"{size}_mod")
            chosen = np.where(module > 0, module, 1.0)
        else:
            cause = f"the capacity is fixed at {size}_opt, and capital costs are left out"
            self.warn(is_chosen, f"{size}_extendable: {cause}")
            chosen = self.numbers(f"{size}_opt").clip(0)
        sizes = np.where(is_chosen, chosen, only)
        self.static = self.static.assign(**{size: np.where(is_extendable, sizes, self.numbers(size))})

    def capital_costs(self) -> np.ndarray:
        """[asset]: what PyPSA's objective has for each MW or MWh, with annuity and upkeep."""
        return np.asarray(self.component.periodized_cost.to_series()[self.static.index], float)

    def size_range(self) -> tuple[np.ndarray, np.ndarray]:
        """[asset]: the least and the most that a candidate's size can be."""
        least, most = (self.numbers(f"{self.size}_{end}") / self.numbers(self.size) for end in ("min", "max"))
        return least, most

    def largest_sizes(self) -> np.ndarray:
        """[asset]: a finite limit on the factor by which its limits can grow. It is 1 for a fixed asset."""
        sizes = np.ones(len(self.names))
        offered = self.take(self.is_candidate)
        unlimited = self.unlimited.energy if self.size == "e_nom" else self.unlimited.power
        most = offered.size_range()[1]
        sizes[self.is_candidate] = np.where(np.isinf(most), unlimited / offered.numbers(self.size), most)
        return sizes

    def take(self, rows: np.ndarray) -> Self:
        """The assets that a mask or a list of positions picks."""
        part = copy(self)
        part.static = self.static.iloc[rows]
        part.is_candidate = self.is_candidate[rows]
        part.names = np.array(self.names, dtype=object)[rows].tolist()
        return part

    def refuse_if_built(self, which: np.ndarray, cause: str) -> None:
        """An asset whose size is 0 cannot affect the optimum."""
        is_built = self.numbers(self.size) != 0 if self.size else True
        self.refuse((which.any(axis=1) if which.ndim > 1 else which) & is_built, cause)

    def _warn_of_unused(self, named: set[str]) -> None:
        """`named` are the columns of carriers that global constraints use."""
        component = self.component
        found = self.draft.found
        series = {attribute: frame for attribute, frame in component.dynamic.items() if not frame.empty}
        if self.names:
            given = [name for name in (*self.static.columns, *series) if name not in named]
            warn_of_unknown_attributes(component, given, self.source, found)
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

    def optional(self, attribute: str) -> np.ndarray:
        """[asset, snapshot]: an attribute that no DC solve needs, with 0 where it is not finite."""
        if attribute not in self.static:
            return np.zeros((len(self.names), len(self.snapshots)))
        return np.nan_to_num(self._series(attribute), posinf=0.0, neginf=0.0)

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

    def ramps_could_bind(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """[asset], without commitment. A limit for a start or stop makes a blank ramp limit p_nom."""
        before = self.numbers("p_init")
        could_bind = np.zeros(len(self.names), dtype=bool)
        span = np.fmax(high.max(axis=1), before) - np.fmin(low.min(axis=1), before)
        for way, switch in (("up", "start_up"), ("down", "shut_down")):
            blank = np.where(np.isnan(self.numbers(f"ramp_limit_{switch}")), np.nan, 1.0)[:, None]
            ramp = self.series(f"ramp_limit_{way}")
            could_bind |= (np.where(np.isnan(ramp), blank, ramp) * self.nominal("p_nom") < span[:, None]).any(
                axis=1
            )
        return could_bind

    def has_ramp_limits(self) -> np.ndarray:
        """[asset]."""
        limits = [self.series(f"ramp_limit_{way}") for way in ("up", "down", "start_up", "shut_down")]
        return np.asarray(~np.isnan(limits).all(axis=(0, 2)))

    def fixed(self, attribute: str) -> np.ndarray:
        """[asset]: an attribute that may change by snapshot there, but not here."""
        return self.constant(attribute, self.series(attribute))

    def cost(self, attribute: str) -> np.ndarray:
        """[asset, snapshot]: per hour of ours, so that it comes to the snapshot's objective weighting."""
        return self.series(attribute) * (self.weights / self.dt)

    def limits(self, low: np.ndarray, high: np.ndarray, set_point: str) -> tuple[np.ndarray, np.ndarray]:
        """A set point closes the range, except for a candidate, whose range grows with its size."""
        point = np.where(self.is_candidate[:, None], np.nan, self.series(set_point))
        return np.fmax(low, point), np.fmin(high, point)

    def only_default(self, attribute: str, default: float, what: str) -> None:
        """Refuse any other value."""
        if attribute in self.static:
            values = self._series(attribute)
            self.refuse_if_built(
                ~np.isnan(values) & (values != default), f"{attribute}: {what} cannot be modelled"
            )
