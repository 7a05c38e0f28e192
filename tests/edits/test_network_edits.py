"""Edits on a network whose limits come in lazily, against a plain Pyomo solve of the whole model."""

import pyomo.environ as pyo
import pytest

import guc_pyomo as guc
from tests.support.cases import tiny, unit
from tests.support.reference import plain_optimum


def square(soft=False, **settings):
    lines = [
        {"name": a + b, "from_bus": a, "to_bus": b, "reactance": x, "capacity": 60, "emergency_capacity": 75}
        | ({"overload_price": 40} if soft else {})
        for a, b, x in (("A", "B", 0.1), ("B", "C", 0.2), ("C", "D", 0.1), ("D", "A", 0.15), ("A", "C", 0.3))
    ]
    units = [
        unit("Far", 20, 250, 10, bus="A", cost_fixed=100),
        unit("Near", 10, 90, 60, bus="C", cost_fixed=50),
    ]
    load = {"B": [40, 70], "C": [90, 130], "D": [20, 30]}
    return tiny(load, *units, lines=lines, buses=[{"name": "A"}], n_minus_1=True, shed_price=300, **settings)


def imports(m):
    m.imports = pyo.Var(m.periods, bounds=(0, 3e7))
    for t in m.periods:
        m.network.injection["B", t] += m.imports[t] / 1e6
    m.cost.expr += 2e-5 * sum(m.imports.values())


def interface(m):
    m.mine = pyo.Constraint(
        m.periods, rule=lambda m, t: m.network.flow["AB", t] + m.network.flow["AC", t] <= 55
    )


def wheeling(m):
    m.cost.expr += 30 * m.network.flow["AB", 2]


def cheap_shedding(m):
    m.cost.expr -= 295 * m.network.shed["C", 2]


EDITS = {
    "injection": imports,
    "constraint on flows": interface,
    "cost on a flow": wheeling,
    "bound on a flow": lambda m: m.network.flow["AC", 1].setub(12),
    "fixed flow": lambda m: m.network.flow["AC", 1].fix(14),
    "capacity": lambda m: m.network.capacity["AC"].set_value(15),
    "emergency capacity": lambda m: m.network.emergency_capacity["AB"].set_value(65),
    "load": lambda m: m.network.load["D", 1].set_value(50),
    "cost on shedding": cheap_shedding,
    "fixed shedding": lambda m: m.network.shed["B", 1].fix(9),
    "objective doubled": lambda m: m.cost.set_value(2 * m.cost.expr),
    "security off": lambda m: m.network.security.deactivate(),
}


@pytest.mark.parametrize("soft", [False, True])
@pytest.mark.parametrize("name", EDITS)
def test_an_edit_is_honoured_while_limits_come_in_lazily(name, soft):
    model = guc.build_model(square(soft))
    EDITS[name](model)
    best = plain_optimum(model)
    assert best != pytest.approx(plain_optimum(guc.build_model(square(soft)))), "the edit does not bind"
    for method in (guc.Auto, guc.Mip, guc.RadarMultiplier):
        result = guc.solve(model, method(lazy_lines=0), gap=1e-6)
        assert result.cost == pytest.approx(best, rel=1e-5)
        assert result.lower_bound <= best + 1e-3
        assert result.multipliers.empty or result.multipliers["constraint"][0].startswith("island") == (
            name != "security off"
        )


def test_a_model_that_does_not_state_its_contingencies_is_still_secured_and_is_not_exported(tmp_path):
    whole, lazy = guc.build_model(square()), guc.build_model(square(), lazy_security=True)
    for model in (whole, lazy):
        interface(model)
    assert lazy.network.component("security") is None
    assert guc.solve(lazy, gap=1e-6).cost == pytest.approx(plain_optimum(whole))
    for refused in (lambda: guc.export(lazy, tmp_path / "m.lp"), lambda: guc.solve(lazy, "mip:scip_direct")):
        with pytest.raises(guc.ModelError, match="contingenc"):
            refused()


def test_contingencies_that_would_not_fit_in_memory_are_refused(monkeypatch):
    monkeypatch.setattr("guc_pyomo.components.network.block.MOST_SECURITY_ROWS", 10)
    with pytest.raises(guc.ModelError, match="lazy_security=True"):
        guc.build_model(square())


@pytest.mark.parametrize("soft", [False, True])
@pytest.mark.parametrize("lazy_lines", [0, 1500])
def test_prices_and_congestion_are_what_a_little_more_load_or_rating_is_worth(lazy_lines, soft):
    case, method = square(soft), guc.Auto(lazy_lines=lazy_lines)
    result = guc.solve(case, method, gap=1e-7)

    def slope(**change):
        return (guc.solve(case.replace(**change), method, gap=1e-7).cost - result.cost) / 0.1

    for bus in "BCD":
        more = case.load.copy()
        more.loc[1, bus] += 0.1
        assert result.buses.query("period == 1 and bus == @bus")["price"].item() == pytest.approx(
            slope(load=more), abs=1e-3
        )
    after = result.congestion[result.congestion["contingency"] != ""]
    assert len(after)
    assert (after["flow"].abs() >= after["limit"] - 1e-4).all()
    assert set(after["limit"]) == {75}
    assert -after["price"].sum() == pytest.approx(
        slope(lines=case.lines.assign(emergency_capacity=75.1)), abs=1e-2
    )
