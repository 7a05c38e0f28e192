"""Random edits on every variable and expression of a unit, against a plain Pyomo solve of the same model."""

import contextlib

import numpy as np
import pyomo.environ as pyo
import pytest

import guc_pyomo as guc
from tests.support.cases import series, tiny, unit
from tests.support.reference import plain_optimum

PERIODS = 4
PARTS = [
    *(("thermal", name) for name in ("power", "reserve_up", "reserve_down", "award", "above_kink")),
    *(("thermal", name) for name in ("gap_up", "gap_down", "fuel_cost", "cost")),
    *(("management", name) for name in ("on", "start", "stop", "warm_start", "cost")),
]
USES = ("cap", "floor", "equation", "cost", "reward", "injection", "withdrawal", "reserve", "curve")


def built(rng):
    """Three buses. Each unit has a cost curve with an intercept, start-up tiers and a ramp."""
    units, curves, tiers = [], [], []
    for name, bus, p_min, p_max, price in (
        ("A", "X", 30, 110, 12),
        ("B", "Y", 15, 70, 25),
        ("C", "Z", 5, 60, 45),
    ):
        price *= rng.uniform(0.8, 1.2)
        limits = {"ramp_up": 60, "min_up": int(rng.integers(1, 3)), "initial_hours": rng.choice([-1, 2])}
        units.append(unit(name, p_min, p_max, bus=bus, cost_fixed=rng.uniform(0, 80), **limits))
        powers = np.array([p_min, (p_min + p_max) / 2, p_max])
        costs = 200 + price * powers + [0, 0, 4 * p_max]
        curves += [{"unit": name, "power": p, "cost": c} for p, c in zip(powers, costs, strict=True)]
        tiers += [{"unit": name, "hours_off": h, "cost": c} for h, c in ((1, 60), (3, 300))]
    lines = [
        {"name": a + b, "from_bus": a, "to_bus": b, "reactance": 0.1, "capacity": rng.uniform(35, 70)}
        for a, b in ("XY", "YZ", "ZX")
    ]
    load = rng.uniform(50, 150, PERIODS)
    case = tiny(
        {"X": 0.2 * load, "Y": 0.3 * load, "Z": 0.5 * load},
        *units,
        lines=lines,
        cost_curves=curves,
        startup_costs=tiers,
        # Nothing needs the down reserves, nor the up reserves in the first periods, until an edit does.
        reserves=series(fast=[0, 0, 8, 8]),
        reserve_products=[{"name": "fast", "direction": "up", "minutes": 20, "shortfall_price": 400}],
        shed_price=900,
        surplus_price=200,
    )
    return guc.build_model(case)


def add_edit(model, rng, part, use):
    """The edit is sized by the part's range, so that it matters in most cases."""
    family, name = part
    members = list(model.component(family)[str(rng.choice(list("ABC")))].component(name).values())
    chosen = [members[k] for k in rng.choice(len(members), min(2, len(members)), replace=False)]
    size = (
        {"cost": 3000, "fuel_cost": 1200}.get(name, 40)
        if family == "thermal"
        else 400
        if name == "cost"
        else 1
    )
    share = sum(chosen) / (size * len(chosen))
    t, bus = int(rng.integers(1, PERIODS + 1)), str(rng.choice(list("XYZ")))
    other = model.thermal[str(rng.choice(list("ABC")))].power[t] / 100 * rng.choice([0, 0.5])
    if use in ("cap", "floor", "equation"):
        # The slack keeps the model feasible at a price.
        slack, level = model.slack.add(), rng.choice([0, 0.5])
        model.cost.expr += 5000 * slack
        rows = {"cap": share + other - slack <= level, "floor": share - other + slack >= 0.5}
        model.rows.add(rows.get(use, share + slack == 1))
    elif use in ("cost", "reward"):
        model.cost.expr += (1500 if use == "cost" else -300) * share
    elif use in ("injection", "withdrawal"):
        model.network.injection[bus, t] += (15 if use == "injection" else -15) * share
    elif use == "reserve":
        model.reserves.extra["fast", 3] += 6 * share
    else:
        model.cost.expr += 600 * pyo.exp(-2 * share)


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize("part", PARTS, ids=".".join)
def test_an_edit_on_any_part_of_a_unit_agrees_with_a_plain_pyomo_solve(part, use):
    rng = np.random.default_rng([PARTS.index(part), USES.index(use)])
    model = built(rng)
    model.slack, model.rows = pyo.VarList(bounds=(0, 10)), pyo.ConstraintList()
    add_edit(model, rng, part, use)
    if rng.random() < 0.4:
        add_edit(model, rng, PARTS[rng.integers(len(PARTS))], str(rng.choice(USES[:4])))
    best = plain_optimum(model)
    methods = [guc.Auto(lazy_lines=0, lazy_rows=0, seed_from=0, branch_from=0, widen_from=0)]
    methods.append([guc.Auto(), guc.Mip(), guc.Mip(lazy_lines=0)][rng.integers(3)])
    for method in methods:
        edited = model.clone()
        if use == "reward" and part[1] == "above_kink":  # it would overstate the cost curve
            with contextlib.suppress(guc.ModelError):
                assert guc.solve(edited, method, gap=1e-5).cost == pytest.approx(best, rel=1e-4)
            continue
        result = guc.solve(edited, method, gap=1e-5)
        if best is None:
            assert result.status == "infeasible"
            continue
        assert result.lower_bound <= best + 0.02
        assert result.cost == pytest.approx(best, rel=1e-4, abs=0.02)
        assert pyo.value(edited.cost) == pytest.approx(result.cost)
        assert guc.validate(edited, result).violations == []
