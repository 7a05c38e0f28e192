"""Tables 1-4 and 6 of Brännlund, Kiwiel and Lindberg: evaluations to reach a given accuracy."""

import math
from itertools import product
from pathlib import Path

from benchmarks.papers import problems
from benchmarks.papers.cases import random_system
from benchmarks.papers.commitment_dual import CommitmentDual
from benchmarks.papers.held_karp import held_karp
from benchmarks.papers.lot_sizing import lot_sizing
from benchmarks.papers.problems import Instance
from benchmarks.papers.tables import beside, iterations_to, table
from guc_pyomo.dual import Bundle, Level, Method, PlainLevel

METHODS = ["LNN", "DPLM", "DPLM(LP)", '"level"', '"bundle"']

# Each row is the accuracy, the known bound, and the published counts of LNN, DPLM and DPLM(LP).
TABLE_1 = {
    "MAXQUAD": (1e-5, 10, (74, 60, 60)),
    "GOFFIN": (1e-6, 10, (73, 53, 53)),
    "HILB": (1e-4, 100, (437, 48, 48)),
    "L1HILB": (1e-6, 10, (32, 22, 22)),
    "TR48": (1.0, 700_000, (209, 183, 183)),
    "Shor": (1e-4, 0, (40, 33, 36)),
}
TABLE_2 = {
    "burma14": (1e-2, 4000, (38, 42, 42)),
    "bays29": (1e-2, 3000, (90, 78, 77)),
    "kroA100": (1e-1, 30_000, (312, 125, 130)),
    "gr120": (1e-2, 8000, (434, 211, 210)),
}
TABLE_2_MAXIMA = {"burma14": 3322.0, "bays29": 2013.5, "kroA100": 20937.95, "gr120": 6911.25}
# The paper's problems, then the units and periods of their stand-in, which has as many prices.
TABLE_6 = {
    "BARD, BARD2": (10, 10, ("399, 334", "709, 751", "386, 260")),
    "ABB, ABB2": (20, 20, ("97, 138", "77, 72", "84, 93")),
    "EPRI50": (50, 48, ("309", "156", "330")),
}


def standard_problem(name: str, data: Path) -> Instance:
    """A problem of Table 1. Only TR48 and Shor read `data`."""
    return {
        "MAXQUAD": problems.maxquad,
        "GOFFIN": problems.goffin,
        "HILB": problems.max_hilbert,
        "L1HILB": problems.l1_hilbert,
        "TR48": lambda: problems.tr48(data),
        "Shor": lambda: problems.shor(data),
    }[name]()


def count(problem: Instance, method: Method, target: float) -> int | None:
    """Evaluations until `target` is reached, if it is within 1000."""
    result = problem.solve(method, tolerance=0, callback=lambda step: step.best_value >= target)
    return iterations_to(result, target)


def counts(problem: Instance, ceiling: float, target: float) -> list[int | None]:
    """The paper's three methods, which are told the bound, and two defaults, which are not."""
    methods: list[Method] = [
        PlainLevel(ceiling, split=False),
        Level(ceiling, split=False),
        Level(ceiling, lp=True, split=False),
        Level(),
        Bundle(),
    ]
    return [count(problem, method, target) for method in methods]


def maximum(problem: Instance) -> float:
    """The maximum to about nine digits."""
    return problem.solve("bundle", tolerance=1e-9).value


def standard(data: Path) -> str:
    """Level methods, Table 1: the standard problems."""
    rows: list[list[object]] = []
    for name, (accuracy, ceiling, published) in TABLE_1.items():
        try:
            problem = standard_problem(name, data)
        except FileNotFoundError:
            rows.append([f"{name} (skipped: no data)", *[None] * (2 + len(METHODS))])
            continue
        assert problem.maximum is not None
        ours = counts(problem, ceiling, problem.maximum - accuracy)
        rows.append([name, len(problem.start), f"{accuracy:g}", *map(beside, ours, published), *ours[3:]])
    return table(["problem", "N", "accuracy", *METHODS], rows)


def travelling_salesman(data: Path) -> str:
    """Level methods, Table 2: Held-Karp duals."""
    rows = []
    for name, (accuracy, ceiling, published) in TABLE_2.items():
        problem = held_karp(data / "tsplib" / f"{name}.tsp")
        best = maximum(problem)
        ours = counts(problem, ceiling, best - accuracy)
        bound = beside(f"{best:.2f}", f"{TABLE_2_MAXIMA[name]:.2f}")
        rows.append([name, bound, f"{accuracy:g}", *map(beside, ours, published), *ours[3:]])
    return table(["problem", "maximum", "accuracy", *METHODS], rows)


def eigenvalues(data: Path) -> str:
    """Level methods, Table 3: random eigenvalue problems."""
    rows = []
    for seed in range(5):
        problem = problems.eigenvalue(seed)
        best = maximum(problem)
        rows.append([seed, f"{-best:.6f}", *counts(problem, best + 0.1, best - 1e-5)])
    return table(["seed", "least eigenvalue found", *METHODS], [*rows, _means(rows, "257", "455", "455")])


def lot_sizes(data: Path) -> str:
    """Level methods, Table 4: random lot-sizing duals."""
    rows = []
    for load, setup in product((0.98, 0.9, 0.8, 0.7), (800, 200, 50)):
        problem = lot_sizing(0, load, setup)
        best = maximum(problem)
        accuracy = 10.0 ** (math.ceil(math.log10(abs(best) + 1)) - 6)
        rows.append([f"{load:.0%}, {setup}", f"{best:.1f}", *counts(problem, best, best - accuracy)])
    return table(["load, set-up cost", "maximum", *METHODS], [*rows, _means(rows, "26.5", "22.75", "25.25")])


def unit_commitment(data: Path) -> str:
    """Level methods, Table 6: random unit-commitment duals, to five digits."""
    rows = []
    for seed, (name, (units, periods, published)) in enumerate(TABLE_6.items()):
        problem = CommitmentDual(random_system(seed, units, periods, reserve=0.1)).instance()
        best = problem.solve("level", tolerance=1e-6).value
        ours = counts(problem, best * (1 + 1e-5), best * (1 - 1e-5))
        size = units, len(problem.start), f"{best:.0f}"
        rows.append([name, *size, *map(beside, ours, published), *ours[3:]])
    return table(["in place of", "units", "N", "maximum", *METHODS], rows)


def _means(rows: list[list], *published: str) -> list[object]:
    columns = list(zip(*rows, strict=True))[2:]
    means = [None if None in column else f"{sum(column) / len(column):.1f}" for column in columns]
    return ["mean", "", *map(beside, means, published), *means[3:]]
