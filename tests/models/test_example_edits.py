"""The edits in models/: each file as it runs, and each edit against SCIP on a day of six long periods."""

import runpy
from functools import cache

import numpy as np
import pyomo.environ as pyo
import pytest

import guc_pyomo as guc
from models import battery, emission_cap, line_outage, start_limit, take_or_pay
from tests.support.cases import ROOT, tiny, unit
from tests.support.reference import plain_optimum


def run(name):
    return runpy.run_path(str(ROOT / "models" / f"{name}.py"), run_name="__main__")["model"]


def energy(model, name):
    return sum(power.value for power in model.thermal[name].power.values())


@cache
def coarse_day():
    case = guc.example("three-bus")
    tables = {name: getattr(case, name) for name in ("load", "reserves", "renewable_max", "inflows")}
    means = {name: table.groupby((table.index + 3) // 4).mean() for name, table in tables.items()}
    return case.replace(**means, period_hours=4)


def flows_without(lost, case, flows):
    """A DC power flow of the same injections, on the network that is left."""
    buses, injection = case.bus_names, np.zeros(len(case.bus_names))
    susceptance, ends = np.zeros((len(buses), len(buses))), {}
    for line in case.lines.itertuples():
        end = np.array([(bus == line.from_bus) - (bus == line.to_bus) for bus in buses])
        injection += end * flows[line.Index]
        if line.Index != lost:
            susceptance += np.outer(end, end) / line.reactance
            ends[line.Index] = end / line.reactance
    angles = np.r_[0, np.linalg.solve(susceptance[1:, 1:], injection[1:])]
    return {name: end @ angles for name, end in ends.items()}


def test_the_emission_cap_is_used_to_the_last_tonne():
    model = run("emission_cap")
    emitted = sum(rate * energy(model, name) for name, rate in emission_cap.TONNES_PER_MWH.items())
    assert emitted == pytest.approx(emission_cap.CAP, abs=0.01)


def test_fuel_under_contract_is_burnt_or_paid_for():
    model = run("take_or_pay")
    burnt = sum(rate * energy(model, name) for name, rate in take_or_pay.GJ_PER_MWH.items())
    assert burnt + model.contract.shortfall.value == pytest.approx(take_or_pay.AMOUNT, abs=0.01)


def test_the_battery_cycles_and_gives_back_less_than_it_takes():
    model = run("battery")
    taken = sum(v.value for v in model.battery.charge.values())
    given = sum(v.value for v in model.battery.discharge.values())
    assert given > battery.ENERGY / 2
    assert given == pytest.approx(battery.EFFICIENCY**2 * taken)
    assert max(v.value for v in model.battery.stored.values()) <= battery.ENERGY + 1e-6


def test_the_limited_unit_starts_once_and_stays_on_the_dp(caplog):
    with caplog.at_level("INFO", "guc_pyomo"):
        model = run("start_limit")
    on = [round(on.value) for on in model.management["Gas"].on.values()]
    assert (np.diff(on, prepend=0) == 1).sum() == 1
    assert "4 of 4 units" in caplog.text


def test_the_worst_outage_loads_a_line_to_exactly_its_emergency_rating():
    model, case = run("line_outage"), guc.example("three-bus")
    loading = []
    for t in model.periods:
        flows = {line: model.network.flow[line, t].value for line in case.lines.index}
        for lost in flows:
            after = flows_without(lost, case, flows)
            loading += [abs(flow) / case.lines["capacity"][line] for line, flow in after.items()]
    assert max(loading) == pytest.approx(line_outage.EMERGENCY, abs=1e-4)


def test_outage_factors_split_flow_by_reactance_and_skip_a_radial_line():
    lines = [
        {"name": name, "from_bus": start, "to_bus": end, "reactance": reactance}
        for name, start, end, reactance in [
            ("one", "A", "B", 0.1),
            ("two", "A", "B", 0.1),
            ("back", "B", "A", 0.3),
            ("spur", "B", "C", 0.1),
        ]
    ]
    factors = line_outage.outage_factors(
        tiny({"A": [1], "B": [1], "C": [1]}, unit("U", 0, 9, bus="A"), lines=lines)
    )
    assert [factors[line, "one"] for line in ("two", "back", "spur")] == pytest.approx([0.75, -0.25, 0])
    assert "spur" not in {lost for _, lost in factors}


@pytest.mark.parametrize("example", [emission_cap, take_or_pay, battery, start_limit, line_outage])
def test_each_edit_moves_the_optimum_to_where_a_plain_pyomo_solve_finds_it(example):
    case = start_limit.with_midday_dip(coarse_day()) if example is start_limit else coarse_day()
    model = example.build(case)
    optimum, unedited = plain_optimum(model), plain_optimum(guc.build_model(case))
    result = guc.solve(model, gap=1e-4, time_limit=60)
    assert abs(optimum - unedited) > 5e-4 * unedited
    assert result.cost == pytest.approx(optimum, rel=1e-4)
    assert result.cost == pytest.approx(pyo.value(model.cost))
    assert result.lower_bound <= optimum * (1 + 1e-6)
