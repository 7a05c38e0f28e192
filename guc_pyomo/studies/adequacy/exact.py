"""The `exact` level of detail: the distribution of the capacity that is out, by convolution.

That distribution is known as the capacity outage probability table (Billinton and Allan, 1996). A device
whose capacity changes seldom is *steady*, and the steady devices' table is made once for each stretch of
time. The other devices, such as wind farms that can fail, have a small table of their own in each period.
"""

from collections import defaultdict
from functools import cached_property, reduce

import numpy as np

from guc_pyomo.case import Case
from guc_pyomo.studies.adequacy.failures import Failures
from guc_pyomo.studies.adequacy.sources import Sources
from guc_pyomo.studies.adequacy.tally import LEAST_SHORTAGE

MOST_STEADY_STATES = 2**17
MOST_VARYING_STATES = 2**11
"""A table with more states has its neighbouring states merged."""
_NEGLIGIBLE = 1e-20
"""A state that is less likely is dropped."""
_STEADY_VALUES = 12
"""A device is steady if its capacity has no more different values than this."""


class OutageTable:
    """The amounts of MW that may be out, in rising order, and their probabilities."""

    def __init__(self, mw: np.ndarray, probability: np.ndarray, rounding: float = 0.0) -> None:
        self.mw = mw
        self.probability = probability
        self.rounding = rounding
        """The widest range of MW that has been merged into one state."""

    def convolved(self, other: "OutageTable", most_states: int) -> "OutageTable":
        """Return the table of both together, if they fail independently."""
        mw = np.add.outer(other.mw, self.mw).ravel()
        probability = np.outer(other.probability, self.probability).ravel()
        order = np.argsort(mw, kind="stable")
        order = order[probability[order] > _NEGLIGIBLE]
        table = OutageTable(mw[order], probability[order], max(self.rounding, other.rounding))._merged(1e-8)
        if len(table.mw) > most_states:
            table.rounding = max(table.rounding, 2 * np.ptp(table.mw) / most_states)
            table = table._merged(table.rounding)
        return table

    def _merged(self, width: float) -> "OutageTable":
        """Return the table in which the states nearest to each multiple of `width` merge at their mean."""
        starts = np.flatnonzero(np.diff(np.rint(self.mw / width), prepend=-1))
        probability = np.add.reduceat(self.probability, starts)
        return OutageTable(
            np.add.reduceat(self.probability * self.mw, starts) / probability, probability, self.rounding
        )

    @cached_property
    def _tails(self) -> np.ndarray:
        terms = np.array([self.probability, self.probability * self.mw])
        return np.pad(terms[:, ::-1].cumsum(axis=1)[:, ::-1], ((0, 0), (0, 1)))

    def risk(self, margin: np.ndarray) -> np.ndarray:
        """Return the probability that more than each margin is out, and the expected MW beyond it."""
        probability, weighted = self._tails[:, np.searchsorted(self.mw, margin + LEAST_SHORTAGE, "right")]
        return np.array([probability.clip(max=1), weighted - margin * probability])


class ExactRisk:
    """The risk in each period of an ordinary case, taken as one node."""

    def __init__(self, year: Case, failures: Failures) -> None:
        sources = Sources(year)
        self._full = sources.capacity
        self._left = sources.capacity.copy()
        """[source, period]: the MW while it is out."""
        self._rate = np.zeros(len(self._full))
        source = failures.places(sources.first_of)
        own = source >= 0
        self._rate[source[own]] = failures.rate[own]
        self._left[source[own]] = np.minimum(self._full[source[own]], failures.available[own, None])
        # A group is one source, or the configurations of a plant, which runs the largest that it has left.
        alone = np.setdiff1d(np.arange(len(self._full)), np.concatenate([np.zeros(0, int), *sources.plants]))
        groups = [*alone[:, None], *sources.plants]
        margin = sum(self._full[group].max(axis=0) for group in groups) - year.load.to_numpy().sum(axis=1)
        self.rounding = 0.0
        """The widest range of MW that was merged into one state. It is 0 if the risk is exact."""
        self.probability, self.expected_mw = self._risk([g for g in groups if self._rate[g].any()], margin)
        """[period]: the loss-of-load probability, and the MW that are expected to be shed."""

    def _risk(self, failing: list[np.ndarray], margin: np.ndarray) -> np.ndarray:
        is_steady = [len(np.unique(self._full[group].sum(axis=0))) <= _STEADY_VALUES for group in failing]
        steady = [group for group, flag in zip(failing, is_steady, strict=True) if flag]
        varying = [group for group, flag in zip(failing, is_steady, strict=True) if not flag]
        most_varying = sum((self._full[group].max(axis=0) for group in varying), np.zeros(len(margin)))
        risk = np.zeros((2, len(margin)))
        for stretch in self._alike(steady, np.arange(len(margin))):
            table = self._table(steady, stretch[0], MOST_STEADY_STATES)
            may_be_short = margin[stretch] - most_varying[stretch] < table.mw[-1]
            for periods in self._alike(varying, stretch[may_be_short]):
                own = self._table(varying, periods[0], MOST_VARYING_STATES)
                risk[:, periods] = table.risk(margin[periods, None] - own.mw) @ own.probability
        return risk

    def _alike(self, groups: list[np.ndarray], periods: np.ndarray) -> list[np.ndarray]:
        """Return the sets of these periods in which the groups have the same capacities."""
        capacities = self._full[np.ix_(np.concatenate([np.zeros(0, int), *groups]), periods)]
        alike = defaultdict(list)
        for period, column in zip(periods.tolist(), capacities.T, strict=True):
            alike[column.tobytes()].append(period)
        return [np.array(own) for own in alike.values()]

    def _table(self, groups: list[np.ndarray], period: int, most_states: int) -> OutageTable:
        tables = (self._table_of_one(group, period) for group in groups)
        table = reduce(lambda a, b: a.convolved(b, most_states), tables, OutageTable(np.zeros(1), np.ones(1)))
        self.rounding = max(self.rounding, table.rounding)
        return table

    def _table_of_one(self, group: np.ndarray, period: int) -> OutageTable:
        full = self._full[group, period]
        left = self._left[group, period]
        rate = self._rate[group]
        if len(group) == 1:
            return OutageTable(np.array([0.0, full[0] - left[0]]), np.array([1 - rate[0], rate[0]]))
        levels = np.unique([full, left])[:, None]
        at_most = np.where(full <= levels, 1.0, np.where(left <= levels, rate, 0.0)).prod(axis=1)
        return OutageTable((full.max() - levels[:, 0])[::-1], np.diff(at_most, prepend=0.0)[::-1])
