"""Run one study of a decision: a CVaR, sizing, a sweep, a loop of solves, or a redispatch.

Usage: python -m benchmarks.speed.decisions CASE OUT GAP LIMIT STUDY VARIANT
"""

import json
import sys
import time
import warnings
from itertools import product
from pathlib import Path

import guc_pyomo as guc

SWEPT = {"gas": [0.8, 1, 1.2, 1.4], "battery": [0, 50, 100, 200]}


def risk(case, gap, limit, weight):
    return guc.solve(case.replace(risk_weight=float(weight)), gap=gap, time_limit=limit), ""


def with_five_candidates(year, cost_factor, load_factor):
    """Return RTS-GMLC with wind, solar, a battery, a cable and a combined cycle on offer."""
    for name, like, bus in (("Wind", "317_WIND_1", "107"), ("Solar", "319_PV_1", "215")):
        profile = year.renewable_max[like] / year.renewable_max[like].max()
        year = year.add("renewables", f"New {name}", bus=bus, category=name, renewable_max=100 * profile)
    battery = {"discharge_max": 50, "energy_max": 200, "charge_efficiency": 0.85}
    year = year.add("storage", "New battery", bus="309", **battery)
    year = year.add("links", "New cable", from_bus="303", to_bus="118", flow_max=100)
    costs = {"cost_linear": 19, "cost_fixed": 800, "startup_cost": 9000}
    year = year.add("thermal", "New unit", bus="118", p_min=140, p_max=350, min_up=4, min_down=4, **costs)
    offers = {
        "Wind": (4.5e6, 15),
        "Solar": (3.5e6, 15),
        "battery": (1e6, 10),
        "cable": (5e5, 8),
        "unit": (8e6, 1),
    }
    rows = [
        {"device": f"New {name}", "cost": cost_factor * cost, "most": most}
        for name, (cost, most) in offers.items()
    ]
    return year.replace(candidates=rows, shed_price=5000, load=load_factor * year.load)


def sizing(year, gap, limit, factors):
    days = guc.scenarios.representative_days(with_five_candidates(year, *map(float, factors.split())), 12)
    result = guc.solve(days.case, gap=gap, time_limit=limit)
    return result, "sizes " + ", ".join(f"{size:.1f}" for size in result.sizes["size"])


def variants_of(year, date):
    day = year.window(date, f"{date} 23:00")

    def variant(gas, battery):
        prices = day.fuels["price"].where(day.fuels.index != "NG", gas * day.fuels["price"])
        case = day.replace(fuels=day.fuels.assign(price=prices))
        sizes = {"discharge_max": battery, "energy_max": 4 * battery, "charge_efficiency": 0.85}
        return case.add("storage", "Battery", bus="309", **sizes) if battery else case

    return variant


def sweep(year, gap, limit, date):
    runs = guc.sweep(variants_of(year, date), SWEPT, gap=gap)
    return runs.result(gas=1, battery=0), f"mean cost {runs.table['cost'].mean():,.0f}"


def loop(year, gap, limit, date):
    variant = variants_of(year, date)
    results = {values: guc.solve(variant(*values), gap=gap) for values in product(*SWEPT.values())}
    return results[1, 0], f"mean cost {sum(result.cost for result in results.values()) / len(results):,.0f}"


def redispatch(case, gap, limit, variant):
    markup, recommit = variant.split()
    market = guc.solve(case.zonal(), gap=gap, time_limit=limit)
    final = guc.redispatch(case, market, float(markup), recommit=recommit, gap=gap, time_limit=limit)
    return final, f"market {market.cost:,.0f}; {final.redispatch['up'].sum():,.0f} MWh moved up"


def main(path, out, gap, limit, study, variant):
    warnings.simplefilter("ignore", guc.CaseWarning)
    case = guc.read_case(path)
    began = time.perf_counter()
    studies = {each.__name__: each for each in (risk, sizing, sweep, loop, redispatch)}
    result, message = studies[study](case, float(gap), float(limit), variant)
    summary = {"status": result.status, "cost": result.cost, "lower_bound": result.lower_bound}
    summary |= {"message": message, "timed": time.perf_counter() - began}
    Path(out).mkdir()
    (Path(out) / "summary.json").write_text(json.dumps(summary))


if __name__ == "__main__":
    main(*sys.argv[1:])
