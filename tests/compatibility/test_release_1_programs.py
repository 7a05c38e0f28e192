"""Short programs as a user of release 1 wrote them. This file passes on that release too."""

import copy
import dataclasses
import json
import pickle

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import guc_pyomo as guc
from guc_pyomo import blocks, dual, results

LATER_NAMES = ("costs", "storage", "links", "windows", "variables", "congestion", "reserve_awards")


@pytest.fixture(scope="module")
def case():
    """Coal gives 50 + 100 MWh at 10, and gas 20 MWh at 40, so the optimum is 2300."""
    return guc.Case(
        load=pd.DataFrame({"town": [50, 120]}),
        reserves=pd.DataFrame({"up": [5, 5]}),
        thermal=pd.DataFrame({"name": ["Coal", "Gas"], "p_min": 0, "p_max": 100, "cost_linear": [10, 40]}),
    )


@pytest.fixture
def result(case):
    return guc.solve(case, "mip", 1e-6)


def test_a_study_from_files_to_a_report(case, tmp_path):
    case.replace(name="Town").write(tmp_path / "case")
    results.ensure_writable(tmp_path / "out")
    steps = []
    guc.solve(tmp_path / "case", guc.Auto(), 1e-6, 60, callback=steps.append).write(tmp_path / "out")
    assert isinstance(steps[0], guc.Iteration)
    result = guc.read_result(tmp_path / "out")
    check = results.validate(guc.read_case(tmp_path / "case"), result)
    assert (isinstance(check, results.Validation), check.ok, check.cost) == (True, True, pytest.approx(2300))
    result.report(tmp_path / "report.html")
    assert result.plot.dispatch().axes and results.plot_bounds({"auto": result}).axes


def test_an_edited_model_is_solved_compared_and_exported(case, tmp_path):
    model = guc.build_model(case)
    model.cap = pyo.Constraint(expr=sum(model.thermal["Coal"].power.values()) <= 140)
    assert guc.solve(model, gap=1e-6).cost == pytest.approx(2600)
    guc.export(model, tmp_path / "model.lp")
    assert "cap" in (tmp_path / "model.lp").read_text()
    comparison = guc.compare(case, ["auto", guc.Mip()], 1e-6, jobs=1)
    assert isinstance(comparison, guc.Comparison)
    assert comparison.table["cost"].tolist() == pytest.approx([2300, 2300])


def test_a_model_is_put_together_from_blocks(case):
    model = pyo.ConcreteModel()
    model.periods, model.state, model.output = pyo.RangeSet(2), pyo.Block(), pyo.Block()
    coal = blocks.units_of(case)[0]
    blocks.add_management(model.state, model.periods, coal)
    blocks.add_thermal(model.output, model.periods, coal, model.state)
    blocks.add_ramps(model.state, model.periods, coal, model.output)
    assert model.output.power[1].ub == 100
    plants, rivers = blocks.plants_of(guc.example("three-bus")), pyo.ConcreteModel()
    rivers.periods, rivers.network = pyo.RangeSet(24), pyo.Block()
    blocks.add_hydro(rivers, rivers.periods, plants)
    blocks.add_network(rivers.network, rivers.periods, guc.example("three-bus"))
    assert isinstance(plants[0], blocks.Plant) and len(rivers.hydro[plants[0].name].volume) == 24


@pytest.mark.parametrize("method", [dual.Level(), dual.Bundle(), dual.CuttingPlane(), dual.PlainLevel()])
def test_a_concave_function_is_maximised(method):
    found = dual.maximize(lambda x: (-abs(x[0] - 3), -np.sign(x - 3)), [0.0], method, lower=-9, upper=9)
    assert isinstance(found, dual.DualResult) and found.point[0] == pytest.approx(3, abs=1e-3)


def test_the_tables_are_fields_of_a_result(result):
    names = [f.name for f in dataclasses.fields(result) if isinstance(getattr(result, f.name), pd.DataFrame)]
    assert {"thermal", "hydro", "history", "multipliers"} <= set(names)
    for as_dict in (vars(result), dataclasses.asdict(result)):
        assert as_dict["thermal"].equals(result.thermal) and as_dict["hydro"].empty
        assert guc.Result(**as_dict).thermal.equals(result.thermal)
    summary = {name: value for name, value in vars(result).items() if name not in names}
    assert json.loads(json.dumps(summary))["cost"] == pytest.approx(2300)


def test_a_changed_copy_of_a_result_leaves_the_original_alone(case, result):
    doubled = result.thermal.assign(power=2 * result.thermal["power"])
    shallow = copy.copy(result)
    shallow.thermal = doubled
    for changed in (dataclasses.replace(result, thermal=doubled), shallow):
        assert isinstance(guc.validate(case, changed).violations[0], results.Violation)
    assert guc.validate(case, result).ok


@pytest.mark.parametrize(
    "note", [1200.0, {"fuel": 1}, pd.Series([1.0]), pd.DataFrame({"period": [1], "mine": 2})]
)
def test_a_program_keeps_its_own_figures_on_a_result(case, result, note, tmp_path):
    for name in LATER_NAMES:
        setattr(result, name, note)
        assert getattr(result, name) is note
    result.write(tmp_path)
    assert guc.validate(case, result).ok and guc.validate(case, guc.read_result(tmp_path)).ok
    assert "optimal" in repr(result)
    assert repr(pickle.loads(pickle.dumps(result)).costs) == repr(note)


def test_a_dataclass_extends_a_result(case, result):
    @dataclasses.dataclass(kw_only=True)
    class Scenario(guc.Result):
        label: str = ""

    scenario = Scenario(**vars(result), label="dry")
    assert guc.validate(case, scenario).ok
    assert len(dataclasses.replace(scenario, thermal=scenario.thermal[:1]).thermal) == 1


@pytest.mark.parametrize(
    "method",
    [
        guc.Auto(),
        guc.Mip("highs", {"presolve": "off"}, False),
        guc.RadarMultiplier("level", "duplication", 0.5),
    ],
)
def test_a_method_is_rebuilt_from_its_fields(method):
    assert type(method)(*dataclasses.astuple(method)) == method
    assert type(method)(**dataclasses.asdict(method)) == method
    assert pickle.loads(pickle.dumps(method)) == method


def test_errors_and_warnings_are_caught_and_sent_between_processes(case, tmp_path):
    with pytest.raises(guc.CaseError) as caught:
        guc.read_matpower(tmp_path / "missing.m")
    assert pickle.loads(pickle.dumps(caught.value)).problems == caught.value.problems
    model = guc.build_model(case)
    model.cost.sense = pyo.maximize
    with pytest.raises(guc.ModelError):
        guc.solve(model)
    assert issubclass(guc.CaseWarning, UserWarning)
