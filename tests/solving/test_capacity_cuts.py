import numpy as np
import pytest

import guc_pyomo as guc
from guc_pyomo.algorithms.bounds.capacity_cuts import CapacityCuts
from guc_pyomo.problem.assembly import assemble
from guc_pyomo.processes.clock import Clock
from guc_pyomo.solvers.highs import Highs
from tests.support.cases import random_case, series, tiny, unit


def cuts_of(case, monkeypatch):
    """Each cut of a solve, with the problem that it was made for."""
    found, separate = [], CapacityCuts.separate

    def spy(self, problem, *arguments):
        cuts = separate(self, problem, *arguments)
        found.extend((problem, cuts.take(np.array([k]))) for k in range(cuts.size))
        return cuts

    monkeypatch.setattr(CapacityCuts, "separate", spy)
    guc.solve(case, guc.Auto(lazy_lines=0), gap=1e-6, callback=lambda step: step.phase == "recovery")
    return found


def test_no_cut_removes_a_schedule(monkeypatch):
    """Against the least that the whole MIP can make of the cut's left side."""
    checked = 0
    for seed in range(600, 630):
        case = random_case(seed, hourly=seed % 2 == 0, devices=seed % 3 == 0, secure=seed % 5 == 0)
        with monkeypatch.context() as patch:
            cuts = cuts_of(case, patch)
        for problem, cut in cuts[:: max(1, len(cuts) // 5)]:
            program = assemble(problem, Clock()).without_cost()
            cost = np.pad(cut.matrix.toarray()[0], (0, program.width - cut.matrix.shape[1]))
            least = Highs(program.replace(cost=cost), mixed=True, mip_rel_gap=0.0).solve(Clock())
            assert least.x is None or least.value >= cut.lower[0] - 1e-4, seed
            checked += 1
    assert checked > 30


def test_cuts_close_the_gap_of_a_unit_that_is_needed_in_part():
    """150 MW and 20 of reserve need both units, at 2 x 1000 + 10 x 150. The dual pays for 1.7 of them."""
    units = [unit(name, 0, 100, 10, cost_fixed=1000) for name in "AB"]
    case = tiny([150], *units, reserves=series(up=[20]))
    bounds = [
        guc.solve(case, guc.Auto(cut_rounds=rounds), gap=1e-6).history.query("phase == 'master'")[
            "lower_bound"
        ]
        for rounds in (0, 3)
    ]
    assert [bound.max() for bound in bounds] == pytest.approx([3200, 3500], rel=1e-4)
