"""The first and quickest screen: a period is safe if every bus has enough supply of its own.

It counts each outage at the most that its device could ever give, and for whole *spans* of a few periods. So
it needs only the outage's two ends. It passes nearly all periods of one node or of a few zones, and none on a
network with a bus that only has load.
"""

import numpy as np

from guc_pyomo.studies.adequacy.dispatch.grid import PeriodGrid, Snapshots
from guc_pyomo.studies.adequacy.failures import SampledOutages

_SPAN = 8
"""In periods."""
_ROUNDING = 1e-6
"""MW by which a running sum may be wrong."""


class BusMargins:
    def __init__(self, grid: PeriodGrid, usual: Snapshots) -> None:
        """`usual` has every period of the horizon, with no device failed."""
        generators = slice(grid.outputs.stop)
        injection = grid.matrices(0).injection
        supply = injection[:, generators] @ usual.upper[generators]
        margin = supply + injection[:, grid.intakes] @ usual.lower[grid.intakes] - grid.load - _ROUNDING
        must_flow = usual.lower[grid.forward.start :].any(axis=0) | grid.lines.shift.any()
        margin[:, must_flow | bool(len(grid.least_total))] = -1.0
        self._is_of_use = bool((margin >= 0).all(axis=0).any())
        self._bus, most_lost = grid.worst_losses()
        self._most_lost = np.minimum(most_lost, max(margin.max(), 0.0) + 1)
        buses, periods = margin.shape
        padded = np.pad(margin, ((0, 0), (0, -periods % _SPAN)), constant_values=np.inf)
        self._margin = padded.reshape(buses, -1, _SPAN)
        """[bus, span, period in it]"""
        self._least_margin = self._margin.min(axis=2)

    def doubtful(self, outages: SampledOutages, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the sample and the period of each snapshot that this screen cannot pass, in order."""
        if not self._is_of_use:
            return every_snapshot(samples, outages.periods)
        buses, spans = self._least_margin.shape
        rows = samples - samples[0]
        own = slice(*np.searchsorted(outages.sample, [samples[0], samples[-1] + 1]))
        device = outages.device[own]
        first = ((outages.sample[own] - samples[0]) * buses + self._bus[device]) * (spans + 1)
        size = (rows[-1] + 1) * buses * (spans + 1)
        changes = np.bincount(first + outages.start[own] // _SPAN, self._most_lost[device], size)
        changes -= np.bincount(first + (outages.end[own] - 1) // _SPAN + 1, self._most_lost[device], size)
        lost = changes.reshape(-1, buses, spans + 1)[rows, :, :-1].cumsum(axis=2)
        row, span = np.nonzero((lost > self._least_margin).any(axis=1))
        k, offset = np.nonzero((lost[row, :, span].T[:, :, None] > self._margin[:, span]).any(axis=0))
        return samples[row[k]], span[k] * _SPAN + offset


def every_snapshot(samples: np.ndarray, periods: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the sample and the period of all the snapshots of these samples, in order."""
    return samples.repeat(periods), np.tile(np.arange(periods), len(samples))
