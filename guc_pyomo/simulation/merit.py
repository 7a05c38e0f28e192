"""The merit order of a case on one node, without commitment: what stored energy competes with."""

import numpy as np
from scipy import sparse

from guc_pyomo.case import Case
from guc_pyomo.components.renewables import Renewables

_SLICES = 4
"""Of each thermal unit's range."""


def net_load(case: Case) -> np.ndarray:
    load = case.load.to_numpy().sum(axis=1)
    return load - Renewables().ranges(case)[1].sum(axis=0) if case.has("renewables") else load


def offers(case: Case, mean: sparse.csr_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The MW and the price per MWh [offer, block], and the load [block]. `mean` is [period, block].

    A demand is load, with an offer to go without.
    """
    load, nothing = case.load.to_numpy().sum(axis=1) @ mean, np.zeros((1, mean.shape[1]))
    parts = [(nothing, nothing)]
    if case.has("thermal"):
        parts.append(_thermal_offers(case, mean))
    if case.has("renewables"):
        parts.append((Renewables().ranges(case)[1] @ mean, case.values("renewables", "cost") @ mean))
    if case.has("demands"):
        parts.append((case.values("demands", "power_max") @ mean, case.values("demands", "value") @ mean))
        load = load + parts[-1][0].sum(axis=0)
    return np.vstack([mw for mw, _ in parts]), np.vstack([price for _, price in parts]), load


def _thermal_offers(case: Case, mean: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """The convex hull of being off and running: no MWh is cheaper than the unit's best average cost."""
    p_min, p_max, commitment = (case.values("thermal", name) for name in ("p_min", "p_max", "commitment"))
    p_max = np.minimum(p_max, case.available("thermal"))
    can_run = (p_max >= p_min) & (commitment != 0)
    low, high = (can_run * p_min) @ mean, (can_run * p_max) @ mean
    fixed, linear, quadratic, factor = (
        case.values("thermal", name) @ mean
        for name in ("cost_fixed", "cost_linear", "cost_quadratic", "curve_factor")
    )
    power = np.linspace(low, high, _SLICES + 1)
    cost = fixed + linear * power + quadratic * power**2
    for name, curve in case.cost_curves.groupby("unit"):
        i = case.thermal.index.get_loc(name)
        cost[:, i] += factor[i] * np.interp(power[:, i], curve["power"], curve["cost"])
    average = np.where(power > 0, cost / np.maximum(power, 1e-9), np.inf).min(axis=0)
    average = np.where(high > 0, average, 0.0)
    mw = np.diff(power, axis=0, prepend=0)
    marginal = np.maximum(np.diff(cost, axis=0) / np.maximum(mw[1:], 1e-9), average)
    taken_anyway = case.column("thermal", "must_run").astype(bool)[:, None]
    price = np.concatenate([np.where(taken_anyway, 0.0, average)[None], marginal])
    return mw.reshape(-1, mean.shape[1]), price.reshape(-1, mean.shape[1])


def dearest_price(case: Case) -> float:
    """Per MWh, of the offers on average over the horizon."""
    mw, price, _ = offers(case, sparse.csr_array(np.full((case.n_periods, 1), 1 / case.n_periods)))
    return float(np.abs(price[mw > 0]).max(initial=0.0)) or 1.0
