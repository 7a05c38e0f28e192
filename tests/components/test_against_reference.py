"""The validator and the blocks against an independent statement of the format, on random cases."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import guc_pyomo as guc
from guc_pyomo.blocks.model import build_components
from guc_pyomo.components.registry import present
from tests.support.cases import ROOT, random_case
from tests.support.plain import plain_result
from tests.support.reference import optimal_result, optimum

SMALL = ROOT / "tests" / "solving" / "small-2"
ANSWERS = json.loads((SMALL / "answers.json").read_text())
ALL = {"hourly": True, "devices": True, "secure": True}


@pytest.mark.parametrize("name", ANSWERS)
def test_the_reference_and_the_validator_give_each_small_case_its_answer(name):
    case = guc.read_case(SMALL / name)
    check = guc.validate(case, result := optimal_result(case))
    assert check.ok, str(check)
    assert not case.warnings
    assert (result.cost, check.cost) == pytest.approx((ANSWERS[name]["cost"],) * 2, rel=1e-6)


def costed(case, result):
    check = guc.validate(case, replace(result, cost=None))
    return check.cost if check.ok else None


@pytest.mark.parametrize("seed", range(16))
def test_the_validator_passes_the_optimum_at_its_cost(seed):
    case = random_case(seed, hourly=seed % 4 != 1, devices=seed % 4 != 2, secure=seed % 2 == 1)
    if result := optimal_result(case):
        check = guc.validate(case, replace(result, cost=None))
        assert check.ok, str(check)
        assert check.cost == pytest.approx(result.cost, rel=2e-5, abs=1e-2)


LOOSER = {
    "outages": lambda case: {"outages": None},
    "commitment": lambda case: {"thermal.commitment": None},
    "limits by period": lambda case: dict.fromkeys(("thermal.p_min", "thermal.p_max", "reservoirs.p_max")),
    "contingencies": lambda case: {"n_minus_1": False, "contingencies": None},
    "providers": lambda case: {"reserve_providers": None},
    "response times": lambda case: {"reserve_products": case.reserve_products.assign(minutes=600)},
    "reserve hours": lambda case: {"reserve_hours": 1e-3},
    "one mode": lambda case: {
        t: getattr(case, t).assign(simultaneous=True) for t in ("storage", "reservoirs")
    },
    "phase shifts": lambda case: {"lines": case.lines.assign(phase_shift=0)},
    "past releases": lambda case: {"past_releases": None},
    "stored energy": lambda case: {
        "storage": case.storage.assign(energy_final=0, loss=0),
        "storage.energy_max": None,
    },
}


@pytest.mark.parametrize("seed", range(2))
def test_the_validator_passes_nothing_cheaper_than_the_optimum(seed):
    case = random_case(seed, **ALL)
    best = optimum(case)
    for name, changes in LOOSER.items():
        if (other := optimal_result(case.replace(**changes(case)))) and (
            cost := costed(case, other)
        ) is not None:
            assert best is not None, name
            assert cost >= best - 2e-5 * abs(best) - 1e-2, name


def without_units(case):
    """What is left for the devices whose blocks are tested here, on one node or in zones."""
    gone = dict.fromkeys(
        t for t in dir(case) if t.startswith(("thermal", "lines", "cost_curves", "startup_costs"))
    )
    kept = {
        t: (f := getattr(case, t))[~f["table"].isin(["thermal", "lines"])]
        for t in ("outages", "reserve_providers")
    }
    needs = {"load": 0.3 * case.load, "reserves": 0.5 * case.reserves, "period_hours": case.period_hours}
    return case.replace(**gone, **kept, **needs, shed_price=500, surplus_price=None)


@pytest.mark.filterwarnings("ignore:the case. has no thermal unit")
@pytest.mark.parametrize("seed", range(24))
def test_the_blocks_of_devices_and_reserves_give_the_optimum(seed):
    case = without_units(random_case(seed, hourly=True, devices=True))
    if not any(map(case.has, ("reservoirs", "storage"))):
        return
    model = pickle.loads(pickle.dumps(build_components(case)[0]))
    result, best = plain_result(case, model), optimum(case)
    assert (result is None) == (best is None)
    if result is not None:
        assert guc.validate(case, result).ok, str(guc.validate(case, result))
        assert result.cost == pytest.approx(best, rel=2e-5, abs=1e-3)
    for component in present(case):
        for limit in (item[1] for item in component.limits(model, case)):
            if limit.period is not None:  # a row that only gives way with another has no text or period
                assert (limit.below or limit.above).format(1) and 1 <= limit.period <= case.n_periods
        assert all(mode[1].is_binary() for mode, _, _ in component.modes(model))


def joined(first, rest, period):
    tables = {}
    for table in (
        "thermal",
        "renewables",
        "hydro",
        "storage",
        "demands",
        "links",
        "lines",
        "buses",
        "reserve_awards",
        "shortfalls",
    ):
        early, late = getattr(first, table), getattr(rest, table)
        parts = [early[early["period"] <= period], late.assign(period=late["period"] + period)]
        tables[table] = pd.concat(parts, ignore_index=True)
    return guc.Result(status="feasible", **tables)


@pytest.mark.parametrize("seed", range(16))
def test_the_rest_of_an_optimal_schedule_is_optimal_after_it(seed):
    case = random_case(seed, hourly=True, devices=seed % 2 == 0, secure=seed % 5 == 0)
    if whole := optimal_result(case):
        period = int(np.random.default_rng(seed).integers(1, case.n_periods))
        rest = optimal_result(case.after(whole, period).replace())
        check = guc.validate(case, joined(whole, rest, period))
        assert check.ok, str(check)
        assert check.cost == pytest.approx(whole.cost, rel=5e-5, abs=5e-2)


@pytest.mark.parametrize("seed", range(40, 48))
def test_windows_of_one_period_give_a_valid_schedule_or_none(seed):
    rest = case = random_case(seed, hourly=True, devices=True)
    so_far = guc.Result(status="feasible")
    for done in range(case.n_periods):
        if (part := optimal_result(rest.window(1, 1).replace())) is None:
            return
        so_far = joined(so_far, part, done)
        try:
            rest = rest.after(part, 1) if rest.n_periods > 1 else None
        except guc.CaseError as error:
            assert "is held off" in str(error)
            return
    assert guc.validate(case, so_far).ok, str(guc.validate(case, so_far))
