"""The first and quickest screen: a period is safe if every bus has enough supply of its own.

It counts each outage at the most that its device could ever give, so it needs only the outage's two ends. It
passes nearly all periods of one node or of a few zones, and none on a network with a bus that only has load.
"""

import numpy as np

from guc_pyomo.studies.adequacy.dispatch.grid import Grid, Snapshots
from guc_pyomo.studies.adequacy.failures import SampledOutages

_ROUNDING = 1e-6
"""MW by which a running sum may be wrong."""


class BusMargins:
    def __init__(self, grid: Grid, usual: Snapshots) -> None:
        """`usual` has every period of the horizon, with no device failed."""
        generators = slice(grid.outputs.stop)
        injection = grid.matrices(0).injection
        supply = injection[:, generators] @ usual.upper[generators]
        self._margin = supply + injection[:, grid.intakes] @ usual.lower[grid.intakes] - grid.load - _ROUNDING
        """[bus, period]"""
        must_flow = usual.lower[grid.forward.start :].any(axis=0) | grid.lines.shift.any()
        self._margin[:, must_flow | bool(len(grid.least_total))] = -1.0
        self._is_of_use = bool((self._margin >= 0).all(axis=0).any())
        self._bus, most_lost = grid.worst_losses()
        self._most_lost = np.minimum(most_lost, self._margin.max() + 1)

    def doubtful_periods(self, outages: SampledOutages) -> np.ndarray:
        """Return the periods of one sample that this screen cannot pass."""
        buses, periods = self._margin.shape
        if not self._is_of_use:
            return np.arange(periods)
        first = self._bus[outages.device] * (periods + 1)
        mw = self._most_lost[outages.device]
        cells = np.concatenate([first + outages.start, first + outages.end])
        changes = np.bincount(cells, np.concatenate([mw, -mw]), buses * (periods + 1)).reshape(buses, -1)
        return np.flatnonzero((changes[:, :-1].cumsum(axis=1) > self._margin).any(axis=0))
