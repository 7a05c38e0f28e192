from math import ceil

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import guc_pyomo as guc
from guc_pyomo.components.thermal.response import power_at_short_notice
from guc_pyomo.processes.clock import Clock
from guc_pyomo.simulation.settings import SimulationSettings
from guc_pyomo.studies.adequacy import sampler
from guc_pyomo.studies.adequacy.commitment.days import CommitmentLevel
from guc_pyomo.studies.adequacy.commitment.operation import OperatingRules
from guc_pyomo.studies.adequacy.failures import Failures, SampledOutages
from tests.components.electrolysers import Electrolysers
from tests.support.adequacy import eue_of, failing
from tests.support.cases import series, tiny, unit
from tests.support.studies import random_study

pytestmark = pytest.mark.filterwarnings("ignore::guc_pyomo.CaseWarning")
SHORT_DAYS = {"detail": "commitment", "step": 3, "lookahead": 3, "gap": 0, "jobs": 1}


def base_and_spare(periods, rate, **spare):
    units = unit("Base", 40, 100, 10, initial_hours=9), unit("Spare", 40, 100, 50, cost_fixed=500, **spare)
    return tiny([80] * periods, *units, reliability=failing(3, Base=rate))


def test_a_slow_spare_unit_is_no_help_until_the_next_day():
    """Spare covers an outage of Base only from the next commitment, or if the sample begins with it."""
    case = base_and_spare(6, 0.4)
    assert eue_of(case, samples=6) == 0
    study = guc.adequacy(case, samples=6, **SHORT_DAYS)
    for k in range(6):
        outages = study.sample(k).outages
        ends = [min(row.last, (row.first + 2) // 3 * 3) for row in outages.itertuples()]
        surprise = sum(
            end - first + 1 for first, end in zip(outages["first"], ends, strict=True) if first > 1
        )
        assert study.by_sample.loc[k, "eue"] == pytest.approx(80 * surprise)
    assert study.indices.loc["eue", "mean"] > 0
    worst = int(study.by_sample["eue"].idxmax())
    assert study.simulate(worst).buses["shed"].sum() == pytest.approx(study.by_sample["eue"].max())


def test_a_quick_spare_unit_covers_every_trip_and_so_no_day_is_simulated(monkeypatch):
    monkeypatch.setattr(sampler, "AUDITED", range(1))
    study = guc.adequacy(base_and_spare(6, 0.4, quick_start=True), samples=40, **SHORT_DAYS)
    assert study.events.empty
    assert study.screen_error.loc["eue", ["mean", "samples"]].tolist() == [0, 1]


def test_the_audit_measures_what_a_screen_misses(monkeypatch):
    monkeypatch.setattr(sampler, "AUDITED", range(3))
    blind = "guc_pyomo.studies.adequacy.commitment.days._Plan.days_at_risk"
    monkeypatch.setattr(blind, lambda *_: np.zeros(2, bool))
    study = guc.adequacy(base_and_spare(6, 0.4), samples=3, **SHORT_DAYS)
    assert study.screen_error.loc["eue", "mean"] == pytest.approx(study.indices.loc["eue", "mean"])
    assert study.screen_error.loc["eue", "mean"] > 0
    assert "That missed" in study.notes()[1]


def test_reserve_and_a_final_level_give_way_before_the_load():
    battery = {"name": "B", "discharge_max": 20, "energy_max": 20, "energy_initial": 20}
    case = tiny([120], unit("G", 0, 100, 10), storage=[battery], reserves=series(up=[30]))
    assert eue_of(case, detail="commitment", samples=1) == 0


def test_zones_share_a_shortage_as_at_the_dispatch_level():
    line = {"name": "L", "from_bus": "a", "to_bus": "b", "reactance": 0.1, "capacity": 500}
    case = tiny({"a": [50], "b": [150]}, unit("G", 0, 160, 10, bus="a"), lines=[line])
    assert guc.adequacy(case, "commitment", 1).by_zone["eue"].tolist() == pytest.approx([10, 30])


def test_an_edit_is_honoured():
    def cap(model, window):
        model.cap = pyo.Constraint(model.periods, rule=lambda m, t: m.thermal["G"].power[t] <= 70)

    assert eue_of(tiny([80] * 4, unit("G", 0, 100, 10)), edit=cap, **SHORT_DAYS) == pytest.approx(40)


def test_a_modelers_devices_are_honoured_at_this_level_and_refused_at_the_others():
    guc.register(Electrolysers)
    try:
        case = tiny([80], unit("G", 0, 100, 10), electrolysers=[{"name": "E", "power_max": 50, "energy": 30}])
        assert eue_of(case, detail="commitment", samples=1) == pytest.approx(10)
        with pytest.raises(guc.CaseError, match='electrolysers: detail "dispatch" cannot model'):
            guc.adequacy(case)
    finally:
        guc.unregister(Electrolysers)


def test_what_a_unit_could_give_at_short_notice():
    slow = unit(
        "Slow", 20, 100, ramp_up=15, ramp_down=30, shutdown_limit=20, initial_hours=5, initial_power=40
    )
    quick = unit("Quick", 10, 50, ramp_up=25, min_down=2, quick_start=True, initial_hours=-1)
    on = np.array([[1, 1, 1, 0, 0], [0, 0, 1, 0, 0]], bool)
    schedule = tiny([0] * 5, slow, quick), on, on * [[40, 30, 20, 0, 0], [10] * 5]
    assert power_at_short_notice(*schedule, 1).tolist() == [[55, 50, 20, 0, 0], [0, 35, 35, 35, 0]]
    assert power_at_short_notice(*schedule, 2).tolist() == [[55, 50, 20, 0, 0], [0, 35, 50, 50, 50]]


@pytest.mark.parametrize("seed", [4])
def test_a_study_with_every_feature_sheds_what_its_samples_valid_schedules_do(seed):
    case = random_study(seed, plants=seed % 2 == 1)
    names = [(table, name) for table in ("thermal", "lines", "storage") for name in case.names(table)]
    case = case.replace(
        reliability=pd.DataFrame(names, columns=["table", "device"]).assign(outage_rate=0.1, repair_hours=2)
    )
    settings = SHORT_DAYS | {
        "step": ceil(case.n_periods / 2) * case.period_hours,
        "lookahead": 24,
        "gap": 0.001,
    }
    study = guc.adequacy(case, samples=1, seed=seed, **settings)
    result = study.simulate(0)
    assert result.cost is not None
    shed = case.period_hours * result.buses["shed"].sum()
    assert study.by_sample.loc[0, "eue"] == pytest.approx(shed, abs=0.01)


def test_a_budget_that_the_screen_cannot_see_turns_it_off(monkeypatch):
    """Spare could start at once, but it may give no energy."""
    monkeypatch.setattr(sampler, "AUDITED", range(0))
    term = {"constraint": "Fuel", "table": "thermal", "variable": "power", "device": "Spare"}
    case = base_and_spare(6, 1, quick_start=True)
    case = case.replace(constraints=[{"name": "Fuel", "upper": 0, "hours": "all"}], constraint_terms=[term])
    assert eue_of(case, samples=1, **SHORT_DAYS) == pytest.approx(480)


@pytest.mark.parametrize(("first", "last", "shed"), [(6, 6, [60, 60]), (1, 7, [0, 0])])
def test_a_day_that_starts_from_the_plan_counts_min_down_from_the_trip(first, last, shed):
    """Base rests for 4 hours from its trip. Only periods 8 and 9 need it."""
    units = unit("Base", 10, 100, 10, initial_hours=9, min_down=4), unit("CT", 0, 20, 90, quick_start=True)
    case = tiny([15] * 7 + [80, 80], *units, reliability=failing(Base=0.1))
    failures = Failures(case)
    level = CommitmentLevel(case, failures, OperatingRules(SimulationSettings(3, 3, 0), 1.0))
    outages = SampledOutages(failures, 9, *np.array([[0], [0], [first - 1], [last]]))
    for run in (level.screened, level.in_full):
        found = run(outages, 0, Clock())
        assert np.bincount(found.period, found.shed[0], 9)[7:].tolist() == pytest.approx(shed)
