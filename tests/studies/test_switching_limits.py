"""Start-up and shutdown limits that change by period."""

import numpy as np
import pandas as pd
import pytest

import guc_pyomo as guc
from tests.support.cases import random_case, series, tiny, unit
from tests.support.reference import optimum

pytestmark = pytest.mark.filterwarnings("ignore::guc_pyomo.CaseWarning")


def with_limits(seed):
    case = random_case(seed, hourly=seed % 2 == 0).replace(shed_price=900, surplus_price=200)
    rng = np.random.default_rng([seed, 34])

    def limits():
        above = rng.choice([0, 5, 20, 60, np.nan], (case.n_periods, len(case.thermal)))
        return pd.DataFrame(
            case.values("thermal", "p_min").T + above, columns=case.thermal.index.rename(None)
        )

    return case.replace(thermal_startup_limit=limits(), thermal_shutdown_limit=limits())


@pytest.mark.parametrize("seed", range(30))
def test_solves_and_simulations_with_such_limits_have_the_independent_optimum(seed):
    case = with_limits(seed)
    best = optimum(case)
    results = [guc.solve(case, method, gap=1e-5) for method in ("auto", "mip")]
    results.append(guc.simulate(case, case.period_hours, 24, 1e-5))
    for result in results:
        if best is None:
            assert result.status == "infeasible"
        else:
            assert result.cost == pytest.approx(best, rel=2e-4, abs=0.01)
            assert guc.validate(case, result).ok


def test_the_rest_of_a_case_keeps_the_limit_of_the_period_before_it(tmp_path):
    case = tiny([80, 0], unit("G", 10, 100, 1, initial_hours=5), thermal_shutdown_limit=series(G=[90, 10]))
    rest = case.after(guc.solve(case), 1)
    assert (rest.thermal.at["G", "initial_shutdown_limit"], guc.solve(rest).cost) == (90, 0)
    case.write(tmp_path)
    assert "format = 4" in (tmp_path / "case.toml").read_text()
