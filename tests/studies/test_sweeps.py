"""Sweeps: their table, their differences, their folder, and what the offers gain."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import guc_pyomo as guc
from guc_pyomo.studies.sweep import work
from guc_pyomo.studies.sweep.variants import Variants
from tests.support.cases import tiny, unit

GRID = {"price": [10, 20], "load": [50, 80]}
FIGURES = ["status", "cost", "lower_bound"]


def priced(price, load):
    return tiny([load], unit("G", 0, 100, price))


def count_solves(monkeypatch):
    calls, solve = [], work.solve_from_guess
    monkeypatch.setattr(work, "solve_from_guess", lambda *a, **k: calls.append(a) or solve(*a, **k))
    return calls


def test_each_combination_has_a_row_and_is_compared_with_its_own_base(tmp_path):
    runs = guc.sweep(priced, GRID, jobs=1)
    assert runs.table[["price", "load", "cost", "mean_price"]].to_numpy().tolist() == [
        [10, 50, 500, 10],
        [10, 80, 800, 10],
        [20, 50, 1000, 20],
        [20, 80, 1600, 20],
    ]
    assert runs.differences(load=50)["change"].tolist() == [0, 300, 0, 600]
    assert runs.differences()["is_significant"].tolist() == [False, True, True, True]
    assert runs.result(price=20, load=80).cost == 1600
    assert [line.get_ydata().tolist() for line in runs.plot.differences(load=50).axes[0].lines] == [
        [0, 300],
        [0, 600],
    ]
    runs.write(book := tmp_path / "sweep.xlsx")
    assert pd.read_excel(book, "change by price")["change"].tolist() == [0, 0, 500, 800]
    runs.result(price=10, load=50).write(book)
    with pytest.raises(guc.CaseError, match="is another file"):
        runs.write(book)


def test_a_variant_that_fails_leaves_the_others():
    def make(load):
        return priced(10, 1 / (load - 1) * 0 + load)

    with pytest.warns(guc.CaseWarning, match="load=1 failed: ZeroDivisionError"):
        runs = guc.sweep(make, {"load": [1, 50, 500, 60]}, jobs=1)
    assert runs.table["status"].tolist() == ["error", "optimal", "infeasible", "optimal"]


@pytest.mark.parametrize(
    ("values", "settings", "words"),
    [
        ({"price": 10, "load": [1]}, {}, "values of price have to be a list"),
        ({"price": [10]}, {}, "cannot be called with price=10"),
        ({"price": [10, 10], "load": [1]}, {}, "is given twice"),
        (GRID, {"gaps": 1}, "no argument 'gaps'"),
        (GRID, {"precision": 5, "simulate": True}, "precision needs solves"),
    ],
)
def test_what_every_variant_would_fail_with_is_raised_at_once(values, settings, words):
    with pytest.raises((TypeError, ValueError), match=words):
        guc.sweep(priced, values, **settings)


def test_a_folder_resumes_and_never_gives_the_result_of_another_case(tmp_path, monkeypatch):
    solves = count_solves(monkeypatch)
    first = guc.sweep(priced, GRID | {"load": [50]}, out=tmp_path, jobs=1)
    more = guc.sweep(priced, GRID, out=tmp_path, jobs=1)
    assert len(solves) == 4
    assert more.table.query("load == 50")["cost"].tolist() == first.table["cost"].tolist()
    assert guc.read_result(tmp_path / "price 20, load 80").cost == 1600
    with pytest.warns(guc.CaseWarning, match="held another result"):
        other = guc.sweep(lambda price, load: priced(2 * price, load), GRID, out=tmp_path, jobs=1)
    assert other.table["cost"].tolist() == (2 * more.table["cost"]).tolist()
    assert guc.read_result(tmp_path / "price 20, load 80" / "earlier").cost == 1600


def test_variants_may_be_models_or_simulations():
    model = guc.build_model(tiny([50], unit("Cheap", 0, 100, 10), unit("Dear", 0, 100, 30)))

    def edited(least):
        model.thermal["Dear"].power[1].setlb(least)
        return model

    assert guc.sweep(edited, [{"least": 0}, {"least": 20}], jobs=1).table["cost"].tolist() == [500, 900]
    runs = guc.sweep(
        lambda p: tiny([50, 60], unit("G", 0, 100, p)), {"p": [1, 2]}, simulate=True, step=1, jobs=1
    )
    assert runs.table["cost"].tolist() == [110, 220]
    assert len(runs.result(p=2).windows) == 2


def test_each_variant_starts_from_earlier_ones_and_all_but_the_seeds_from_their_neighbours():
    variants = Variants({"a": [4, 1, 3, 2], "b": list("wxyz")})
    starts = variants.starts()
    order = list(starts)
    assert sorted(order) == list(range(16))
    assert all(order.index(source) < order.index(k) for k, own in starts.items() for source in own)
    assert all(starts[k] == variants.neighbours[k] for k in order[8:])


def test_rough_solves_are_valid_repeat_gain_from_offers_and_can_be_made_precise(tmp_path):
    day = guc.example("three-bus").window(5, 16)

    def make(growth):
        return day.replace(load=growth * day.load)

    values = {"growth": [0.94, 0.96, 0.98, 1.0]}
    best = np.array([guc.solve(make(growth), "mip", gap=0).cost for growth in values["growth"]])
    alone = guc.sweep(make, values, gap=0.2, exchange=False, jobs=1).table
    rough = guc.sweep(make, values, gap=0.2, jobs=1, out=tmp_path)
    assert (rough.table["cost"] <= alone["cost"]).all()
    assert all(guc.validate(make(growth), rough.result(growth=growth)).ok for growth in values["growth"])
    ranges = rough.differences()
    assert ((ranges["low"] - 1e-3 <= best - best[0]) & (best - best[0] <= ranges["high"] + 1e-3)).all()
    with ThreadPoolExecutor(1) as executor:
        assert guc.sweep(make, values, gap=0.2, executor=executor).table[FIGURES].equals(rough.table[FIGURES])
    precise = guc.sweep(make, values, gap=0.2, precision=5, jobs=1, out=tmp_path)
    assert precise.differences()["change"].to_numpy() == pytest.approx(best - best[0], abs=5)


def test_a_cheaper_commitment_from_a_neighbour_is_kept_with_the_variants_own_bound():
    case = tiny([50], unit("Cheap", 0, 100, 10), unit("Dear", 20, 100, 30))
    good = guc.solve(case)
    poor = guc.solve(case.replace(thermal=case.thermal.assign(must_run=True)))
    poor.lower_bound = 400.0
    settings = work.SweepSettings({"gap": 0.3}, False, None)
    assert work.with_offers_tried(case, settings, work.as_start(good), [work.as_start(poor)]) is None
    offered = work.with_offers_tried(case, settings, work.as_start(poor), [work.as_start(good)])
    result = work.with_schedule_of(poor, offered, settings)
    assert (result.status, result.cost, result.lower_bound) == ("optimal", 500, 400)
    assert guc.validate(case, result).ok
