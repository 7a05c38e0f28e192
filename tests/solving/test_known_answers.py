import json
import re
from pathlib import Path

import numpy as np
import pytest

import guc_pyomo as guc
from guc_pyomo.methods import read_method
from tests.support.cases import n_units, series, shared, tiny, unit
from tests.support.reference import optimum

SMALL = Path(__file__).parent / "small"
ANSWERS = json.loads((SMALL / "answers.json").read_text())
SMALL_2 = SMALL.with_name("small-2")
ANSWERS_2 = json.loads((SMALL_2 / "answers.json").read_text())
SMALL_3 = SMALL.with_name("small-3")
ANSWERS_3 = json.loads((SMALL_3 / "answers.json").read_text())

# Of thesis70, from the reference table of costs: a proved bound, and the cost of a schedule.
THESIS70_BOUND, THESIS70_COST = 5_524_422.62, 5_526_031.24


@pytest.mark.parametrize("method", ["auto", "radar", "mip"])
@pytest.mark.parametrize("name", ANSWERS)
def test_small_cases_give_their_answers(name, method):
    answer = ANSWERS[name]
    if "refused_naming" in answer:
        with pytest.raises(guc.CaseError) as error:
            guc.solve(SMALL / name, method)
        assert all(word in str(error.value) for word in answer["refused_naming"])
    elif "cost" in answer:
        result = guc.solve(SMALL / name, method)
        assert result.cost == pytest.approx(answer["cost"], rel=1e-6)
        assert result.lower_bound <= result.cost
    else:
        assert guc.solve(SMALL / name, method).status == answer["status"]


@pytest.mark.parametrize(
    "method", ["auto", "radar", "mip", guc.Auto(lazy_lines=0)], ids=["auto", "radar", "mip", "lazy"]
)
@pytest.mark.parametrize("name", ANSWERS_2)
def test_small_cases_of_format_2_give_their_answers(name, method):
    result = guc.solve(SMALL_2 / name, method, gap=1e-6)
    assert result.cost == pytest.approx(ANSWERS_2[name]["cost"], rel=1e-6)
    assert result.lower_bound <= result.cost


@pytest.mark.parametrize(
    "method", ["auto", "radar", "mip", guc.Auto(lazy_lines=0)], ids=["auto", "radar", "mip", "lazy"]
)
@pytest.mark.parametrize("name", ANSWERS_3)
def test_small_cases_of_format_3_give_their_answers(name, method):
    result = guc.solve(SMALL_3 / name, method, gap=1e-6)
    assert result.cost == pytest.approx(ANSWERS_3[name], rel=1e-6)
    assert result.lower_bound <= result.cost


@pytest.mark.parametrize("method", ["auto", "radar"])
@pytest.mark.parametrize(
    ("n", "best"), [(10, 96.67), (20, 194.74), (50, 488.06), (70, 683.83), (100, 977.33)]
)
def test_the_n_unit_problem_has_the_optima_of_table_4_3(n, best, method):
    # The table is rounded, so the optimum is also worked out here: the k cheapest share the load.
    exact = min(2 * n**2 / k + 10 * k + 5 * k * (k - 1) / (n - 1) for k in range(1, n + 1))
    result = guc.solve(n_units(n), method, gap=1e-5)
    assert result.cost == pytest.approx(exact, rel=1e-5 if method == "auto" else 5e-3)
    assert exact == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize(("method", "gap"), [("auto", 1e-3), ("radar", 2.5e-3)])
def test_thesis70_reaches_its_gap(method, gap):
    result = guc.solve(guc.example("thesis70"), method, gap)
    assert result.status == "optimal"
    assert result.lower_bound <= THESIS70_COST
    assert result.cost >= THESIS70_BOUND


@pytest.mark.parametrize("name", [*guc.dual.METHODS, "thesis"])
def test_every_maximiser_gives_a_valid_bound_on_thesis70(name):
    options = {"phases": "bound", "steps": 8} | ({"start": "merit"} if name == "incremental" else {})
    result = guc.solve(guc.example("thesis70"), read_method(name, options))
    assert result.status == "no_solution"
    assert (0 if name == "thesis" else 5.4e6) < result.lower_bound <= THESIS70_COST


@pytest.mark.parametrize(
    "choice",
    [
        {"relaxation": "duplication"},
        {"relaxation": "duplication", "alpha": 0.5},
        {"alpha": 0.3},
        {"sweep": "app"},
        {"update": "radar-gradient"},
        {"phases": "schedule"},
        {"start": "lp", "stop": guc.dual.ValueStall()},
        {"start": "zero", "dual": guc.dual.Bundle()},
        {"penalty": 0.1, "safeguards": False},
    ],
    ids=str,
)
def test_each_of_the_thesis_choices_ends_near_the_optimum(choice):
    if "alpha" in choice:  # sharing the fuel cost needs the thesis's uncapped penalty
        choice = choice | {"safeguards": False}
    result = guc.solve(n_units(20), guc.RadarMultiplier(**choice, steps=40))
    assert 194.73 < result.cost < 194.74 * 1.02
    assert (result.lower_bound is None) == (choice.get("phases") == "schedule")
    assert (result.lower_bound or 0) < 194.74


