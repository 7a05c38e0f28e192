"""Offline reserve is only what a unit or a plant could deliver."""

import pytest

import guc_pyomo as guc
from tests.support.cases import series, tiny, unit

G = unit("G", 0, 50, 10)
PLANT = [{"plant": "Plant", "unit": name} for name in ("Small", "Large")]


def with_need(need, *units, **tables):
    """A load of 50 MW, and an offline product whose shortfall costs 100."""
    product = {"name": "spare", "direction": "up", "offline": True, "shortfall_price": 100}
    return tiny([50] * len(need), *units, reserves=series(spare=need), reserve_products=[product], **tables)


def peaker(**more):
    return unit("Peaker", 5, 50, 80, offline_reserve_max=50, cost_fixed=1e4, **more)


def running_plant(**tables):
    small = unit("Small", 10, 50, 10, initial_hours=5)
    return with_need(
        [30], small, unit("Large", 60, 70, 10, offline_reserve_max=60), configurations=PLANT, **tables
    )


def move(**more):
    return [{"from_unit": "Small", "to_unit": "Large", **more}]


SHORTFALLS = {
    "a derated unit": (lambda: with_need([30], G, peaker(), thermal_p_max=series(Peaker=[10])), [20]),
    "a unit that has to rest": (
        lambda: with_need([30] * 2, G, peaker(min_down=2, initial_hours=-1)),
        [30, 0],
    ),
    "a unit that has just stopped": (
        lambda: with_need([30] * 3, G, peaker(min_down=2, initial_hours=5)),
        [30, 30, 0],
    ),
    "Egret's rule": (
        lambda: with_need([30], G, peaker(min_down=4, initial_hours=-1, offline_reserve_always=True)),
        [0],
    ),
    "a running plant with no transition": (running_plant, [30]),
    "a running plant that can move up": (lambda: running_plant(transitions=move()), [10]),
    "a slow transition": (lambda: running_plant(transitions=move(ramp=5)), [25]),
    "two configurations at once": (
        lambda: with_need(
            [60],
            G,
            unit("Small", 5, 20, 80, offline_reserve_max=20),
            unit("Large", 25, 40, 80, offline_reserve_max=40),
            configurations=PLANT,
        ),
        [20],
    ),
}


@pytest.mark.parametrize("method", ["auto", "mip"])
@pytest.mark.parametrize("name", SHORTFALLS)
def test_what_could_not_be_delivered_is_short(name, method):
    make, shortfall = SHORTFALLS[name]
    result = guc.solve(make(), method, gap=1e-7)
    assert result.cost == pytest.approx(500 * len(shortfall) + 100 * sum(shortfall))


def test_the_validator_refuses_reserve_within_the_minimum_down_time():
    result = guc.solve(with_need([30], G, peaker()))
    check = guc.validate(with_need([30], G, peaker(min_down=4, initial_hours=-1)), result)
    assert [violation.kind for violation in check.violations] == ["awards_offline"]


def test_keeping_a_commitment_keeps_its_offline_reserve(tmp_path):
    case = with_need([30], G, peaker())
    case.with_commitment(guc.solve(case)).write(tmp_path / "kept")
    assert guc.solve(tmp_path / "kept").cost == pytest.approx(500)
    assert guc.solve(case.replace(thermal_commitment=series(Peaker=[0]))).cost == pytest.approx(3500)
