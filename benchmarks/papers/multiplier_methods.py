"""The thesis's Tables 4.3 to 8.3, through `guc.solve`: its one-period example, from bound to schedule."""

from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import guc_pyomo as guc
from benchmarks.papers.cases import alike_optimum, alike_units
from benchmarks.papers.radar_steps import TABLE_5_5
from benchmarks.papers.tables import beside, table
from guc_pyomo.dual import PointStall, Radar, Subgradient, ValueStall

SIZES = range(10, 101, 10)
AS_PUBLISHED = guc.RadarMultiplier(
    dual=Radar("thesis", step=5, normalize=False),
    relaxation="duplication",
    alpha=0.5,
    start="zero",
    steps=301,
    stop=ValueStall(1e-4),
    penalty=1e-3,
    growth=1.1,
    safeguards=False,
)
SUBGRADIENT = Subgradient(step=5, normalize=False)

# For each size: the first penalty, and the published cost.
APP = (
    (0.1, 0.05, 0.1, 1, 1, 0.1, 0.1, 0.1, 0.1, 0.1),
    (96.70, 195.38, 292.60, 390.91, 488.84, 585.92, 684.02, 781.73, 880.20, 977.33),
)
BCD = (
    (0.1, 0.05, 0.1, 0.1, 0.1, 0.05, 0.1, 0.05, 0.1, 0.1),
    (96.67, 194.74, 292.60, 390.60, 488.10, 586.41, 686.82, 781.76, 880.20, 977.85),
)
ALR = (
    (0.1, 0.1, 0.1, 1, 1, 1, 1, 1, 1, 1),
    (96.67, 195.30, 292.60, 397.00, 494.40, 596.20, 689.70, 795.30, 888.60, 994.40),
)
SWEEPS = ((APP, "app"), (BCD, "bcd"))
TIME_RATIOS = (1.17, 0.86, 1.78, 1.62, 1.50, 1.04, 0.72, 0.75, 1.83, 2.00)
COSTS_6_7 = (96.7, 194.7, 292.6, 390.6, 488.1, 585.9, 683.8, 781.7, 879.5, 977.3)
SM_BOUNDS = (83.9, 169.2, 253.1, 330.3, 419.6, 498.8, 591.0, 662.7, 760.4, 844.8)
RM_BOUNDS = (84.8, 169.8, 256.3, 340.8, 427.1, 512.0, 597.8, 682.7, 767.7, 852.5)
# By units, reserve and each unit's cap on it: alpha_0, beta, beta_I; the published bound, cost and optimum.
TABLE_8_3 = {
    (20, 2, 0.24): (10, 1.5, 1.5, 171.2, 197.8, 197.8),
    (20, 2, 0.18): (10, 1.5, 1.5, 172.4, 221.4, 221.4),
    (40, 4, 0.24): (10, 1.5, 1.5, 343.1, 393.1, 393.1),
    (40, 4, 0.172): (10, 1.5, 1.5, 344.5, 444.1, 444.1),
    (60, 6, 0.24): (10, 1.1, 1.5, 514.7, 588.8, 588.8),
    (60, 6, 0.18): (10, 1.5, 2.0, 517.0, 648.0, 646.9),
    (80, 8, 0.24): (5, 1.5, 2.0, 686.6, 787.5, 787.5),
    (80, 8, 0.16): (5, 1.1, 1.2, 637.5, 915.5, 911.1),
    (100, 10, 0.25): (5, 1.1, 1.1, 794.1, 987.8, 978.8),
    (100, 10, 0.18): (5, 1.1, 1.2, 861.0, 1073.9, 1072.7),
}


@cache
def solve(method: guc.RadarMultiplier | str, units: int, *reserve: float) -> guc.Result:
    return guc.solve(alike_units(units, *reserve), method, time_limit=120)


def duplication_bound(units: int) -> guc.Result:
    """Phase 1 alone, with the radar steps of section 5.3.2."""
    return solve(replace(AS_PUBLISHED, stop=PointStall(0.01), phases="bound"), units)


def with_reserves(step: float, growth: float, reserve_growth: float | None) -> guc.RadarMultiplier:
    """The settings of section 8.2.1."""
    dual, stop = Radar("thesis", step, normalize=False), PointStall(1e-4, window=3)
    return replace(
        AS_PUBLISHED, dual=dual, stop=stop, penalty=0.1, growth=growth, reserve_growth=reserve_growth
    )


def _augmented(units: int, penalty: float, **changes: Any) -> guc.Result:
    """Phase 2 alone, from multipliers of zero."""
    return solve(replace(AS_PUBLISHED, phases="schedule", penalty=penalty, **changes), units)


def _shown(value: float | None, digits: int = 2) -> str | None:
    return None if value is None else f"{value:.{digits}f}"


