"""The features of format 2, mixed at random into a small case."""

import numpy as np
import pandas as pd


class Mixer:
    """Gathers changes to a case. Each feature is present about half of the time."""

    def __init__(self, case, rng):
        self.case, self.rng, self.periods = case, rng, case.n_periods
        self.tables, self.outages = {}, []

    def chance(self, share=0.5):
        return self.rng.random() < share

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def table(self, name):
        return self.tables.setdefault(name, getattr(self.case, name).copy())

    def add(self, name, rows):
        self.tables[name] = pd.DataFrame(rows).set_index("name")

    def bus(self):
        return self.pick(*self.case.bus_names) if self.case.has_network else ""

    def column(self, table, column, *options):
        frame = self.table(table)
        frame[column] = [self.pick(*options) for _ in frame.index]

    def by_period(self, table, column, values, share=0.3, names=None):
        """`values(row)` gives a number for each period, of which some are then left blank."""
        rows = self.table(table).loc[names if names is not None else slice(None)].itertuples()
        columns = {
            row.Index: np.where(self.rng.random(self.periods) < 0.6, values(row), np.nan)
            for row in rows
            if self.chance(share)
        }
        if columns:
            self.tables[f"{table}.{column}"] = pd.DataFrame(columns)

    def between(self, low, high):
        return self.rng.uniform(low, high, self.periods)

    def outage(self, table, share, *levels):
        for name in self.table(table).index:
            while self.chance(share):
                first = int(self.rng.integers(1, self.periods + 1))
                last = first + self.pick(0, 0, 1, 3)
                self.outages.append((name, first, last, self.pick(*levels), table))

    def mixed(self):
        outages = pd.DataFrame(self.outages, columns=["device", "first", "last", "available", "table"])
        tables = {
            name: table
            for name, table in self.tables.items()
            if not isinstance(table, pd.DataFrame) or len(table)
        }
        return self.case.replace(**tables, outages=pd.concat([self.case.outages, outages], ignore_index=True))


def with_hourly(case, rng):
    """Values by period, commitment and outages, for thermal units, renewables and reservoirs."""
    mix = Mixer(case, rng)
    units = mix.table("thermal")
    mix.column("thermal", "curve_factor", 1, 1, 0.5, 2)
    units["shutdown_reserve_limit"] = units["p_min"] + [
        mix.pick(np.nan, np.nan, 4, 20, 200) for _ in units.index
    ]
    # Cost curves reach 5 MW past a unit's limits.
    mix.by_period("thermal", "p_min", lambda u: np.maximum(0, u.p_min + mix.between(-5, 8)))
    mix.by_period("thermal", "p_max", lambda u: u.p_max * mix.between(0.5, 1) + mix.pick(0, 4))
    mix.by_period("thermal", "cost_fixed", lambda _: mix.between(-20, 200))
    mix.by_period("thermal", "cost_linear", lambda u: u.cost_linear * mix.between(0.3, 2))
    mix.by_period(
        "thermal", "cost_quadratic", lambda _: mix.between(0, 0.2) * rng.integers(2, size=mix.periods), 0.15
    )
    mix.by_period("thermal", "curve_factor", lambda _: mix.between(-0.3, 3).clip(min=0))
    untiered = units.index.difference(case.startup_costs["unit"])
    mix.by_period("thermal", "startup_cost", lambda _: mix.between(0, 400), names=untiered)
    mix.by_period("thermal", "commitment", lambda _: rng.choice([0, 1, np.nan, np.nan], mix.periods), 0.2)
    mix.outage("thermal", 0.2, 0, 0, 15, 40)
    mix.by_period("renewables", "cost", lambda _: mix.between(-10, 40), 0.6)
    mix.outage("renewables", 0.3, 0, 4)
    for column, low, high in (
        ("p_max", 0.5, 1.1),
        ("volume_min", 0, 4),
        ("volume_max", 0.7, 1.2),
        ("discharge_max", 0.4, 1.1),
        ("discharge_min", 0, 1.5),
        ("pump_max", 0, 1.5),
    ):
        mix.by_period(
            "reservoirs", column, lambda r, c=column, a=low, b=high: getattr(r, c) * mix.between(a, b)
        )
    mix.outage("reservoirs", 0.25, 0, 10)
    if mix.chance(0.7):
        mix.tables["shed_price"] = 500
    return mix.mixed()


