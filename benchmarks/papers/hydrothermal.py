"""Tables 2 and 3 of Beltran and Heredia: radar against Polyak steps on duplicated hydrothermal duals."""

from pathlib import Path

import numpy as np

import guc_pyomo as guc
from benchmarks.papers.cases import random_system
from benchmarks.papers.tables import beside, table
from guc_pyomo.dual import Method, PointStall, Polyak, Radar

STEPS = 300
"""The paper allows 1000."""

# By periods, reservoirs and units: the iterations of Polyak (SG) and radar (RS) steps,
# and the % by which RS, and SG truncated to as many iterations, fall short of SG.
PUBLISHED = {
    (2, 0, 2): (43, 22, 0.235, 0.002),
    (6, 2, 4): (1000, 30, 2.784, 1.221),
    (48, 2, 4): (774, 25, 0.918, 2.763),
    (48, 4, 7): (1000, 37, 0.452, 4.717),
    (48, 2, 7): (665, 18, 0.550, 4.620),
    (168, 4, 2): (580, 25, 3.309, 0.955),
    (168, 4, 7): (941, 28, 0.198, 3.507),
    (168, 4, 11): (820, 40, 0.951, 0.292),
}


def bounds(case: guc.Case, dual: Method, steps: int = STEPS) -> np.ndarray:
    """The best bound at the start and after each update, with the paper's dual and stopping rule."""
    method = guc.RadarMultiplier(
        dual, "duplication", alpha=0.5, start="zero", steps=steps + 1, stop=PointStall(1e-5), phases="bound"
    )
    return guc.solve(case, method, gap=0, time_limit=300).history["lower_bound"].to_numpy()


def radar_against_polyak(data: Path) -> str:
    """The 2004 paper, Tables 2 and 3: radar (RS) against full (SG) and truncated (TSG) Polyak steps."""
    rows = []
    for number, ((periods, reservoirs, units), published) in enumerate(PUBLISHED.items(), start=1):
        case = random_system(number, units, periods, reservoirs)
        polyak = bounds(case, Polyak(relative_to="value"))
        # The paper's alpha_0 belongs to the scale of its data, so ours is left to follow from the prices.
        radar = bounds(case, Radar("2004"))
        deflected = bounds(case, Radar(), steps=len(radar) - 1)
        ends = radar[-1], polyak[: len(radar)][-1], deflected[-1]
        short = [f"{100 * (1 - end / polyak[-1]):z.2f}" for end in ends]
        ours = len(polyak) - 1, len(radar) - 1, *short[:2]
        theirs = *published[:2], *(f"{share:.2f}" for share in published[2:])
        size = f"{periods}, {reservoirs}, {units}"
        rows.append([size, *map(beside, ours, theirs), short[2]])
    header = ["periods, reservoirs, units", "SG steps", "RS steps", "RS short, %", "TSG short, %"]
    return table([*header, '`"radar"` short, %'], rows)
