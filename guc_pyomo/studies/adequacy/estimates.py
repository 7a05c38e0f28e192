"""The indices and their standard errors, for the system and by period, month, hour of the day and zone."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from guc_pyomo.case import Case
from guc_pyomo.case.scenarios import each_scenario, probabilities, scenario_count
from guc_pyomo.studies.adequacy.exact import ExactRisk
from guc_pyomo.studies.adequacy.failures import Failures
from guc_pyomo.studies.adequacy.tally import Groupings, Tally
from guc_pyomo.studies.adequacy.zones import LoadZones

Z_95 = 1.96
"""A 95% confidence interval reaches this many standard errors to each side."""


class Estimate(NamedTuple):
    """Each array is [group, index]."""

    mean: np.ndarray
    error: np.ndarray


Estimates = dict[str, Estimate]
"""By grouping."""


def exact_estimates(case: Case) -> tuple[Estimates, float]:
    """Return the indices by convolution, and `ExactRisk.rounding`. The number of events is not known."""
    groupings = Groupings(case)
    failures = Failures(case)
    weights = probabilities(case).tolist() if scenario_count(case) else [1.0]
    means: dict[str, np.ndarray] = {}
    rounding = 0.0
    for weight, year in zip(weights, each_scenario(case), strict=True):
        risk = ExactRisk(year, failures)
        rounding = max(rounding, risk.rounding)
        of_year = {
            name: _summed(groupings, group, risk.probability, risk.expected_mw)
            for name, group in groupings.group.items()
        }
        shares = LoadZones(year).in_proportion(np.ones(case.n_periods), np.arange(case.n_periods))
        whole = groupings.group["system"]
        of_year["zone"] = np.vstack(
            [
                _summed(groupings, whole, risk.probability * (own > 0), risk.expected_mw * own)
                for own in shares
            ]
        )
        means = {name: means.get(name, 0.0) + weight * mean for name, mean in of_year.items()}
    return {name: Estimate(mean, np.zeros(mean.shape)) for name, mean in means.items()}, rounding


def _summed(groupings: Groupings, group: np.ndarray, probability: np.ndarray, mw: np.ndarray) -> np.ndarray:
    """Return [group, index] from the risk in each period. A day counts with its riskiest period."""
    dt = groupings.period_hours
    by_risk = np.lexsort((-probability, groupings.day))
    peaks = by_risk[np.diff(groupings.day[by_risk], prepend=-1) != 0]
    lolh = np.bincount(group, dt * probability)
    lole = np.bincount(group[peaks], probability[peaks], len(lolh))
    return np.column_stack([lolh, lole, np.bincount(group, dt * mw), np.full(len(lolh), np.nan)])


def sampled_estimates(case: Case, tally: Tally, has_every_year: bool) -> Estimates:
    """Return the means of the samples. Where none was short, the error stands for an upper limit.

    That limit is the highest chance of a shortage that fits with seeing none, times the size of a bad
    one. A bad shortage sheds the peak load for as long as the longest mean repair. If some weather year was
    never drawn, it lasts for the whole horizon.
    """
    groupings = Groupings(case)
    dt = case.period_hours
    zone_load = reduce(np.maximum, (LoadZones(year).load for year in each_scenario(case)))
    longest_repair = max(Failures(case).repair_hours, default=np.inf) if has_every_year else np.inf
    estimates = {}
    for name in tally.groupings:
        if name == "zone":
            peak = zone_load.max(axis=1)
            periods = np.full(len(peak), case.n_periods)
        else:
            periods = np.bincount(groupings.group[name])
            peak = np.zeros(len(periods))
            np.maximum.at(peak, groupings.group[name], zone_load.sum(axis=0))
        hours = np.minimum(dt * periods, max(longest_repair, dt))
        days = np.ceil(hours / 24)
        bad_shortage = np.column_stack([hours, days, hours * peak, days]) * (peak > 0)[:, None]
        mean, error = tally.estimates(name)
        unseen = chance_unseen(tally.samples) * bad_shortage / Z_95
        estimates[name] = Estimate(mean, np.where(mean > 0, error, unseen))
    return estimates


def chance_unseen(samples: int) -> float:
    """Return the highest probability of something that none of these samples had, with 95% confidence.

    It is about 3 / samples, which is known as the rule of three.
    """
    return float(1 - 0.05 ** (1 / samples))