def with_devices(case, rng):
    """Stores, links, demands, reserve products, penalties, and the rest of rivers and lines."""
    mix = Mixer(case, rng)
    for part in (_stores, _demands, _links, _rivers, _lines, _products):
        part(mix)
    mix.tables |= {"surplus_price": mix.pick(None, 0, 60, 60), "reserve_hours": mix.pick(None, 0.5, 2)}
    mix.tables["shed_price"] = mix.pick(case.shed_price, 500)
    mix.column("thermal", "category", "Coal", "Gas", "")
    return mix.mixed()


def _stores(mix):
    if not mix.chance(0.6):
        return
    options = {
        "charge_max": (None, 8),
        "energy_min": (0, 3),
        "energy_initial": (None, 12),
        "energy_final": (None, 0, 5),
    }
    options |= {"charge_efficiency": (1, 0.9), "discharge_efficiency": (1, 0.8), "loss": (0, 0.03)}
    options |= {"charge_cost": (0, 0, 2, -15), "discharge_cost": (0, 3), "simultaneous": (False, False, True)}
    sizes = {"discharge_max": 15, "energy_max": 30}
    mix.add(
        "storage",
        [
            {"name": f"S{i}", "bus": mix.bus(), **sizes, **{c: mix.pick(*o) for c, o in options.items()}}
            for i in range(mix.pick(1, 2))
        ],
    )
    ranges = {"charge_max": (2, 20), "discharge_max": (2, 20), "energy_min": (0, 4), "energy_max": (13, 35)}
    for column, ends in (
        ranges | {"charge_cost": (-5, 5), "discharge_cost": (0, 9), "inflow": (0, 12)}
    ).items():
        mix.by_period("storage", column, lambda _, ends=ends: mix.between(*ends), 0.2)
    mix.outage("storage", 0.15, 0, 5)


def _demands(mix):
    if mix.chance():
        mix.add(
            "demands", [{"name": "Smelter", "bus": mix.bus(), "power_max": 15, "value": mix.pick(15, 45)}]
        )
        mix.by_period("demands", "power_max", lambda _: mix.between(0, 25))
        mix.by_period("demands", "value", lambda _: mix.between(-5, 100))


def _links(mix):
    if mix.case.has_network and mix.chance(0.7):
        ends = [mix.rng.choice(mix.case.bus_names, 2, replace=False) for _ in range(2)]
        both_ways = {"name": "DC", "flow_max": 20, "flow_min": mix.pick(None, -5)}
        one_way = {"name": "Tie", "flow_max": 15, "efficiency": mix.pick(1, 0.9), "cost": mix.pick(0, 2)}
        mix.add(
            "links",
            [
                row | {"from_bus": a, "to_bus": b}
                for row, (a, b) in zip((both_ways, one_way), ends, strict=True)
            ],
        )
        mix.by_period("links", "flow_max", lambda _: mix.between(3, 30))
        mix.by_period("links", "flow_min", lambda _: mix.between(-20, 3), names=["DC"])
        mix.by_period("links", "cost", lambda _: mix.between(-2, 6), names=["Tie"])
        mix.outage("links", 0.2, 0, 2)


def _rivers(mix):
    if not len(mix.case.reservoirs):
        return
    mix.column("reservoirs", "release_min", 0, 0, 2)
    mix.column("reservoirs", "release_max", np.nan, 30)
    mix.column("reservoirs", "reserve_up_max", np.nan, 6)
    mix.column("reservoirs", "reserve_down_max", np.nan, 3)
    mix.column("reservoirs", "simultaneous", True, False, False)
    mix.by_period("reservoirs", "release_min", lambda _: mix.between(0, 4))
    mix.by_period("reservoirs", "release_max", lambda _: mix.between(15, 50))
    mix.tables["count_transit"] = mix.chance()
    if mix.chance():
        back = mix.pick([1], [2], [1, 2, 3])
        releases = mix.rng.uniform(0, 20, len(back))
        mix.tables["past_releases"] = pd.DataFrame(
            {"reservoir": "Upper", "periods_before": back, "release": releases}
        )


def _lines(mix):
    if len(mix.case.lines):
        mix.column("lines", "phase_shift", 0, 0, 1, -0.5)
        mix.column("lines", "overload_price", np.nan, 20, 300)
        mix.by_period("lines", "capacity", lambda _: mix.between(20, 80))
        mix.outage("lines", 0.15, 0, 0, 20)


