"""The periods over which each constraint holds, with its limits there."""

from math import inf, isinf, isnan
from typing import NamedTuple

import numpy as np

from guc_pyomo.components.rules import otherwise
from guc_pyomo.data.case import CaseData


class Span(NamedTuple):
    """One period, or the part of a block that lies in the horizon."""

    first: int
    last: int
    lower: float
    upper: float
    """These two are the whole block's: the tightest that any of its periods states."""
    used: float
    """What the block used before period 1."""
    share: float
    """How much of the block is over at the end of `last`. It is under 1 if the horizon cuts the block
    short."""

    @property
    def limits(self) -> tuple[float, float]:
        """On the sum over these periods."""
        return self.share * self.lower - self.used, self.upper - self.used


def block_length(hours: float, elapsed: int, periods: int, period_hours: float) -> int:
    """In periods. `elapsed` is the number of periods of the first block that lie before period 1."""
    return 1 if isnan(hours) else elapsed + periods if isinf(hours) else round(hours / period_hours)


def spans_of(case: CaseData) -> dict[str, list[Span]]:
    table = case.constraints
    count = case.n_periods
    dt = case.period_hours
    spans = {}
    lower, upper = (
        otherwise(case.values("constraints", side), end) for side, end in (("lower", -inf), ("upper", inf))
    )
    for i, (name, hours, before, used) in enumerate(table[["hours", "hours_elapsed", "used"]].itertuples()):
        elapsed = round(before / dt)
        length = block_length(hours, elapsed, count, dt)
        begins = np.arange(-elapsed, count, length)
        firsts = begins.clip(0)
        lasts = np.minimum(begins + length, count)
        columns = (
            firsts + 1,
            lasts,
            np.maximum.reduceat(lower[i], firsts),
            np.minimum.reduceat(upper[i], firsts),
            np.where(begins <= 0, used, 0.0),
            (lasts - begins) / length,
        )
        spans[name] = [Span(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]
    return spans


def finite_limits(spans: list[Span]) -> tuple[dict[int, float], dict[int, float]]:
    """Return the lower and the upper limits that there are, each by the last period of its span."""
    lower = {span.last: span.limits[0] for span in spans if span.lower > -inf}
    upper = {span.last: span.limits[1] for span in spans if span.upper < inf}
    return lower, upper
