"""A window's model states its units' rows late, and nothing that an edit does can tell."""

import pickle

import pyomo.environ as pyo
import pytest

import guc_pyomo as guc
from guc_pyomo.blocks.model import build_window_model
from guc_pyomo.components.snapshot import is_pending
from tests.support.cases import tiny, unit
from tests.support.studies import random_study

pytestmark = pytest.mark.filterwarnings("ignore::guc_pyomo.CaseWarning")

CASE = tiny(
    [50, 100, 20, 100],
    unit("G", 10, 100, 10, ramp_up=20, ramp_down=40, initial_hours=5, initial_power=50),
    unit("Peaker", 0, 100, 90),
)


def written_out(model):
    members = model.component_data_objects((pyo.Constraint, pyo.Expression), active=True, sort=True)
    return [(member.name, str(member.expr)) for member in members]


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    "copied", [lambda m: m, lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))]
)
def test_the_rows_are_those_of_an_ordinary_model_and_reading_them_is_no_edit(seed, copied):
    case = random_study(seed)
    model = copied(build_window_model(case))
    assert written_out(model) == written_out(guc.build_model(case))
    assert not any(map(model.origin.edits, model.block_data_objects()))


def test_a_solve_on_the_dp_states_no_row_of_a_unit():
    model = build_window_model(CASE)
    model.limit = pyo.Constraint(expr=model.thermal["G"].power[2] + model.thermal["Peaker"].power[3] <= 55)
    assert guc.solve(model, gap=0).edited
    assert all(map(is_pending, model.management["G"].component_objects(pyo.Constraint)))


def replace_gap(model):
    block = model.thermal["G"]
    block.del_component("gap_up")
    block.gap_up = pyo.Expression(model.periods, rule=lambda b, t: 30 - b.power[t])


EDITS = {
    "deactivate": lambda m: m.management["G"].ramp_up.deactivate(),
    "deactivate one": lambda m: m.management["G"].ramp_down[3].deactivate(),
    "clear": lambda m: m.management["G"].ramp_up.clear(),
    "delete": lambda m: m.management["G"].del_component("ramp_down"),
    "restate": lambda m: m.management["G"].ramp_up[2].set_value(m.thermal["G"].power[2] <= 35),
    "change an expression": lambda m: m.thermal["G"].gap_up[4].set_value(25 - m.thermal["G"].power[4]),
    "replace an expression": replace_gap,
    "set a cost": lambda m: m.thermal["G"].cost.set_value(7 * sum(m.thermal["G"].power.values())),
    "set a price": lambda m: m.thermal["G"].cost_linear.set_value(95),
    "copy": lambda m: m.clone(),
    "decorate": lambda m: m.thermal["G"].Constraint(m.periods)(lambda b, t: b.power[t] <= 45),
}


@pytest.mark.parametrize(
    ("name", "method"), [*((name, "auto") for name in EDITS), ("clear", "radar"), ("set a cost", "radar")]
)
def test_an_edit_of_a_pending_row_has_its_usual_effect(name, method):
    edit = EDITS[name]
    edit(plain := guc.build_model(CASE))
    pyo.SolverFactory("highs").solve(plain)
    result = guc.simulate(CASE, gap=0, method=method, edit=lambda model, _: edit(model))
    assert result.cost == pytest.approx(pyo.value(plain.cost))
