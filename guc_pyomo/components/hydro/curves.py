"""Warnings about hydro curves that turn unphysical inside the range that the case allows.

Published curves are polynomial fits. Past the data that they were fitted to they may turn over, and an
optimiser will then find, say, that spilling raises the head.
"""

import numpy as np
import pandas as pd

from guc_pyomo.data.case import CaseData
from guc_pyomo.tables.errors import Findings, quoted

_STEPS = np.union1d(np.linspace(0, 1, 201), np.geomspace(1e-6, 1, 120))
_LEVEL = 0.05  # m: a fit that sags by less than this is only noise
_POWER = 1e-3  # of p_max, likewise
_FOREBAY_FALLS = "its forebay level falls by {:.3g} m as the volume rises from {:.5g} to {:.5g} hm3"
_TAILRACE_FALLS = (
    "its tailrace level falls by {:.3g} m as the release rises from {:.5g} to {:.5g} m3/s, so that releasing "
    "more seems to raise the head; check the curve, and that spill_max keeps the release within its range"
)


def warn_of_curves(case: CaseData, found: Findings) -> None:
    plants = case.reservoirs
    curves = case.head_curves
    terms = case.production
    allowed = case.values("reservoirs", "release_max").max(axis=1)
    plants = plants.assign(
        release_max=np.fmin(allowed, _largest_release(plants, case.inflows, case.period_hours))
    )
    has_terms = plants.index.isin(terms["reservoir"])
    has_curves = plants.index.isin(curves["reservoir"])
    with np.errstate(all="ignore"):
        causes = _head_faults(plants[has_curves & ~has_terms], curves)
        for name, own in terms.groupby("reservoir", sort=False):
            causes += [(str(name), cause) for cause in _production_faults(plants.loc[[name]], own)]
    causes += [
        (name, "its head curves have no effect, since it has production terms")
        for name in plants.index[has_curves & has_terms]
    ]
    for name, cause in causes:
        found.warn(f"reservoir {quoted(name)}", cause)


def _largest_release(plants: pd.DataFrame, inflows: pd.DataFrame, period_hours: float) -> np.ndarray:
    """What the outlets pass or, with no spill_max, all the water that could leave in one period."""
    stored = (plants["volume_max"] - plants["volume_min"]) / (0.0036 * period_hours)
    water = (stored + inflows.max().clip(lower=0) + plants["pump_max"] + plants["initial_release"]).to_numpy()
    below = plants.index.get_indexer(pd.Index(plants["downstream"]))
    total = water.copy()
    moving = water
    while moving.any():
        moving = np.bincount(below[below >= 0], moving[below >= 0], len(plants))
        total += moving
    outlets = (plants["discharge_max"] + plants["spill_max"]).to_numpy()
    return np.where(np.isnan(outlets), np.maximum(total, plants["discharge_max"]), outlets)


def _between(plants: pd.DataFrame, low: str, high: str, steps: np.ndarray = _STEPS) -> np.ndarray:
    start, end = plants[low].to_numpy()[:, None], plants[high].to_numpy()[:, None]
    return start + (end - start) * steps


def _head_faults(plants: pd.DataFrame, curves: pd.DataFrame) -> list[tuple[str, str]]:
    def level(curve: str, x: np.ndarray) -> np.ndarray:
        rows = curves[curves["curve"] == curve].set_index("reservoir")[[f"c{i}" for i in range(5)]]
        coefficients = rows.reindex(plants.index, fill_value=0.0).to_numpy()
        return np.polynomial.polynomial.polyval(x, coefficients.T[:, :, None], tensor=False)

    volume = _between(plants, "volume_min", "volume_max")
    release = _between(plants, "discharge_min", "release_max")
    forebay = level("forebay", volume)
    tailrace = level("tailrace", release)
    faults = []
    for x, levels, cause in ((volume, forebay, _FOREBAY_FALLS), (release, tailrace, _TAILRACE_FALLS)):
        sag = np.maximum.accumulate(levels, axis=1) - levels
        for i in np.flatnonzero(sag.max(axis=1) > _LEVEL).tolist():
            trough = sag[i].argmax()
            peak = levels[i, :trough].argmax()
            faults.append((plants.index[i], cause.format(sag[i, trough], x[i, peak], x[i, trough])))

    # A flood may drown any plant, so the head is judged on the flows that the turbines take.
    turbined = level("tailrace", _between(plants, "discharge_min", "discharge_max"))
    head = forebay.min(axis=1) - turbined.max(axis=1) - plants["head_loss"].to_numpy()
    generates = ((plants["discharge_max"] > 0) & (plants["p_max"] > 0)).to_numpy()
    for i in np.flatnonzero(generates & (head < 0)).tolist():
        faults.append(
            (plants.index[i], f"its head falls to {head[i]:.4g} m within its limits of volume and discharge")
        )
    for name in plants.index[generates & (plants["productivity"] == 0)]:
        faults.append((name, "has head curves but no productivity, so it gives no power"))
    return faults


def _production_faults(plant: pd.DataFrame, terms: pd.DataFrame) -> list[str]:
    steps = np.linspace(0, 1, 17)
    limit = plant.iloc[0]
    discharge = _between(plant, "discharge_min", "discharge_max", steps).reshape(-1, 1, 1)
    volume = _between(plant, "volume_min", "volume_max", steps).reshape(1, -1, 1)
    spill = max(limit["release_max"] - limit["discharge_max"], 0) * _STEPS[::8].reshape(1, 1, -1)
    columns = ["coefficient", "discharge_exponent", "volume_exponent", "spill_exponent"]
    power = np.zeros((discharge.size, volume.size, spill.size))
    for coefficient, i, j, k in terms[columns].to_numpy():
        power += coefficient * discharge**i * volume**j * spill**k
    slack = _POWER * max(limit["p_max"], 1)
    dry = power[:, :, 0]
    tests = {
        "falls below 0": dry < -slack,
        "is above 0 with no discharge": (discharge[:, :, 0] == 0) & (dry > slack),
        "falls as the discharge rises": np.maximum.accumulate(dry, axis=0) - dry > slack,
        "falls as the volume rises": np.maximum.accumulate(dry, axis=1) - dry > slack,
        "rises with the spill": power - np.minimum.accumulate(power, axis=2) > slack,
    }
    return [
        f"the power from its production terms {fault}, within its limits"
        for fault, where in tests.items()
        if where.any()
    ]
