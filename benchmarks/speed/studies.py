"""Cases with constraints as data. Each limit is set from the plain case's schedule, so that it binds."""

import numpy as np

import guc_pyomo as guc


def with_caps(case: guc.Case) -> guc.Case:
    """A day of RTS-GMLC with 5% less CO2, a limit on gas, and a fifth less peak flow between two
    areas.
    """
    plain, zone, lines = guc.solve(case, gap=0.01), case.buses["zone"].astype(int), case.lines
    signs = (lines["from_bus"].map(zone) == 3) * 1 - (lines["to_bus"].map(zone) == 3)
    peak = (plain.wide("lines", "flow") @ signs).abs().max()
    constraints = [
        {"name": "CO2", "upper": 0.95 * plain.fuel_use["co2"].sum(), "hours": "all"},
        {"name": "Gas", "upper": 1.25 * plain.fuel_use.query("fuel == 'NG'")["amount"].sum(), "hours": 24},
        {"name": "Area 3", "lower": -0.8 * peak, "upper": 0.8 * peak},
    ]
    terms = [
        {"constraint": "CO2", "table": "thermal", "variable": "co2"},
        {"constraint": "Gas", "table": "fuels", "variable": "fuel", "device": "NG"},
        *(
            {
                "constraint": "Area 3",
                "table": "lines",
                "variable": "flow",
                "device": name,
                "coefficient": sign,
            }
            for name, sign in signs[signs != 0].items()
        ),
    ]
    return case.replace(constraints=constraints, constraint_terms=terms)


def with_daily_limits(case: guc.Case) -> guc.Case:
    """One start a day for every unit, and a tenth less energy a day for twenty units that run."""
    power = guc.solve(case, gap=0.01).wide("thermal", "power")
    daily = case.period_hours * power.groupby((power.index - 1) * case.period_hours // 24).sum().max()
    running = daily[(daily > 0) & ~case.thermal["must_run"]]
    limits = [("start", name, 1.0) for name in case.thermal.index]
    limits += [("power", name, 0.9 * mwh) for name, mwh in running.sample(20, random_state=0).items()]
    return case.replace(
        constraints=[
            {"name": f"{variable} {name}", "upper": most, "hours": 24} for variable, name, most in limits
        ],
        constraint_terms=[
            {"constraint": f"{variable} {name}", "table": "thermal", "variable": variable, "device": name}
            for variable, name, _ in limits
        ],
    )


def many_prices(count: int) -> guc.Case:
    """The example `producer` with this many scenarios: its own in turn, with other prices and less wind."""
    case = guc.example("producer")
    names = case.names("scenarios")
    rng = np.random.default_rng(0)
    scenarios = {}
    for k in range(count):
        own = case.scenario(names[k % len(names)])
        price = own.markets_price * (1 + 0.1 * rng.standard_normal(own.markets_price.shape))
        wind = own.renewable_max * rng.uniform(0.7, 1, own.renewable_max.shape)
        scenarios[str(k)] = own.replace(markets_price=price, renewable_max=wind)
    return guc.scenarios.combine(scenarios)
