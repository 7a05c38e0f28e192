"""Short programs as a user of release 2 wrote them. This file passes on that release too."""

import copy
import dataclasses
import pickle

import pandas as pd
import pyomo.environ as pyo
import pytest

import guc_pyomo as guc


@pytest.fixture(scope="module")
def case():
    """The battery moves 10 MWh of coal into the peak: 160 MWh at 10 and 10 MWh at 40 cost 2000."""
    return guc.Case(
        load=pd.DataFrame({"town": [50, 120]}),
        thermal=pd.DataFrame({"name": ["Coal", "Gas"], "p_min": 0, "p_max": 100, "cost_linear": [10, 40]}),
        storage=pd.DataFrame({"name": ["Battery"], "discharge_max": 10, "energy_max": 10}),
    )


@pytest.fixture
def result(case):
    return guc.solve(case, guc.Auto(work=50, lazy_lines=10), gap=1e-6)


class Heaters(guc.Component):
    name, device = "heaters", "heater"
    columns = (guc.Column("power_min", "MW", required=True),)
    variables = ("power",)
    injection = {"power": -1}  # noqa: RUF012

    def build(self, model, case, system):
        model.heater = pyo.Block(case.names("heaters"))
        for row in case.heaters.itertuples():
            model.heater[row.Index].power = pyo.Var(model.periods, bounds=(row.power_min, 99))
            system.inject(row.bus, model.heater[row.Index].power, -1)

    def check(self, case, result, audit):
        (power,) = audit.read("power")
        audit.within("power", power, audit.values("power_min"), 99)
        audit.inject(-power)
        return 0.0


def test_the_tables_of_a_result_are_a_dictionary(result):
    assert isinstance(result.tables, dict) and result.tables["storage"] is result.storage
    assert result.has("storage") and not result.has("links") and "windows" not in result.tables
    assert dataclasses.asdict(result)["tables"] == result.tables
    assert guc.Result(status="feasible", tables=result.tables).storage.equals(result.storage)
    for same in (copy.deepcopy(result), pickle.loads(pickle.dumps(result))):
        assert same.tables == result.tables


def test_a_change_to_the_dictionary_changes_the_result(result, tmp_path):
    result.tables["thermal"] = result.thermal[:1]
    result.tables.update(notes=pd.DataFrame({"text": ["dry year"]}))
    result.tables.pop("prices")
    del result.tables["uplift"]
    assert (len(result.thermal), len(result.prices), len(result.uplift), len(result.notes)) == (1, 0, 0, 1)
    result.write(tmp_path)
    assert "dry year" in (tmp_path / "notes.csv").read_text("utf-8")


def test_a_copy_takes_new_tables_by_name_or_as_a_dictionary(result):
    short = result.storage[:1]
    assert len(dataclasses.replace(result, storage=short).storage) == 1
    assert len(dataclasses.replace(result, tables=result.tables | {"storage": short}).storage) == 1
    only = dataclasses.replace(result, tables={"storage": short})
    assert (only.has("storage"), only.has("thermal")) == (True, False)
    assert len(dataclasses.replace(result, tables=only.tables).storage) == 1
    assert len(result.storage) == 2


def test_a_device_of_ones_own_has_its_table(case, tmp_path):
    guc.register(Heaters)
    try:
        heated = case.replace(heaters=pd.DataFrame({"name": ["H"], "power_min": 5}))
        dataclasses.replace(guc.solve(heated, gap=1e-6), name="Heated").write(tmp_path)
        result = guc.read_result(tmp_path)
        assert (result.cost, result.heaters["power"].tolist()) == (pytest.approx(2250), pytest.approx([5, 5]))
        assert isinstance(Heaters().layers(result)[0], guc.Layer)
        assert isinstance(Heaters().outputs()["heaters"], guc.Output)
        assert isinstance(Heaters().tables()["heaters"], guc.Records)
        assert guc.Series(guc.Column("power", "MW"), of="heaters").of == "heaters"
    finally:
        guc.unregister(Heaters)


def test_simulations_run_with_an_edit_and_side_by_side(case, tmp_path):
    seen = []
    result = guc.simulate(case, 1, 1, 1e-6, lambda model, window: seen.append(window), out=tmp_path / "one")
    assert isinstance(seen[0], guc.Window) and [window.first for window in seen] == [1, 2]
    assert result.cost == result.costs["cost"].sum() == pytest.approx(2000)
    assert guc.simulate_all({"a": case}, jobs=1, step=2, gap=1e-6)["a"].cost == pytest.approx(2000)


def test_a_model_is_decomposed_and_solved_from_a_checkpoint(case, tmp_path):
    parts = guc.decompose(guc.build_model(case))
    assert isinstance(parts, guc.Parts) and set(parts.units) == {"Coal", "Gas"}
    guc.solve(parts, guc.Mip(head_start_from=0), gap=1e-6, checkpoint=tmp_path)
    assert guc.solve(case, start=tmp_path, gap=1e-6).cost == pytest.approx(2000)


def test_a_constraint_of_any_model_is_relaxed():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 9))
    model.least, model.cost = pyo.Constraint(expr=model.x >= 2), pyo.Objective(expr=3 * model.x)
    relaxed = guc.relax(model, [model.least])
    best = guc.dual.maximize(relaxed, relaxed.start, lower=relaxed.lower, upper=relaxed.upper)
    assert best.value == pytest.approx(6, abs=1e-3)
