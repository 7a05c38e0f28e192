"""The active components of one kind, read an attribute at a time."""

from typing import Any

import numpy as np

from ....tables import limits
from ...assemble import Draft
from ..drafting import Devices

_UNLIMITED = 1e7
_REFUSED = {
    **{f"{size}_nom_extendable": (False, "capacity expansion") for size in "pse"},
    "maintainable": (False, "the scheduling of maintenance"),
}


class Assets(Devices):
    def __init__(self, draft: Draft, source: str, network: Any, kind: str, dt: float) -> None:
        self.component = network.components[kind]
        static = self.component.static
        self.static = static[static["active"].astype(bool)] if "active" in static else static
        super().__init__(draft, f"{source}, {kind}", [str(name) for name in self.static.index])
        self.snapshots, self.dt = network.snapshots, dt
        limits.hold(self.source, "periods x devices", len(self.snapshots) * len(self.names), limits.CELLS)
        self.weights = network.snapshot_weightings["objective"].to_numpy(dtype=float)
        for attribute, (default, what) in _REFUSED.items():
            self.only_default(attribute, default, what)
        for attribute, curves in self.component.piecewise.items():
            if not curves.empty and attribute != "capital_cost":
                has_curve = self.static.index.isin(curves.columns.get_level_values("name"))
                self.refuse(has_curve, f"a piecewise {attribute} is not read")

    def texts(self, attribute: str) -> np.ndarray:
        return self.static[attribute].fillna("").astype(str).to_numpy(dtype=object)

    def numbers(self, attribute: str) -> np.ndarray:
        """[asset]."""
        return self.static[attribute].to_numpy(dtype=float, copy=True)

    def nominal(self, attribute: str) -> np.ndarray:
        """[asset, 1]: a size, which must be finite here."""
        size = self.numbers(attribute)
        self.warn(np.isinf(size), f"an infinite {attribute} is taken as {_UNLIMITED:g}")
        return np.where(np.isinf(size), _UNLIMITED, size)[:, None]

    def series(self, attribute: str) -> np.ndarray:
        """[asset, snapshot]."""
        values = np.repeat(self.numbers(attribute)[:, None], len(self.snapshots), axis=1)
        if attribute in self.component.dynamic:
            frame = self.component.dynamic[attribute]
            rows = self.static.index.isin(frame.columns)
            values[rows] = frame.reindex(self.snapshots)[self.static.index[rows]].to_numpy(dtype=float).T
        return values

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
            values = self.series(attribute)
            self.refuse(~np.isnan(values) & (values != default), f"{attribute}: {what} cannot be modelled")