def test_kazarlis_is_bracketed_round_its_best_known_cost():
    result = guc.solve(shared("cases/kazarlis10"), gap=5e-3)
    assert result.status == "optimal"
    assert result.lower_bound <= 563_937.69 <= result.cost + 0.01  # the best cost in that table


@pytest.mark.parametrize("seed", range(4))
def test_branching_on_counts_raises_the_bound_past_the_dual_and_never_past_the_optimum(seed):
    rng = np.random.default_rng(seed)
    big = [unit(f"B{i}", 60, 100, 20 + i / 5, cost_fixed=300, startup_cost=2500, min_up=3) for i in range(4)]
    small = [unit(f"S{i}", 5, 20, 45 + i, cost_fixed=60, startup_cost=100) for i in range(3)]
    load = 220 + 110 * np.sin(np.arange(5)) + rng.normal(0, 10, 5)
    case = tiny(load, *big, *small, reserves=series(up=0.1 * load))
    result, best = (
        guc.solve(case, guc.Auto(branch_from=0, widen_from=0, seed_from=0, cut_rounds=0), gap=1e-4),
        optimum(case),
    )
    history = result.history
    assert history.loc[history["phase"] == "tree", "lower_bound"].max() > 1.001 * history["value"].max()
    assert history["lower_bound"].max() <= best * (1 + 1e-7)
    assert result.cost == pytest.approx(best, rel=1e-4)


def test_both_kinds_of_price_and_the_uplift_under_each():
    result = guc.solve(SMALL / "real-duality-gap")
    assert result.buses["price"].tolist() == pytest.approx([10])
    assert result.prices["convex_hull_price"].tolist() == pytest.approx([20])
    # Alder earns 80 x price and spends 1800. At either price it could have broken even.
    assert result.uplift.set_index("unit").loc["Alder"].tolist() == pytest.approx([1000, 200])
    exact = guc.solve(SMALL / "real-duality-gap", "mip", exact_prices=True)
    assert exact.prices["convex_hull_price"].tolist() == pytest.approx([20])


@pytest.mark.parametrize("quadratic", [0, 0.01])
def test_a_congested_line_parts_the_prices_which_are_per_mwh(quadratic):
    units = [unit("Far", 0, 200, 10, bus="A", cost_quadratic=quadratic), unit("Near", 0, 200, 50, bus="B")]
    line = {"name": "L", "from_bus": "A", "to_bus": "B", "reactance": 0.1, "capacity": 60}
    result = guc.solve(tiny({"A": [0], "B": [100]}, *units, lines=[line], period_hours=0.5))
    assert result.buses["price"].tolist() == pytest.approx([10 + 2 * quadratic * 60, 50], rel=1e-5)
    assert result.lines["flow"].tolist() == pytest.approx([60], abs=1e-4)


@pytest.mark.parametrize("nonlinear", ["linearise", "ipopt"])
def test_a_water_value_is_what_a_little_more_water_saves(nonlinear):
    def solved(volume):
        lake = {"name": "Lake", "volume_max": 2, "volume_initial": 1, "volume_final": 1 - volume}
        lake |= {"discharge_max": 100, "p_max": 100}
        terms = [
            {"reservoir": "Lake", "coefficient": c, "discharge_exponent": n} for n, c in ((1, 1), (2, -0.002))
        ]
        case = tiny([150, 150], unit("Gas", 0, 200, 40), reservoirs=[lake], production=terms)
        return guc.solve(case, gap=1e-5, nonlinear=nonlinear)

    result = solved(0.36)
    assert result.hydro["discharge"].tolist() == pytest.approx([50, 50], abs=0.5)
    saving = (result.cost - solved(0.361).cost) / 0.001
    assert result.water_values["water_value"].tolist() == pytest.approx([saving] * 2, rel=5e-3)


def test_a_case_with_no_thermal_unit_is_solved_by_every_method():
    lake = {"name": "Lake", "volume_max": 2, "volume_initial": 1, "discharge_max": 50, "p_max": 50}
    lake |= {"productivity": 1, "water_value": 1000}
    case = tiny([20, 60], reservoirs=[lake], shed_price=100)
    for method in ("auto", "radar", "mip"):
        result = guc.solve(case, method)
        assert (result.status, result.cost) == ("optimal", pytest.approx(70 * 3.6 + 1000))


def test_the_two_valleys_reach_a_proved_gap_on_the_exact_curves():
    case = guc.example("two-valleys")
    case = case.replace(**{name: getattr(case, name).head(12) for name in ("load", "reserves", "inflows")})
    results = [guc.solve(case, gap=5e-3, nonlinear=name) for name in ("linearise", "ipopt")]
    assert [result.status for result in results] == ["optimal"] * 2
    assert all(guc.validate(case, result).ok for result in results)
    same = case.replace(
        thermal_commitment=results[1].thermal.pivot(index="period", columns="unit", values="on")
    )
    assert guc.solve(same, gap=5e-3).cost == pytest.approx(results[1].cost, rel=1e-4)


def test_a_gap_that_the_relaxed_curves_alone_leave_ends_the_solve_with_that_reason():
    result = guc.solve(guc.example("two-valleys"))
    assert result.status == "feasible"
    least = float(re.search(r"nonlinear terms alone leaves a gap of ([\d.]+)%", result.message)[1]) / 100
    assert 1e-3 < least <= result.gap < 2e-3
