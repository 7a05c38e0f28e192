"""Tables 1 and 2 of Sugishita, Grothey and McKinnon: incremental against full steps on 200 units x 48 h."""

from functools import cache
from pathlib import Path

from benchmarks.papers.cases import random_system
from benchmarks.papers.commitment_dual import CommitmentDual
from benchmarks.papers.problems import Instance
from benchmarks.papers.tables import beside, table
from guc_pyomo.dual import Incremental, Step

TOLERANCES = (1e-3, 5e-4)
PASSES = 20
"""A run is given up after this many passes over the components."""
STEP = 0.001
"""The paper's 0.01 is too long for our data, so every step here is a tenth of the paper's."""

# Published component evaluations to each tolerance: warm, then cold.
BY_BATCH = {
    0.1: (348, 538, 910, 1233),
    0.2: (375, 585, 950, 1235),
    0.5: (588, 825, 1238, 1538),
    1.0: (700, 1025, 2075, 2450),
}
BY_STEP = {
    (0.1, 0.01): (678, 908, 975, 1195),
    (0.1, 0.001): (348, 538, 910, 1233),
    (0.1, 0.0001): (940, 2735, 4508, 8848),
    (1.0, 0.01): (1775, 2650, 4300, 4850),
    (1.0, 0.001): (700, 1025, 2075, 2450),
    (1.0, 0.0001): (950, 2775, 4500, 8875),
}
HEADER = ["warm, 0.1%", "warm, 0.05%", "cold, 0.1%", "cold, 0.05%"]


def evaluations(problem: Instance, maximum: float, batch: float, step: float) -> list[int | None]:
    """Components evaluated before the first point within each tolerance. Judging a point is free."""
    spent, reached = 0, dict[float, int]()

    def judge(here: Step) -> bool:
        nonlocal spent
        value = problem.oracle.value(here.point) if here.value is None else here.value
        for tolerance in TOLERANCES:
            if value >= maximum - tolerance * abs(maximum):
                reached.setdefault(tolerance, spent)
        spent += len(here.indices)
        return len(reached) == len(TOLERANCES)

    method = Incremental(batch, step, check_every=None)
    problem.solve(method, max_iterations=round(PASSES / batch), tolerance=0, callback=judge)
    return [reached.get(tolerance) for tolerance in TOLERANCES]


@cache
def _problems() -> tuple[Instance, Instance, float]:
    dual = CommitmentDual(random_system(0, units=200, periods=48, reserve=0.1))
    warm = dual.instance("merit")
    return warm, dual.instance(), warm.solve("bundle", tolerance=1e-5).value


@cache
def _counts(batch: float, step: float) -> list[int | None]:
    warm, cold, maximum = _problems()
    return [*evaluations(warm, maximum, batch, step), *evaluations(cold, maximum, batch, step)]


def batches(data: Path) -> str:
    """Incremental method, Table 1: component evaluations by batch size."""
    warm, _, maximum = _problems()
    rows = [[batch, *map(beside, _counts(batch, STEP), published)] for batch, published in BY_BATCH.items()]
    merit, lp = (1 - warm.oracle.value(p.start) / maximum for p in (warm, warm.oracle.instance("lp")))
    starts = f"The merit order starts {merit:.4%} short of the maximum, and the LP relaxation {lp:.4%}."
    return f"{table(['batch', *HEADER], rows)}\n\n{starts}"


def steps(data: Path) -> str:
    """Incremental method, Table 2: component evaluations by adjusted step size."""
    rows = [[*key, *map(beside, _counts(*key), published)] for key, published in BY_STEP.items()]
    return table(["batch", "step", *HEADER], rows)
