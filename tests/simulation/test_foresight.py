"""A window sees no load, wind or price beyond its look-ahead, and still leaves each unit a way on."""

import numpy as np
import pandas as pd
import pytest

import guc_pyomo as guc
from tests.simulation.generators import units_with_later_limits
from tests.support.cases import series, tiny, unit
from tests.support.reference import optimum

pytestmark = pytest.mark.filterwarnings("ignore::guc_pyomo.CaseWarning")
DEAR = unit("Dear", 0, 200, 100)


@pytest.mark.parametrize("seed", range(8))
def test_later_load_wind_and_prices_change_nothing_in_a_window(seed):
    rng, units = np.random.default_rng(seed), units_with_later_limits(seed + 100)
    periods, step, lookahead = units.n_periods, 2, seed % 2
    decided = 2 * step
    wind, prices = rng.uniform(0, 30, periods), rng.uniform(5, 40, periods)
    battery = pd.DataFrame([{"name": "B", "discharge_max": 10, "energy_max": 15, "energy_initial": 5}])

    def simulated(later_factor):
        factor = np.where(np.arange(periods) < decided + lookahead, 1.0, later_factor)
        case = units.replace(
            load=units.load.mul(factor, axis=0),
            renewables=pd.DataFrame({"name": ["Wind"]}),
            renewable_max=series(Wind=wind / factor),
            thermal_cost_linear=series(U0=prices * factor),
            storage=battery if seed < 4 else None,
        )
        result = guc.simulate(case, step, lookahead, gap=0, method="mip")
        return [table[table["period"] <= decided] for table in (result.thermal, result.storage, result.buses)]

    for usual, changed in zip(simulated(1.0), simulated(rng.uniform(0.2, 5, periods)), strict=True):
        pd.testing.assert_frame_equal(usual, changed)


def test_a_unit_that_is_held_on_shows_no_window_the_later_peak():
    """Slow would ramp up ahead of the peak if a window saw it. Without that, 75 and then 50 MW are shed."""
    case = tiny(
        [60] * 4 + [160] * 2,
        unit("Held", 60, 60, 1, min_down=24, initial_hours=50),
        unit("Slow", 0, 100, 30, initial_hours=50, initial_power=0, ramp_up=25),
        thermal_commitment=series(Held=[1] * 6),
        shed_price=5000,
        surplus_price=1,
    )
    assert guc.simulate(case, 1, 0).buses["shed"].tolist() == pytest.approx([0, 0, 0, 0, 75, 50])


def test_no_window_is_longer_than_its_step_and_look_ahead():
    outage = {"device": "Cheap", "first": 7, "last": 8}
    case = tiny([100] * 8, unit("Cheap", 10, 100, 1, min_up=8, initial_hours=-9), DEAR, outages=[outage])
    lengths = []
    result = guc.simulate(case, 2, 1, edit=lambda model, window: lengths.append(len(model.periods)))
    assert lengths == [3, 3, 3, 2]
    assert result.cost == pytest.approx(8 * 100 * 100)
    assert result.variables.empty


def test_a_unit_ramps_down_for_its_derating_no_sooner_than_it_has_to():
    slow = unit("Cheap", 0, 100, 1, ramp_down=20, min_up=20, initial_hours=1, initial_power=100)
    case = tiny([100] * 6, slow, DEAR, outages=[{"device": "Cheap", "first": 6, "last": 6, "available": 30}])
    power = guc.simulate(case, 1, 0, gap=0).thermal.query("unit == 'Cheap'")["power"]
    assert power.tolist() == pytest.approx([100, 100, 90, 70, 50, 30])


@pytest.mark.parametrize("seed", range(8))
def test_units_meet_their_later_limits_whenever_one_solve_can(seed):
    case = units_with_later_limits(seed)
    result = guc.simulate(case, 1 + seed % 2, 0, method="auto" if seed < 2 else "mip")
    assert guc.validate(case, result).ok == (optimum(case) is not None), result.message
