"""Simulate some days of RTS-GMLC with five-minute dispatch, and with a CO2 cap or an edit.

Usage: python -m benchmarks.speed.two_stages FOLDER OUT GAP FIRST LAST VARIANT
"""

import sys

import pyomo.environ as pyo

import guc_pyomo as guc


def tonnes_of_cap(folder, first, last):
    """5% less than a quick day-ahead run emits."""
    run = guc.simulate(guc.read_case(folder).window(first, last), lookahead=0, gap=0.03)
    return round(0.95 * run.fuel_use["co2"].sum())


def with_cap(case, tonnes):
    cap = {"name": "CO2", "upper": tonnes, "hours": "all"}
    term = {"constraint": "CO2", "table": "thermal", "variable": "co2"}
    return case.replace(constraints=[cap], constraint_terms=[term])


def coal_limit_and_toll(model, window):
    """The coal units together give at most 90% of their capacity, and pay 2 more for each MWh."""
    coal = window.thermal[window.thermal["category"] == "Coal"]
    power = {t: sum(model.thermal[name].power[t] for name in coal.index) for t in model.periods}
    most = 0.9 * coal["p_max"].sum()
    model.coal_limit = pyo.Constraint(model.periods, rule=lambda _, t: power[t] <= most)
    model.cost.expr += 2 * window.period_hours * sum(power.values())


def main(folder, out, gap, first, last, variant):
    """`variant` is "edit", or a hard cap in tonnes."""
    forecast = guc.read_case(folder).window(first, last)
    actual = guc.read_case(folder, real_time=True).window(first, last)
    if variant.isdigit():
        forecast = with_cap(forecast, float(variant))
        actual = with_cap(actual, float(variant))
    edit = coal_limit_and_toll if variant == "edit" else None
    guc.simulate(forecast, gap=float(gap), edit=edit, actual=actual, out=out)


if __name__ == "__main__":
    main(*sys.argv[1:])