def _products(mix):
    if not mix.chance(0.7):
        return
    rows = [
        {
            "name": "fast",
            "direction": "up",
            "minutes": mix.pick(10, 20),
            "counts_toward": mix.pick("", "up", "zone"),
        },
        {
            "name": "zone",
            "direction": "up",
            "minutes": mix.pick(None, 30),
            "counts_toward": mix.pick("", "up"),
        },
        {
            "name": "drop",
            "direction": "down",
            "minutes": mix.pick(None, 15),
            "counts_toward": mix.pick("", "down"),
        },
    ][mix.pick(0, 0, 1, 2) :]
    rows += [
        {"name": way, "direction": way, "minutes": mix.pick(None, None, 45)}
        for way in ("up", "down")
        if mix.chance()
    ]
    mix.add("reserve_products", [row | {"shortfall_price": mix.pick(None, 8, 150, 150)} for row in rows])
    devices = [
        (t, name) for t in ("thermal", "renewables", "reservoirs", "storage") for name in mix.table(t).index
    ]
    providers = [
        (row["name"], *device) for row in rows if mix.chance() for device in devices if mix.chance(0.7)
    ]
    mix.tables["reserve_providers"] = pd.DataFrame(providers, columns=["product", "table", "device"])
    for row in rows:
        if row["name"] not in ("up", "down"):
            mix.table("reserves")[row["name"]] = mix.between(-2, 8).clip(min=0) * mix.chance(0.85)


def with_security(case, rng):
    """A meshed network with a spur, and its contingencies."""
    mix = Mixer(case, rng)
    ends = ["AB", "BC", "CA", "CD", "DA", "BD", "DE"][: mix.pick(3, 5, 6, 7, 7)]
    lines = pd.DataFrame(
        {
            "from_bus": [a for a, _ in ends],
            "to_bus": [b for _, b in ends],
            "reactance": rng.uniform(0.05, 0.3, len(ends)),
        },
        pd.Index([f"M{k}" for k in range(len(ends))], name="name"),
    )
    lines["capacity"] = [mix.pick(np.nan, 20, 35, 60) for _ in ends]
    lines = mix.tables["lines"] = pd.concat(
        [case.lines.iloc[:1], lines.assign(resistance=0.02, phase_shift=0.0)]
    )
    lines["emergency_capacity"] = lines["capacity"] * [mix.pick(np.nan, 1.3, 1.3, 0.9) for _ in lines.index]
    mix.tables["buses"] = pd.DataFrame({"name": sorted(set("".join(ends)) - {"A", "B"})})
    total = case.load.sum(axis=1)
    mix.tables["load"] = pd.DataFrame({"A": 0.5 * total, "B": 0.4 * total, max("".join(ends)): 0.1 * total})
    for table in ("thermal", "renewables", "reservoirs"):
        mix.column(table, "bus", *sorted(set("".join(ends))))
    if mix.chance():
        mix.column("lines", "overload_price", np.nan, 20, 300)
    mix.by_period("lines", "emergency_capacity", lambda _: mix.between(25, 80), 0.15)
    mix.outage("lines", 0.08, 0, 0, 20)
    mix.tables["n_minus_1"] = mix.chance(0.6)
    if not mix.tables["n_minus_1"] or mix.chance():
        lost = [
            (f"K{k}", line)
            for k in range(3)
            for line in rng.choice(lines.index, mix.pick(1, 2), replace=False)
        ]
        mix.tables["contingencies"] = pd.DataFrame(lost, columns=["name", "line"])
    mix.tables["shed_price"] = mix.pick(case.shed_price, 500, 500)
    return mix.mixed()


def with_forced_outages(case, rng):
    """Units trip or are derated at once. Some final levels get a price."""
    mix = Mixer(case, rng)
    rows = case.outages.assign(forced=False).to_dict("records")
    for unit in case.thermal.itertuples():
        while mix.chance(0.45):
            first = int(rng.integers(1, case.n_periods + 1))
            last = min(first + mix.pick(0, 0, 1, 3), case.n_periods)
            left = mix.pick(0, 0, 0.5 * unit.p_min, unit.p_min, 0.8 * unit.p_min + 0.2 * unit.p_max)
            row = {"device": unit.Index, "table": "thermal", "first": first, "last": last}
            rows.append(row | {"available": left, "forced": True})
    if case.has("storage"):
        mix.column("storage", "energy_final_price", np.nan, 12, 300)
        mix.table("storage").loc[case.column("storage", "cyclic").astype(bool), "energy_final_price"] = np.nan
    if case.has("reservoirs"):
        mix.column("reservoirs", "volume_final_price", np.nan, 4e3, 1e5)
    return case.replace(**mix.tables, outages=rows or None)
