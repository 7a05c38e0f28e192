"""Ask the `dispatch` level's network what can be served with the power that a schedule has at hand."""

from collections.abc import Mapping

import numpy as np

from guc_pyomo.case import Case
from guc_pyomo.processes.clock import Clock
from guc_pyomo.results import Result
from guc_pyomo.studies.adequacy.dispatch.grid import PeriodGrid, Snapshots
from guc_pyomo.studies.adequacy.dispatch.least_shed import LeastShedLp
from guc_pyomo.studies.adequacy.dispatch.screen import Screen
from guc_pyomo.studies.adequacy.failures import Failures, OutageCells, SampledOutages
from guc_pyomo.studies.adequacy.sources import Sources
from guc_pyomo.studies.adequacy.zones import LoadZones
from guc_pyomo.tables.long import wide_array

_OUTPUTS = {
    "thermal": ("thermal", "unit", "power"),
    "storage": ("storage", "storage", "discharge"),
    "reservoirs": ("hydro", "reservoir", "power"),
}
"""For a case's table: the table of a result, its column of names, and its column of MW."""


def output_of(case: Case, result: Result) -> dict[str, np.ndarray]:
    """Return the MW that each unit, store and reservoir gives, as [device, period] for each table."""
    return {
        table: wide_array(
            getattr(result, output), key, getattr(case, table).index, column, case.n_periods
        ).clip(0)
        for table, (output, key, column) in _OUTPUTS.items()
    }


class ScheduleGrid:
    """A case whose units, stores and reservoirs can give only `most`, which is as `output_of` returns it."""

    def __init__(self, case: Case, failures: Failures, most: Mapping[str, np.ndarray]) -> None:
        sources = Sources(case)
        sources.capacity[: len(case.thermal)] = most["thermal"]
        self._holder_output = np.vstack([most["storage"], most["reservoirs"]])
        self._grid = PeriodGrid(case, failures, sources)
        self._zones = LoadZones(case)
        self._screen = Screen(self._grid)

    def least_shed(self, period: int, out: OutageCells, clock: Clock) -> np.ndarray:
        """Return the MW that each zone sheds in one period, counted from 0."""
        lp = LeastShedLp(self._grid, self._zones, None, clock)
        return lp.solve(self._snapshots(np.array([period]), out)).shed

    def is_short(self, outages: SampledOutages, is_asked: np.ndarray, clock: Clock) -> np.ndarray:
        """Return whether one sample, which has some outage, sheds load in each period that is asked."""
        period = np.flatnonzero(is_asked)
        sample = np.full(len(period), outages.sample[0])
        is_short = np.zeros(outages.periods, bool)
        lp = LeastShedLp(self._grid, self._zones, None, clock)
        for part in self._grid.batches(len(period)):
            snapshots = self._snapshots(period[part], outages.cells_in(sample[part], period[part]))
            lacks_supply = self._grid.lack(snapshots) > 0
            for k in np.flatnonzero(~self._screen.passes(snapshots)).tolist():
                is_short[snapshots.period[k]] = lacks_supply[k] or lp.solve(snapshots.take([k])).shed.any()
        return is_short

    def _snapshots(self, period: np.ndarray, out: OutageCells) -> Snapshots:
        grid = self._grid
        snapshots = grid.snapshots(period, out)
        snapshots.upper[grid.outputs] = np.minimum(
            snapshots.upper[grid.outputs], self._holder_output[:, period]
        )
        snapshots.upper[grid.intakes] = 0.0
        return snapshots
