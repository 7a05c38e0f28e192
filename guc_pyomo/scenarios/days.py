"""Representative days: a few weighted days or weeks that stand for a long horizon.

1. The extreme days are kept, each with its own weight alone.
2. Forward selection picks the others, and gives each the weight of the days that are nearest to it.
3. Those weights are adjusted so that the series' means and duration curves come out nearly right.
"""

from dataclasses import dataclass, field
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.optimize import lsq_linear

from guc_pyomo.case import Case, CaseError
from guc_pyomo.case.scenarios import each_scenario, probabilities
from guc_pyomo.dual.checks import check_count
from guc_pyomo.extensions import provider
from guc_pyomo.scenarios.independent_days import as_scenarios
from guc_pyomo.scenarios.profiles import LOAD, NET_LOAD, Profile, profiles_of
from guc_pyomo.scenarios.selection import as_points, forward_selection

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LEVELS = np.linspace(0.05, 0.95, 10)
"""The quantiles of each series at which the duration curves are matched."""
WEIGHT_OF_MEANS = 10.0
"""How much more an error in a mean counts than one in a duration curve, each relative to its spread."""
PULL = 0.3
"""How firmly each weight is held near that of the day's cluster."""
CURVE_POINTS = 200


@dataclass(frozen=True, repr=False, eq=False)
class RepresentativeDays:
    """What `representative_days` returns.

    Examples:
        >>> chosen = guc.scenarios.representative_days(guc.example("windy-week"), 4)
        >>> round(chosen.days["weight"].sum())
        7
    """

    case: Case
    """The case with a scenario for each chosen day, and with `shared_commitment` false."""
    days: pd.DataFrame
    """By scenario: its `first` period in the whole case, the number of days that it stands for as its
    `weight`, and the `reason` why it was chosen."""
    errors: pd.DataFrame
    """By series: its `mean` and its `peak` in the whole case, and the errors of the weighted days. The
    `mean_error` is a share of the mean. The `peak_error` and the `duration_error`, which is the root mean
    square between the two duration curves, are shares of the largest magnitude."""
    _curves: dict[str, np.ndarray] = field(default_factory=dict)

    def plot(self) -> "Figure":
        """Draw each series' duration curve, in the whole case and in the weighted days."""
        figure: Figure = provider("pictures").duration_curves(self._curves)
        return figure

    def __repr__(self) -> str:
        shares = dict.fromkeys(("mean_error", "peak_error"), "{:+.1%}".format)
        errors = self.errors.to_string(
            formatters=shares | {"duration_error": "{:.1%}".format}, float_format="{:,.1f}".format
        )
        return f"{self.days.to_string(float_format='{:.1f}'.format)}\n\n{errors}"


