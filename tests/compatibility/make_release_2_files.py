"""How the files in tests/release2 were made. It has to be run with release 2 (commit 1496613), not today's.

Run it in an empty folder, with that release on PYTHONPATH.
"""

import signal
from pathlib import Path
from unittest.mock import patch

import pandas as pd
import pyomo.environ as pyo

import guc_pyomo as guc
from guc_pyomo.simulation.saving import Folder

STAMPS = pd.date_range("2031-01-31 21:00", periods=6, freq="h")


def by_period(**columns):
    return pd.DataFrame(columns, STAMPS)


def changed(name, value, period=3):
    """A table by period that overrides one device's value in one period."""
    return by_period(**{name: [value if t == period else None for t in range(1, 7)]}).astype(float)


def rows(header, *body):
    return pd.DataFrame(body, columns=header.split())


def every_table():
    overrides = {
        ("thermal", "Coal"): {"p_min": 25, "p_max": 110, "cost_fixed": 60, "startup_cost": 250},
        ("thermal", "Gas"): {"cost_linear": 48, "cost_quadratic": 0.02, "commitment": 1},
        ("thermal", "Oil"): {"curve_factor": 1.2},
        ("reservoirs", "Upper"): {"volume_max": 1.9, "volume_min": 0.2, "discharge_max": 25, "p_max": 18},
        ("reservoirs", "Lower"): {"discharge_min": 1, "pump_max": 4, "release_min": 2, "release_max": 50},
        ("renewables", "Wind"): {"cost": 2},
        ("storage", "Battery"): {"discharge_max": 8, "charge_max": 7, "energy_max": 28, "energy_min": 2},
        ("storage", "Tank"): {"charge_cost": 1, "discharge_cost": 2, "inflow": 3},
        ("demands", "Smelter"): {"power_max": 12, "value": 70},
        ("links", "Cable"): {"flow_max": 12, "flow_min": 1, "cost": 0.5},
        ("lines", "AB"): {"capacity": 45, "emergency_capacity": 65},
    }
    return guc.Case(
        name="Every table",
        currency="EUR",
        shed_price=2000,
        surplus_price=100,
        reserve_hours=1,
        count_transit=True,
        load=by_period(A=[20, 25, 30, 30, 25, 20], B=[70, 110, 150, 160, 120, 80], D=[10, 11, 11, 11, 10, 9]),
        thermal=rows(
            "name bus p_min p_max cost_linear cost_fixed min_up ramp_up initial_hours initial_power category",
            ("Coal", "A", 20, 120, 18, 50, 2, 60, 5, 60, "coal"),
            ("Gas", "B", 10, 90, 45, 30, 1, None, -3, None, "gas"),
            ("Oil", "B", 5, 50, 0, 0, 1, None, -8, None, "oil"),
        ),
        cost_curves=rows("unit power cost", ("Oil", 5, 400), ("Oil", 30, 2200), ("Oil", 50, 4000)),
        startup_costs=rows("unit hours_off cost", ("Gas", 1, 100), ("Gas", 4, 300)),
        reservoirs=rows(
            "name bus downstream delay volume_max volume_initial volume_final discharge_max p_max "
            "productivity pump_max pump_power",
            ("Upper", "C", "Lower", 2, 2, 1, 0.8, 30, 20, 0.008, None, None),
            ("Lower", "C", None, None, 1, 0.5, 0.4, 30, 15, None, 5, 0.8),
        ),
        inflows=by_period(Upper=[5, 5, 6, 6, 5, 5]),
        head_curves=rows("reservoir curve c0 c1", ("Upper", "forebay", 100, 2), ("Upper", "tailrace", 20, 0)),
        production=rows("reservoir coefficient discharge_exponent", ("Lower", 0.5, 1)),
        past_releases=rows("reservoir periods_before release", ("Upper", 1, 8), ("Upper", 2, 4)),
        renewables=rows("name bus category", ("Wind", "A", "wind")),
        renewable_max=by_period(Wind=[30, 20, 10, 5, 15, 25]),
        renewable_min=by_period(Wind=[2, 2, 0, 0, 0, 2]),
        storage=rows(
            "name bus discharge_max energy_max energy_initial charge_efficiency",
            ("Battery", "B", 10, 30, 10, 0.9),
            ("Tank", "C", 5, 20, 5, 0.8),
        ),
        demands=rows("name bus power_max value", ("Smelter", "A", 15, 30)),
        links=rows("name from_bus to_bus flow_max efficiency", ("Cable", "A", "D", 20, 0.97)),
        buses=rows("name", ("C",)),
        lines=rows(
            "name from_bus to_bus reactance capacity emergency_capacity overload_price",
            ("AB", "A", "B", 0.1, 50, 70, 500),
            ("BC", "B", "C", 0.1, 80, 100, None),
            ("AC", "A", "C", 0.1, 80, 100, None),
        ),
        contingencies=rows("name line", ("Storm", "AC")),
        reserves=by_period(up=[10] * 6, down=[3] * 6, fast=[4, 4, 40, 4, 4, 4]),
        reserve_products=rows(
            "name direction minutes shortfall_price counts_toward", ("fast", "up", 10, 90, "up")
        ),
        reserve_providers=rows("product device", ("fast", "Coal"), ("fast", "Battery")),
        outages=rows("device first last available", ("Oil", 1, 2, 0), ("Coal", 6, 6, 90)),
        **{
            f"{table}_{column}": changed(name, value)
            for (table, name), columns in overrides.items()
            for column, value in columns.items()
        },
    )


def edited(case):
    """A model with a cap on coal, and imports at a price."""
    model = guc.build_model(case)
    model.imports = pyo.Var(model.periods, bounds=(0, 10))
    for t in model.periods:
        model.network.injection["B", t] += model.imports[t]
    model.cost.expr += 40 * sum(model.imports.values())
    model.coal_cap = pyo.Constraint(expr=sum(model.thermal["Coal"].power.values()) <= 300)
    return model


def main(folder):
    every_table().write(folder / "case")
    every_table().write(folder / "case.xlsx")
    case = guc.read_case(folder / "case")
    guc.solve(case, gap=0.01).write(folder / "result")
    guc.solve(edited(case), gap=0.01).write(folder / "edited")
    guc.solve(case.window(3, 5), gap=0.01).write(folder / "window")
    guc.simulate(case, step=2, lookahead=2, out=folder / "simulation")
    save = Folder.save
    with patch.object(Folder, "save", lambda *given: (save(*given), signal.raise_signal(signal.SIGINT))):
        guc.simulate(case, step=2, lookahead=2, out=folder / "unfinished")


if __name__ == "__main__":
    main(Path())