def _pair(ours: float | None, published: float, digits: int = 2) -> str:
    return beside(_shown(ours, digits), _shown(published, digits))


def _count(result: guc.Result, phase: str) -> int:
    return int((result.history["phase"] == phase).sum())


def table_5_5(data: Path) -> str:
    """Thesis Table 5.5 through the product's own duplication, beside the classical relaxation."""
    rows = []
    for units, published in TABLE_5_5.items():
        plain = solve(replace(AS_PUBLISHED, dual=SUBGRADIENT, stop=PointStall(0.1), phases="bound"), units)
        radar = duplication_bound(units)
        whole = solve(guc.RadarMultiplier("bundle", phases="bound"), units)
        steps = _count(plain, "dual"), _count(radar, "dual")
        ours = *steps, _shown(plain.lower_bound, 1), _shown(radar.lower_bound, 1)
        limits = _shown(whole.lower_bound), _shown(alike_optimum(units))
        rows.append([units, *map(beside, ours, published), *limits])
    return table(
        ["units", "SG evaluations", "RS evaluations", "SG bound", "RS bound", "classical bound", "optimum"],
        rows,
    )


def tables_4_3_and_4_4(data: Path) -> str:
    """Thesis Tables 4.3 and 4.4: the auxiliary problem principle against block coordinate descent."""
    rows = []
    for k, units in enumerate(SIZES):
        app, bcd = _augmented(units, APP[0][k], sweep="app"), _augmented(units, BCD[0][k])
        sweeps = _count(app, "augmented"), _count(bcd, "augmented")
        costs = _shown(alike_optimum(units)), _pair(app.cost, APP[1][k]), _pair(bcd.cost, BCD[1][k])
        rows.append([units, *costs, *sweeps, _pair(sweeps[0] / sweeps[1], TIME_RATIOS[k])])
        rows[-1] += [_shown(_augmented(units, c[0][k], sweep=s, growth=2).cost) for c, s in SWEEPS]
    header = ["units", "optimum", "APP cost", "BCD cost", "APP sweeps", "BCD sweeps", "ratio"]
    return table([*header, "APP, growth 2", "BCD, growth 2"], rows)


def table_6_1(data: Path) -> str:
    """Thesis Table 6.1: the augmented Lagrangian alone ends at local optima."""
    rows = []
    for units, penalty, published in zip(SIZES, *ALR, strict=True):
        result, optimum = _augmented(units, penalty), alike_optimum(units)
        error = None if result.cost is None else abs(100 * (result.cost / optimum - 1))
        errors = _pair(error, abs(100 * (published / optimum - 1)))
        rows.append([units, penalty, _shown(optimum), _pair(result.cost, published), errors])
    return table(["units", "first penalty", "optimum", "cost", "error, %"], rows)


def tables_6_5_and_6_7(data: Path) -> str:
    """Thesis Tables 6.5 and 6.7: the radar (RM) and subgradient (SM) multiplier methods, and ALR."""
    rows = []
    for k, units in enumerate(SIZES):
        sm, rm = solve(replace(AS_PUBLISHED, dual=SUBGRADIENT), units), solve(AS_PUBLISHED, units)
        alr, default = _augmented(units, BCD[0][k]), solve("radar", units)
        bounds = _pair(sm.lower_bound, SM_BOUNDS[k], 1), _pair(rm.lower_bound, RM_BOUNDS[k], 1)
        costs = *(_pair(r.cost, COSTS_6_7[k], 1) for r in (sm, rm)), _pair(alr.cost, BCD[1][k], 1)
        counts = [f"{_count(r, 'dual')} + {_count(r, 'augmented')}" for r in (sm, rm)]
        rows.append([units, *bounds, *costs, *counts, _shown(default.cost, 1)])
    header = ["units", "SM bound", "RM bound", "SM cost", "RM cost", "ALR cost", "SM steps", "RM steps"]
    return table([*header, '`"radar"` cost'], rows)


def table_8_3(data: Path) -> str:
    """Thesis Table 8.3: the radar multiplier method with the reserves duplicated."""
    rows = []
    for key, (*_, bound, cost, optimum) in TABLE_8_3.items():
        rm, default = solve(with_reserves(*TABLE_8_3[key][:3]), *key), solve("radar", *key)
        theirs = (
            _pair(alike_optimum(*key), optimum, 1),
            _pair(rm.lower_bound, bound, 1),
            _pair(rm.cost, cost, 1),
        )
        ours = _shown(default.lower_bound, 1), _shown(default.cost, 1)
        rows.append([", ".join(map(str, key)), *theirs, *ours])
    header = ["units, reserve, cap", "optimum", "RM bound", "RM cost", '`"radar"` bound', '`"radar"` cost']
    return table(header, rows)
