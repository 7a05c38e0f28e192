import numpy as np
import pandas as pd
import pytest

from guc_pyomo.case import Case
from guc_pyomo.results import Result


def long(key, **columns):
    """A result table from {name: one value a period} for each column."""
    names = list(next(iter(columns.values())))
    periods = len(next(iter(columns.values()))[names[0]])
    frame = pd.DataFrame({"period": np.repeat(np.arange(1, periods + 1), len(names)), key: names * periods})
    for column, values in columns.items():
        frame[column] = np.array(
            [values[name] for name in names], dtype=int if column == "on" else float
        ).T.ravel()
    return frame


@pytest.fixture
def long_table():
    return long


@pytest.fixture(scope="session")
def checked_case():
    return Case(
        load=pd.DataFrame({"A": [0, 0, 0, 0], "B": [90, 120, 150, 90]}),
        reserves=pd.DataFrame({"up": [40] * 4, "down": [10] * 4}),
        buses=pd.DataFrame({"name": ["C"]}),
        thermal=pd.DataFrame(
            [
                {"name": "Base", "bus": "A", "p_min": 20, "p_max": 100, "cost_fixed": 10, "cost_linear": 2}
                | {
                    "cost_quadratic": 0.01,
                    "initial_hours": 5,
                    "initial_power": 60,
                    "ramp_up": 80,
                    "ramp_down": 80,
                },
                {
                    "name": "Peak",
                    "bus": "A",
                    "p_min": 10,
                    "p_max": 50,
                    "initial_hours": -1,
                    "shutdown_cost": 7,
                },
            ]
        ),
        cost_curves=pd.DataFrame({"unit": "Peak", "power": [10, 30, 50], "cost": [100, 300, 700]}),
        startup_costs=pd.DataFrame({"unit": "Peak", "hours_off": [1, 1.5, 2], "cost": [20, 50, 90]}),
        renewables=pd.DataFrame({"name": ["Wind"], "bus": "A", "cost": 1}),
        renewable_max=pd.DataFrame({"Wind": [20] * 4}),
        lines=pd.DataFrame(
            {"name": ["AB", "AC", "CB"], "from_bus": ["A", "A", "C"], "to_bus": ["B", "C", "B"]}
            | {"reactance": 0.1, "resistance": [0.01, 0, 0], "capacity": [120, None, None]}
        ),
        reservoirs=pd.DataFrame(
            [
                {
                    "name": "Upper",
                    "bus": "A",
                    "volume_max": 2,
                    "volume_initial": 1,
                    "discharge_max": 50,
                    "p_max": 40,
                }
                | {"productivity": 1, "downstream": "Lower", "delay": 0.5, "water_value": 1000},
                {
                    "name": "Lower",
                    "bus": "A",
                    "volume_max": 2,
                    "volume_initial": 1,
                    "discharge_max": 50,
                    "p_max": 40,
                },
            ]
        ),
        name="Triangle",
        currency="EUR",
        period_hours=0.5,
        loss_price=10,
    )


@pytest.fixture
def case(checked_case):
    return checked_case.replace()


@pytest.fixture
def result():
    """A schedule for `case` that keeps every limit, and its cost, both worked out on paper."""
    zero = [0] * 4
    base = 4 * 10 + 2 * 280 + 0.01 * (60**2 + 70**2 + 80**2 + 70**2)
    running = 0.5 * (base + 200 + 500 + 40)
    losses = 0.5 * 10 * 0.01 * (60**2 + 80**2 + 100**2 + 60**2) / 100
    cost = running + 50 + 7 + losses + 1000 * 0.126
    steps = np.arange(1.0, 5)
    return Result(
        status="feasible",
        cost=cost,
        lower_bound=800.0,
        method="radar",
        seconds=1.5,
        message="the time limit was reached",
        name="Triangle",
        currency="EUR",
        period_hours=0.5,
        thermal=long(
            "unit",
            on={"Base": [1] * 4, "Peak": [0, 1, 1, 0]},
            power={"Base": [60, 70, 80, 70], "Peak": [0, 20, 40, 0]},
            reserve_up={"Base": [10] * 4, "Peak": zero},
            reserve_down={"Base": [5] * 4, "Peak": zero},
        ),
        renewables=long("unit", power={"Wind": [10] * 4}),
        hydro=long(
            "reservoir",
            volume={"Upper": [0.964, 0.928, 0.892, 0.874], "Lower": [1, 1.036, 1.072, 1.108]},
            discharge={"Upper": [20, 20, 20, 10], "Lower": zero},
            spill={"Upper": zero, "Lower": zero},
            pump={"Upper": zero, "Lower": zero},
            power={"Upper": [20, 20, 20, 10], "Lower": zero},
        ),
        lines=long("line", flow={"AB": [60, 80, 100, 60], "AC": [30, 40, 50, 30], "CB": [30, 40, 50, 30]}),
        buses=long(
            "bus",
            load={"A": zero, "B": [90, 120, 150, 90], "C": zero},
            shed=dict.fromkeys("ABC", zero),
            price={"A": [3, 10, 20, 3], "B": [3, 11, 22, 3], "C": [3, 10.5, 21, np.nan]},
        ),
        history=pd.DataFrame(
            {
                "iteration": [1, 2, 3, 4],
                "phase": ["bound", "bound", "schedule", "schedule"],
                "seconds": steps / 4,
            }
            | {"value": [700, 800, np.nan, np.nan], "lower_bound": [700.0, 800, 800, 800]}
            | {"cost": [np.nan, np.nan, 1100, cost], "gap": [np.nan, np.nan, 3 / 11, 1 - 800 / cost]}
            | {"infeasibility": 1 / steps, "penalty": [np.nan, np.nan, 1, 2]}
        ),
        prices=long("bus", price={"B": [3, 11, 22, 3]}, convex_hull_price={"B": [3, 12, 25, 3]}),
        reserve_prices=pd.DataFrame({"period": [1, 2, 3, 4], "up": steps, "down": 0.0}),
        uplift=pd.DataFrame(
            {"unit": ["Base", "Peak"], "fixed_commitment": [0.0, 57], "convex_hull": [0.0, 9]}
        ),
        water_values=long("reservoir", water_value={"Upper": [1000] * 4, "Lower": zero}),
        limits=pd.DataFrame(
            {"kind": ["thermal"] * 2 + ["line"] * 2 + ["reservoir"] * 2}
            | {"name": ["Base", "Peak", "AB", "AC", "Upper", "Lower"]}
            | {"lower": [20, 10, -120, -np.inf, 0, 0], "upper": [100, 50, 120, np.inf, 2, 2]}
        ),
        multipliers=pd.DataFrame({"constraint": ["balance[A,1]"], "multiplier": [0.1 + 0.2]}),
    )