def representative_days(
    case: Case, count: int, *, hours: float = 24, extremes: bool = True
) -> RepresentativeDays:
    """Pick a few weighted days or weeks that stand for a long horizon, such as a year.

    Each one starts from the case's initial state. A store ends it at the level at which it began, and the
    solve chooses that level. A limit over a longer time, such as a yearly cap, gives each day its share.

    Args:
        case: The long case. If it has scenarios, such as weather years, the days come from all of them.
        count: How many to pick, with the extreme ones.
        hours: The length of each, such as 168 for weeks. They follow one another from period 1.
        extremes: Keep those with the highest net load, the highest load, the most net energy and the lowest
            net load. They take at most half of `count`, in that order.

    Returns:
        The case to solve, the days with their weights, and how well they reproduce each series.

    Examples:
        >>> chosen = guc.scenarios.representative_days(guc.example("windy-week"), 4)
        >>> len(chosen.case.scenarios), chosen.case.n_periods
        (4, 24)
    """
    check_count(1, count=count)
    case = case.replace()
    length = _periods_in(case, hours)
    years = each_scenario(case)
    per_year = case.n_periods // length
    if count > per_year * len(years):
        raise CaseError(
            f"count: is {count}, but the case has only {per_year * len(years)} of {hours:g} hours"
        )
    weights = np.repeat(probabilities(case).to_numpy() if case.has_scenarios else 1.0, per_year)
    profiles = _by_day([profiles_of(year) for year in years], per_year, length)

    reasons = _extreme_days(profiles, count // 2 if extremes else 0)
    chosen, shares = _chosen(profiles, weights, list(reasons), count)
    names = [_name_of(case, *divmod(day, per_year), length) for day in chosen]
    firsts = [day % per_year * length + 1 for day in chosen]
    days = pd.DataFrame(
        {"first": firsts, "weight": shares, "reason": [reasons.get(day, "typical") for day in chosen]},
        pd.Index(names, name="scenario"),
    )
    varying = {name: own.values for name, own in profiles.items() if np.ptp(own.values) > 0}
    curves = {
        name: np.array([_duration_curve(values, weights), _duration_curve(values[chosen], shares)])
        for name, values in varying.items()
    }
    errors = {
        name: _errors(values, weights, chosen, shares, curves[name]) for name, values in varying.items()
    }
    table = pd.DataFrame.from_dict(errors, "index", columns=_ERRORS).rename_axis("series")
    windows = [
        years[day // per_year].window(first, first + length - 1)
        for day, first in zip(chosen, firsts, strict=True)
    ]
    short = as_scenarios(case, dict(zip(names, windows, strict=True)), shares)
    return RepresentativeDays(short, days, table, curves)


def _periods_in(case: Case, hours: float) -> int:
    periods = hours / case.period_hours if isinstance(hours, Real) else np.nan
    if not (1 <= periods <= case.n_periods and abs(periods - round(periods)) < 1e-6):
        raise ValueError(
            f"hours must be a whole number of the case's periods of {case.period_hours:g} h, within its "
            f"horizon, not {hours!r}"
        )
    return round(periods)


def _by_day(years: list[dict[str, Profile]], per_year: int, length: int) -> dict[str, Profile]:
    """Return the profiles with values [day, period]. The periods after the last whole day are left out."""
    return {
        name: first._replace(
            values=np.vstack([year[name].values[: per_year * length].reshape(-1, length) for year in years])
        )
        for name, first in years[0].items()
        if all(name in year for year in years)
    }


def _extreme_days(profiles: dict[str, Profile], most: int) -> dict[int, str]:
    """Return the days to keep, each with the reason."""
    net = profiles[NET_LOAD].values
    scores = {
        "highest net load": net.max(axis=1),
        "highest load": profiles[LOAD].values.max(axis=1),
        "most net energy": net.sum(axis=1),
        "lowest net load": -net.min(axis=1),
    }
    reasons = dict[int, str]()
    for reason, score in scores.items():
        day = int(score.argmax())
        if day in reasons:
            reasons[day] += f", {reason}"
        elif len(reasons) < most and np.ptp(score) > 0:
            reasons[day] = reason
    return reasons


def _chosen(
    profiles: dict[str, Profile], weights: np.ndarray, extreme: list[int], count: int
) -> tuple[list[int], np.ndarray]:
    """Return the days in order, with the extreme ones, and the number of days that each stands for."""
    points = as_points(((own.unit, own.factor * own.values) for own in profiles.values()), len(weights))
    others = np.setdiff1d(np.arange(len(weights)), extreme)
    kept, owners = forward_selection(points[others], weights[others], count - len(extreme))
    shares = np.zeros(len(weights))
    shares[extreme] = weights[extreme]
    shares[others[kept]] = _fitted(profiles, weights, others, kept, np.bincount(owners, weights[others]))
    chosen = np.flatnonzero(shares)
    return chosen.tolist(), shares[chosen]


def _fitted(
    profiles: dict[str, Profile], weights: np.ndarray, days: np.ndarray, kept: list[int], clusters: np.ndarray
) -> np.ndarray:
    """Return weights near those of the clusters, with which the kept days have the statistics of all."""
    largest = dict[str, float]()
    for own in profiles.values():
        largest[own.unit] = max(largest.get(own.unit, 0.0), own.factor * own.values.std())
    rows = [np.zeros(len(weights))]
    for own in (own for own in profiles.values() if own.values.std() > 0):
        importance = own.factor * own.values.std() / largest[own.unit]
        means = own.values.mean(axis=1)
        rows.append(importance * WEIGHT_OF_MEANS * (means - means.mean()) / own.values.std())
        rows += [importance * (own.values > level).mean(axis=1) for level in np.quantile(own.values, LEVELS)]
    statistics = np.array(rows)[:, days]
    total = clusters.sum()
    matrix = np.vstack([statistics[:, kept], PULL * np.eye(len(kept)), np.full(len(kept), 1e3)])
    wanted = np.r_[statistics @ weights[days] / total, PULL * clusters / total, 1e3]
    shares = lsq_linear(matrix, wanted, (weights[days[kept]] / total * (1 - 1e-9), np.inf), "bvls").x
    return np.asarray(total * shares / shares.sum())


def _duration_curve(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the levels that values [day, period] exceed for evenly spaced shares of the time."""
    shares = 1 - (np.arange(CURVE_POINTS) + 0.5) / CURVE_POINTS
    by_value = np.repeat(weights, values.shape[1])
    return np.asarray(np.quantile(values.ravel(), shares, weights=by_value, method="inverted_cdf"))


_ERRORS = ["mean", "mean_error", "peak", "peak_error", "duration_error"]


def _errors(
    values: np.ndarray, weights: np.ndarray, chosen: list[int], shares: np.ndarray, curves: np.ndarray
) -> list[float]:
    size = np.abs(values).max()
    mean = np.average(values.mean(axis=1), weights=weights)
    estimate = np.average(values[chosen].mean(axis=1), weights=shares)
    peak = values.max()
    between_curves = np.sqrt(np.mean((curves[0] - curves[1]) ** 2))
    mean_error = (estimate - mean) / (abs(mean) or size)
    return [mean, mean_error, peak, (values[chosen].max() - peak) / size, between_curves / size]


def _name_of(case: Case, year: int, day: int, length: int) -> str:
    """Return a day's date, or else its number, after the name of its scenario if it has one."""
    hours = length * case.period_hours
    if case.timestamps is None:
        name = f"{ {24: 'day', 168: 'week'}.get(round(hours), 'part') } {day + 1}"
    else:
        name = case.timestamps[day * length].strftime("%Y-%m-%d" if hours >= 24 else "%Y-%m-%d %H:%M%z")
    return f"{case.scenarios.index[year]} {name}" if case.has_scenarios else name
