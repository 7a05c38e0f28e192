"""A dispatch on head curves gets its plants out of their forbidden zones without a MIP."""

import pytest

import guc_pyomo as guc
from tests.support.cases import series, tiny, unit

pytestmark = pytest.mark.filterwarnings("ignore::guc_pyomo.CaseWarning")


@pytest.mark.parametrize("initial", [0.0, 0.1, 0.19, 0.2])
def test_a_small_plant_that_may_not_spill_gets_a_first_schedule_wherever_its_level_begins(initial):
    """Its inflow would give 6 MW, and its turbine runs from 10 MW. So it has to run in some hours only."""
    lake = {"name": "R", "volume_max": 0.2, "volume_initial": initial, "discharge_max": 60, "spill_max": 0}
    term = {"reservoir": "R", "volume_exponent": 0, "spill_exponent": 0}
    case = tiny(
        [50] * 8,
        unit("G", 0, 200, 20, must_run=True, cost_quadratic=0.1),
        reservoirs=[lake | {"p_max": 30, "volume_final": max(initial - 0.04, 0), "water_value": 3500}],
        inflows=series(R=[10] * 8),
        production=[term | {"coefficient": k, "discharge_exponent": e} for k, e in ((0.65, 1), (-0.004, 2))],
        turbines=[{"reservoir": "R", "p_min": 10, "p_max": 30}],
    )
    result = guc.solve(case, callback=lambda step: True)
    assert result.history.dropna(subset="cost")["phase"].iloc[0] == "first"
    assert guc.validate(case, result).ok
