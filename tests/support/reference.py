"""The global optimum by SCIP, from a plain statement of the case format that shares no code."""

from collections import defaultdict
from itertools import pairwise, permutations
from math import ceil, floor, inf, isnan, radians

import networkx as nx
import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyscipopt import SCIP_PARAMSETTING, Model, quicksum

import guc_pyomo as guc

FAR = 1e4  # MW
SCIP_OPTIONS = {"limits/nodes": 20_000, "misc/usesymmetry": 0, "display/verblevel": 0}
"""SCIP holds the GIL, so no timeout could end it. Its search for symmetries can go on for ever, and a long
log fills the pipe that Pyomo reads it from."""


def blank(value, default):
    return default if isnan(value) else value


def optimum(case):
    """None if the case is infeasible."""
    result = optimal_result(case)
    return None if result is None else result.cost


def state_case(s):
    case = s.case
    _plants(s)
    for row in case.thermal.itertuples():
        _unit(s, row)
    for state in (
        _transition_ramps,
        _standby,
        _renewables,
        _hydro,
        _storage,
        _demands,
        _links,
        _markets,
        _network,
        _reserves,
        _constraints,
    ):
        state(s)
    return s


def optimal_result(case):
    """The optimal schedule as a Result, or None if the case is infeasible."""
    s = state_case(Statement(case))
    s.m.setObjective(quicksum(s.costs))
    s.m.optimize()
    if s.m.getStatus() == "infeasible":
        # SCIP's presolve can call a feasible case infeasible, so it has to say so without presolve too.
        s.m.freeTransform()
        s.m.setPresolve(SCIP_PARAMSETTING.OFF)
        s.m.optimize()
    if s.m.getStatus() == "infeasible":
        return None
    assert s.m.getGap() < 5e-3, "SCIP has not proved its own answer"
    tables = {
        table: pd.DataFrame(
            [
                {k: v if isinstance(v, str | int | float) else s.m.getVal(v) for k, v in r.items()}
                for r in rows
            ]
        )
        for table, rows in s.rows.items()
    }
    return guc.Result(status="optimal", cost=s.m.getObjVal(), period_hours=s.dt, **tables)


class Statement:
    def __init__(self, case, model=None):
        self.case, self.m = case, model or Model()
        self.m.hideOutput()
        self.m.setParams(SCIP_OPTIONS | {"limits/gap": 1e-5})
        self.periods, self.dt = range(1, case.n_periods + 1), case.period_hours
        self.supply, self.given, self.rows = (defaultdict(list) for _ in range(3))
        self.costs, self.of_units = [], {}
        usual = {"minutes": float("nan"), "shortfall_price": float("nan"), "counts_toward": ""}
        self.products = {way: usual | {"direction": way} for way in ("up", "down")}
        self.products |= case.reserve_products.to_dict("index")
        self.on = {
            row.Index: {0: int(row.initial_hours > 0)} | {t: self.m.addVar(vtype="B") for t in self.periods}
            for row in case.thermal.itertuples()
        }
        self.arrives, self.departs, self.power, self.moves = defaultdict(int), defaultdict(int), {}, []
        self.standing_by = {}
        self._outages = list(case.outages.itertuples())
        self._providers = list(case.reserve_providers.itertuples())
        self.sizes = {}
        for c in case.candidates.itertuples():
            kind = "I" if c.whole or c.table == "thermal" else "C"
            self.sizes[c.table, c.device] = size = self.m.addVar(lb=c.least, ub=c.most, vtype=kind)
            self.costs.append(c.cost * case.n_periods * self.dt / 8760 * size)
            if c.group:
                first = case.candidates[case.candidates["group"] == c.group].iloc[0]
                self.m.addCons(size == self.sizes[first["table"], first["device"]])
            for t in self.periods if c.table == "thermal" else ():
                self.m.addCons(self.on[c.device][t] <= size)

    def size(self, table, row):
        return self.sizes.get((table, row.Index), 1)

    def sized(self, table, row, least, most):
        """A variable within these limits times the device's size."""
        size = self.size(table, row)
        if isinstance(size, int):
            return self.m.addVar(lb=least, ub=most)
        x = self.m.addVar(lb=None)
        self.m.addCons(x >= least * size)
        self.m.addCons(x <= most * size)
        return x

    def largest(self, table, row):
        size = self.size(table, row)
        return size if isinstance(size, int) else size.getUbOriginal()

    def at(self, table, row, column, t):
        """A cell in period t."""
        frame, usual = getattr(self.case, f"{table}.{column}"), getattr(row, column, float("nan"))
        return blank(frame.at[t, row.Index], usual) if row.Index in frame else usual

    def available(self, table, row, t, only_forced=False):
        own = [o for o in self._outages if (o.table, o.device) == (table, row.Index)]
        own = [o for o in own if getattr(o, "forced", False) or not only_forced]
        return min((o.available for o in own if o.first <= t <= o.last), default=inf)

    def left_by_forced(self, row, t):
        """The MW that forced outages leave to a unit. It trips where that is 0."""
        left = self.available("thermal", row, t, only_forced=True)
        return 0 if left < self.at("thermal", row, "p_min", t) else left

    def trips(self, row, first, last):
        return any(self.left_by_forced(row, t) == 0 for t in range(max(first, 1), last + 1))

    def feed(self, bus, t, power):
        self.supply[bus if self.case.has_network else "system", t].append(power)

    def provided(self, table, row, way):
        """The products of one direction that have this device among their providers."""
        names = []
        for name, product in self.products.items():
            listed = [(p.table, p.device) for p in self._providers if p.product == name]
            if product["direction"] == way and (
                (table, row.Index) in listed if listed else table != "renewables"
            ):
                names.append(name)
        return names

    def offer(self, table, row, way, t, *limits, while_off=None):
        awards = {name: self.m.addVar() for name in self.provided(table, row, way)}
        for name, award in awards.items():
            award = award + (while_off or {}).get(name, 0)
            self.given[name, t].append(award)
            self.note("reserve_awards", t, product=name, table=table, device=row.Index, reserve=award)
            for p in self._providers:
                if (p.product, p.table, p.device) == (name, table, row.Index):
                    self.costs.append(self.dt * p.price * award)
                    self.m.addCons(
                        award <= (FAR if isnan(p.reserve_max) else p.reserve_max * self.size(table, row))
                    )
        for limit in limits:
            if awards and not (isinstance(limit, float) and isnan(limit)):
                self.m.addCons(quicksum(awards.values()) <= limit)
        return awards

    def shortfall(self, row, column):
        """The amount by which a final level is missed, if that has a price."""
        if isnan(price := getattr(row, column, float("nan"))):
            return 0
        self.costs.append(price * (missed := self.m.addVar()))
        return missed

    def note(self, output, t, /, **cells):
        self.rows[output].append({"period": t, **cells})

    def square(self, x, weight):
        if weight:
            self.costs.append(cost := self.m.addVar())
            self.m.addCons(cost >= weight * x * x)

    def both(self, a, b):
        """The product of two binaries."""
        product = self.m.addVar(ub=1)
        for row in (product <= a, product <= b, product >= a + b - 1):
            self.m.addCons(row)
        return product

    def one_of(self, a, a_max, b, b_max):
        mode = self.m.addVar(vtype="B")
        self.m.addCons(a <= a_max * mode)
        self.m.addCons(b <= b_max * (1 - mode))


def _plants(s):
    allowed = {(r.from_unit, r.to_unit): r for r in s.case.transitions.itertuples()}
    for _, names in s.case.configurations.groupby("plant")["unit"]:
        for t in s.periods:
            s.m.addCons(quicksum(s.on[name][t] for name in names) <= 1)
            for a, b in permutations(names, 2):
                made = s.both(s.on[a][t - 1], s.on[b][t])
                s.departs[a, t], s.arrives[b, t] = s.departs[a, t] + made, s.arrives[b, t] + made
                if (a, b) in allowed:
                    s.costs.append(allowed[a, b].cost * made)
                    s.moves.append((allowed[a, b], t, made))
                else:
                    s.m.addCons(made == 0)


def _transition_ramps(s):
    for move, t, made in s.moves:
        before = s.power[move.from_unit][t - 1]
        if not isnan(move.ramp) and not (t == 1 and isnan(before)):
            for sign in (1, -1):
                s.m.addCons(sign * (s.power[move.to_unit][t] - before) <= move.ramp * s.dt + 500 * (1 - made))


def _standby(s):
    """A plant gives offline reserve from one configuration, which it has to be able to enter."""
    ramps = {(r.from_unit, r.to_unit): blank(r.ramp, FAR) * s.dt for r in s.case.transitions.itertuples()}
    for _, plant in s.case.configurations.groupby("plant"):
        for t in s.periods:
            ways = []
            for entered in plant.itertuples():
                own = s.standing_by[entered.unit, t]
                from_off = s.m.addVar(vtype="B", ub=int(entered.from_off))
                s.m.addCons(from_off + quicksum(s.on[name][t] for name in plant["unit"]) <= 1)
                chosen = [from_off]
                for name in plant["unit"]:
                    other = s.standing_by[name, t]
                    if (name, entered.unit) in ramps and other["p_max"] <= own["reach"]:
                        chosen.append(way := s.m.addVar(vtype="B"))
                        for must_be_on in other["on_for_min_up"]:
                            s.m.addCons(way <= must_be_on)
                        s.m.addCons(own["awarded"] <= ramps[name, entered.unit] + 500 * (1 - way))
                        s.m.addCons(own["awarded"] + other["in_use"] <= own["reach"] + 500 * (1 - way))
                s.m.addCons(own["awarded"] <= 500 * quicksum(chosen))
                ways += chosen
            s.m.addCons(quicksum(ways) <= 1)


def _switches(s, row, held_off):
    """By period: the starts and the stops that are no transitions, and the steps of trajectories."""
    on, name, dt = s.on[row.Index], row.Index, s.dt
    starts = {t: s.both(on[t], 1 - on[t - 1]) - s.arrives[name, t] for t in s.periods}
    stops = {t: s.both(on[t - 1], 1 - on[t]) - s.departs[name, t] for t in s.periods}
    for own in s.case.configurations[s.case.configurations["unit"] == name].itertuples():
        for t in s.periods:
            s.m.addCons(starts[t] <= int(own.from_off))
            s.m.addCons(stops[t] <= int(own.to_off or (t == 1 and held_off[1]) or s.trips(row, t, t)))

    def step(kind, hours):
        rows = [
            r
            for r in s.case.trajectories.itertuples()
            if (r.unit, r.kind) == (name, kind) and r.hours >= hours
        ]
        return [min(rows, key=lambda r: r.hours).power] if rows else []

    steps = defaultdict(list)
    for t in s.periods:
        left = [s.left_by_forced(row, k) for k in s.periods[:t]]
        for k in s.periods[t:]:
            steps[t] += [(min(mw, left[-1]), starts[k]) for mw in step("start", (k - t) * dt)]
        for k in s.periods[:t]:
            steps[t] += [(min(mw, *left[k - 1 :]), stops[k]) for mw in step("stop", (t - k + 1) * dt)]
        if row.initial_hours < 0:
            left.append(blank(getattr(row, "initial_trajectory_max", inf), inf))
            steps[t] += [(min(mw, *left), 1) for mw in step("stop", t * dt - row.initial_hours)]
        if step("start", t * dt) and s.at("thermal", row, "commitment", t) != 1:
            s.m.addCons(starts[t] == 0)
    return starts, stops, steps


def _unit(s, row):
    m, dt, last = s.m, s.dt, s.case.n_periods

    def at(column, t):
        return s.at("thermal", row, column, t)

    p_min = {t: at("p_min", t) for t in s.periods}
    p_max = {t: min(at("p_max", t), s.available("thermal", row, t)) for t in s.periods}
    is_out = {t: s.available("thermal", row, t) == 0 or p_max[t] < p_min[t] for t in s.periods}
    leads = [r.hours for r in s.case.trajectories.itertuples() if (r.unit, r.kind) == (row.Index, "start")]
    restarts = {t: s.trips(row, t - floor(max(leads, default=0) / dt + 1e-9), t) for t in s.periods}
    held_off = {0: False} | {t: is_out[t] or restarts[t] or at("commitment", t) == 0 for t in s.periods}
    trip_began = -inf
    big = 2 * max(row.p_max, *p_max.values(), blank(row.initial_power, 0)) + 1
    hours = blank(row.initial_hours, -inf)
    ramp = {"up": blank(row.ramp_up, inf), "down": blank(row.ramp_down, inf)}
    timed = {
        way: any(not isnan(s.products[name]["minutes"]) for name in s.provided("thermal", row, way))
        for way in ramp
    }
    tripped = held_off[1] and hours > 0
    on, stretch, (starts, stops, steps) = s.on[row.Index], -inf, _switches(s, row, held_off)
    power = s.power[row.Index] = {0: row.initial_power if hours > 0 else float("nan")}
    offline = [name for name in s.provided("thermal", row, "up") if s.products[name].get("offline")]

    def last_limits(least, stated):
        alone = min(big, blank(stated, least + ramp["down"] * dt))
        return alone, min(big, blank(row.shutdown_reserve_limit, alone))

    for t in s.periods:
        p = power[t] = m.addVar(ub=p_max[t])
        up, down = (m.addVar(ub=blank(cap, None)) for cap in (row.reserve_up_max, row.reserve_down_max))
        m.addCons(on[t] <= int(not held_off[t]))
        s.feed(row.bus, t, output := p + quicksum(mw * switch for mw, switch in steps[t]))
        s.note("thermal", t, unit=row.Index, on=on[t], power=output, reserve_up=up, reserve_down=down)
        while_off = {name: m.addVar() for name in offline}
        _offline_limits(s, row, t, quicksum(while_off.values()), is_out[t], p_max[t], p + up)
        is_idle = 1 - on[t] - quicksum(switch for _, switch in steps[t])
        m.addCons(quicksum(while_off.values()) <= row.offline_reserve_max * is_idle)
        for way, reserve in (("up", up), ("down", down)):
            for name, award in s.offer("thermal", row, way, t, reserve, while_off=while_off).items():
                if timed[way] and ramp[way] < inf:
                    m.addCons(award <= ramp[way] * blank(s.products[name]["minutes"] / 60, dt))
        m.addCons(p + up <= p_max[t] * on[t])
        m.addCons(p - down >= p_min[t] * on[t])
        m.addCons(
            p + up
            <= min(big, blank(at("startup_limit", t), p_min[t] + ramp["up"] * dt)) + big * (1 - starts[t])
        )
        if t < last and not s.trips(row, t + 1, t + 1):
            alone, with_reserve = last_limits(p_min[t], at("shutdown_limit", t))
            m.addCons(p <= alone + big * (1 - stops[t + 1]))
            m.addCons(p + up <= with_reserve + big * (1 - stops[t + 1]))
        stated = blank(getattr(row, "initial_shutdown_limit", float("nan")), at("shutdown_limit", 1))
        first_limit = min(last_limits(blank(row.initial_p_min, p_min[1]), stated))
        if t == 1 and not tripped and power[0] > first_limit + 1e-9:
            m.addCons(stops[1] == 0)
        if t > 1 or not isnan(power[0]):
            apart = big * (2 - on[t] - on[t - 1])
            held_up = up * (isnan(row.reserve_up_max) and not timed["up"])
            held_down = down * (isnan(row.reserve_down_max) and not timed["down"])
            m.addCons(p + held_up - power[t - 1] <= min(big, ramp["up"] * dt) + apart)
            if 0 < (left := s.left_by_forced(row, t)) < inf:  # it may drop to just what is left
                drops = m.addVar(vtype="B")
                m.addCons(p - held_down >= left * drops)
                apart += big * drops
            m.addCons(power[t - 1] - p + held_down <= min(big, ramp["down"] * dt) + apart)
        for k in range(t + 1, last + 1):
            if (k - t) * dt < row.min_up and not s.trips(row, t + 1, k):
                m.addCons(on[k] >= on[t] - on[t - 1])
            if (k - t) * dt < row.min_down:
                m.addCons(1 - on[k] >= on[t - 1] - on[t])
        stretch = t if held_off[t] and not held_off[t - 1] else stretch
        tripped = tripped or (hours > 0 and s.trips(row, t, t))
        if not tripped and abs(hours) + (t - 1) * dt < (row.min_up if hours > 0 else row.min_down):
            m.addCons(on[t] == on[0])
        elif row.must_run and not (held_off[t] or (t - stretch) * dt < row.min_down):
            m.addCons(on[t] == 1)
        if s.trips(row, t, t) and not s.trips(row, t - 1, t - 1):
            trip_began = t + (min(hours, 0) / dt if t == 1 else 0)
        if at("commitment", t) == 1 and not (restarts[t] or (t - trip_began) * dt < row.min_down):
            m.addCons(on[t] == 1)
    _unit_costs(s, row, on, power, starts, stops)


def _offline_limits(s, row, t, awarded, is_out, p_max, in_use):
    """A unit gives only what it could reach, and only once its minimum down time has passed."""
    on, hours = s.on[row.Index], blank(row.initial_hours, -inf)
    is_always = getattr(row, "offline_reserve_always", False)
    is_held = s.at("thermal", row, "commitment", t) == 0 and s.at("thermal", row, "standby", t) != 1
    is_resting = hours < 0 and (t - 1) * s.dt - hours < row.min_down
    reach = 0 if is_out else FAR if is_always else 0 if is_held or is_resting else p_max
    if row.offline_reserve_max:
        s.m.addCons(awarded <= reach)
        for k in range(t):
            if not is_always and (t - k - 1) * s.dt < row.min_down:
                s.m.addCons(awarded <= row.offline_reserve_max * (1 - on[k]))
    recent = [on[k] for k in range(t + 1) if k >= t - 1 or (t - k - 1) * s.dt < row.min_up]
    recent += [0] if hours > 0 and hours + (t - 1) * s.dt < row.min_up and not s.trips(row, 1, t) else []
    s.standing_by[row.Index, t] = {
        "awarded": awarded,
        "reach": reach,
        "p_max": p_max,
        "in_use": in_use,
        "on_for_min_up": recent,
    }


def _unit_costs(s, row, on, power, starts, stops):
    m, case, dt, hours = s.m, s.case, s.dt, blank(row.initial_hours, -inf)
    curve = case.cost_curves[case.cost_curves["unit"] == row.Index][["power", "cost"]].to_numpy()
    tiers = case.startup_costs[case.startup_costs["unit"] == row.Index]
    burns = next((f for f in case.fuels.itertuples() if f.Index == row.fuel), None)

    def at_a_start(t, column, flat):
        """What a start in period t takes: the first tier's amount, and each rise that is due."""
        levels = [blank(x, flat) for x in tiers[column]]
        amount = (levels[0] if levels else flat) * starts[t]
        for hours_off, rise in zip(tiers["hours_off"][1:], np.diff(levels), strict=True):
            back = max(1, ceil(hours_off / dt))
            if back <= t - 1 or (hours < 0 and (t - 1) * dt - hours >= hours_off):
                before = [on[k] for k in range(max(0, t - back), t)]
                is_cold = m.addVar()
                m.addCons(is_cold >= starts[t] - quicksum(before))
                for most in (starts[t], *(1 - state for state in before)):
                    m.addCons(is_cold <= most)
                amount = amount + rise * is_cold
        return amount

    terms = case.constraint_terms
    floors = [c.Index for c in case.constraints.itertuples() if not isnan(c.lower)]
    has_floor = terms["variable"][terms["constraint"].isin(floors)].isin(["fuel", "co2"]).any()
    has_floor |= burns is not None and burns.co2 < 0  # a credit or a cap then rewards the fuel

    for t in s.periods:
        fixed, linear, quadratic, factor, flat = (
            s.at("thermal", row, column, t)
            for column in ("cost_fixed", "cost_linear", "cost_quadratic", "curve_factor", "startup_cost")
        )
        p, on_curve = power[t], m.addVar(lb=None) if len(curve) else 0
        is_bent = (np.diff(np.diff(curve[:, 1]) / np.diff(curve[:, 0])) < -1e-9).any()
        if is_bent or (has_floor and len(curve) > 1):
            pieces = [(m.addVar(vtype="B"), m.addVar(ub=1), a, b - a) for a, b in pairwise(curve)]
            m.addCons(quicksum(is_in for is_in, *_ in pieces) == on[t])
            for is_in, share, *_ in pieces:
                m.addCons(share <= is_in)
            for k, total in enumerate((p, on_curve)):
                m.addCons(total == quicksum(a[k] * is_in + d[k] * share for is_in, share, a, d in pieces))
        else:
            for (x0, y0), (x1, y1) in pairwise(curve):
                m.addCons(on_curve >= y0 * on[t] + (y1 - y0) / (x1 - x0) * (p - x0 * on[t]))
        if len(curve) == 1:
            m.addCons(on_curve == curve[0, 1] * on[t])
        start, stop = m.addVar(ub=1), m.addVar(ub=1)
        m.addCons(start - stop == on[t] - on[t - 1])
        m.addCons(start <= on[t])
        m.addCons(stop <= 1 - on[t])
        s.costs += [
            dt * (fixed * on[t] + linear * p),
            at_a_start(t, "cost", flat),
            (0 if s.trips(row, t, t) else row.shutdown_cost) * stops[t],
        ]
        s.square(p, dt * quadratic)
        s.of_units[row.Index, t] = {"start": start, "stop": stop, "fuel": 0, "co2": 0}
        if burns is None:
            s.costs.append(dt * blank(factor, 1) * on_curve)
            continue
        starting = at_a_start(t, "fuel", row.startup_fuel) if len(tiers) else row.startup_fuel * starts[t]
        rate = row.fuel_fixed * on[t] + row.heat_rate * p + on_curve + starting / dt
        s.costs.append(
            dt * rate * (blank(factor, s.at("fuels", burns, "price", t)) + case.co2_price * burns.co2)
        )
        s.of_units[row.Index, t] |= {"fuel": rate, "co2": burns.co2 * rate}


def _each(s, table):
    """Each device in each period, with its cells of that period and the MW that outages leave it."""
    for row in getattr(s.case, table).itertuples():
        for t in s.periods:
            yield row, t, lambda column, row=row, t=t: s.at(table, row, column, t), s.available(table, row, t)


def _renewables(s):
    for row, t, at, available in _each(s, "renewables"):
        least, most = (min(f[row.Index][t], available) for f in (s.case.renewable_min, s.case.renewable_max))
        power, size = s.sized("renewables", row, least, most), s.size("renewables", row)
        s.feed(row.bus, t, power)
        s.costs.append(s.dt * at("cost") * power)
        s.offer("renewables", row, "up", t, size * most - power)
        s.offer("renewables", row, "down", t, power - size * least)
        s.note("renewables", t, unit=row.Index, power=power)


def _hydro(s):
    m, case, dt, last, hours = s.m, s.case, s.dt, s.case.n_periods, s.case.reserve_hours
    d, spill, pump = {}, {}, {}
    for r, t, at, available in _each(s, "reservoirs"):
        key = r.Index, t
        d[key] = m.addVar(lb=at("discharge_min") if available else 0, ub=at("discharge_max"))
        spill[key] = m.addVar(ub=blank(r.spill_max, None))
        pump[key] = m.addVar(ub=at("pump_max") if available else 0)
        m.addCons(d[key] + spill[key] >= at("release_min"))
        if not isnan(at("release_max")):
            m.addCons(d[key] + spill[key] <= at("release_max"))
        if not r.simultaneous:
            s.one_of(pump[key], at("pump_max"), d[key], at("discharge_max"))
    past = {(p.reservoir, 1 - p.periods_before): p.release for p in case.past_releases.itertuples()}

    def arriving(above, t):
        """Of what was released up to the last period."""
        lag = floor(above.delay / dt)
        shares = ((t - lag, 1 + lag - above.delay / dt), (t - lag - 1, above.delay / dt - lag))
        return quicksum(
            share
            * (
                d[above.Index, k] + spill[above.Index, k]
                if k > 0
                else past.get((above.Index, k), above.initial_release)
            )
            for k, share in shares
            if k <= last
        )

    level = {}
    for r, t, at, available in _each(s, "reservoirs"):
        key, before = (r.Index, t), level.get(r.Index, r.volume_initial)
        upstream = [a for a in case.reservoirs.itertuples() if a.downstream == r.Index]
        net = case.inflows[r.Index][t] + pump[key] - d[key] - spill[key]
        net += quicksum(arriving(a, t) - pump[a.Index, t] for a in upstream)
        volume = level[r.Index] = m.addVar(lb=at("volume_min"), ub=at("volume_max"))
        mean = m.addVar(ub=max([r.volume_max, *(s.at("reservoirs", r, "volume_max", k) for k in s.periods)]))
        m.addCons((volume - before) / (0.0036 * dt) == net)
        m.addCons(2 * mean == volume + before)
        p_max = min(at("p_max"), available)
        power, (produced, k) = m.addVar(ub=p_max), _production(case, r, d[key], mean, spill[key])
        m.addCons(power == produced)
        running = [
            (x, m.addVar(vtype="I", ub=x.count)) for x in case.turbines.itertuples() if x.reservoir == r.Index
        ]
        if running:
            m.addCons(power >= quicksum(x.p_min * count for x, count in running))
            m.addCons(power <= quicksum(x.p_max * count for x, count in running))
        s.feed(r.bus, t, power - r.pump_power * pump[key])
        s.note(
            "hydro",
            t,
            reservoir=r.Index,
            volume=volume,
            discharge=d[key],
            spill=spill[key],
            pump=pump[key],
            power=power,
        )
        up, down = [p_max - power, r.reserve_up_max], [power, r.reserve_down_max]
        if hours is not None:
            up += [k * (at("discharge_max") - d[key]), k * (volume - at("volume_min")) / (0.0036 * hours)]
            down.append(k * (d[key] - (at("discharge_min") if available else 0)))
        s.offer("reservoirs", r, "up", t, *up)
        s.offer("reservoirs", r, "down", t, *down)
        if t == last:
            is_valued = not isnan(r.water_value) or r.Index in case.future_cost.dropna(axis=1, how="all")
            final = blank(r.volume_final, at("volume_min") if is_valued else r.volume_initial)
            m.addCons(volume + s.shortfall(r, "volume_final_price") >= final)
            later = [arriving(a, k) for a in upstream for k in range(t + 1, t + 2 + ceil(a.delay / dt))]
            coming = 0.0036 * dt * quicksum(later) if case.count_transit else 0
            s.costs.append(blank(r.water_value, 0) * (r.volume_initial - volume - coming))
    if len(case.future_cost):
        s.costs.append(future := m.addVar(lb=None))
        for cut in case.future_cost.fillna(0).to_dict("records"):
            m.addCons(future >= cut["constant"] - quicksum(cut.get(name, 0) * v for name, v in level.items()))


def _production(case, r, d, v, s):
    """The power, and the MW that 1 m3/s counts for as reserve."""
    terms = case.production[case.production["reservoir"] == r.Index]
    curves = case.head_curves[case.head_curves["reservoir"] == r.Index].set_index("curve")
    if not len(terms) and not len(curves):
        return r.productivity * d, r.productivity
    k = r.p_max / r.discharge_max if r.discharge_max else 0.0
    if len(terms):
        return quicksum(
            x.coefficient
            * d ** int(x.discharge_exponent)
            * v ** int(x.volume_exponent)
            * s ** int(x.spill_exponent)
            for x in terms.itertuples()
        ), k

    def level(curve, x):
        return quicksum(c * x**n for n in range(5) if (c := curves.loc[curve, f"c{n}"]))

    return r.productivity * d * (level("forebay", v) - level("tailrace", d + s) - r.head_loss), k


def _storage(s):
    m, dt = s.m, s.dt
    first = {
        r.Index: m.addVar() if r.cyclic else s.size("storage", r) * blank(r.energy_initial, r.energy_min)
        for r in s.case.storage.itertuples()
    }
    level = dict(first)
    for r, t, at, available in _each(s, "storage"):
        into, out_of = at("charge_efficiency"), at("discharge_efficiency")
        initial, inflow = first[r.Index], blank(at("inflow"), 0)
        charge_max = min(blank(at("charge_max"), at("discharge_max")), available)
        discharge_max = min(at("discharge_max"), available)
        size, largest = s.size("storage", r), s.largest("storage", r)
        charge, discharge = (s.sized("storage", r, 0, most) for most in (charge_max, discharge_max))
        spill, energy = m.addVar(ub=inflow), s.sized("storage", r, at("energy_min"), at("energy_max"))
        gain = into * charge - discharge / out_of + inflow - spill
        m.addCons(energy == (1 - at("loss")) ** dt * level[r.Index] + dt * gain)
        level[r.Index], hours = energy, s.case.reserve_hours or dt
        if t == s.case.n_periods:
            final = initial if isnan(r.energy_final) else size * r.energy_final
            m.addCons(energy + s.shortfall(r, "energy_final_price") >= final)
            if r.cyclic:
                m.addCons(energy == initial)
        if not r.simultaneous:
            s.one_of(charge, largest * charge_max, discharge, largest * discharge_max)
        s.feed(r.bus, t, discharge - charge)
        s.costs.append(
            dt * (at("charge_cost") * charge + at("discharge_cost") * discharge + r.spill_cost * spill)
        )
        stored, room = energy - size * at("energy_min"), size * at("energy_max") - energy
        s.offer("storage", r, "up", t, size * discharge_max - discharge + charge, out_of * stored / hours)
        s.offer("storage", r, "down", t, size * charge_max - charge + discharge, room / (into * hours))
        s.note("storage", t, storage=r.Index, charge=charge, discharge=discharge, spill=spill, energy=energy)


def _demands(s):
    for row, t, at, _ in _each(s, "demands"):
        power = s.sized("demands", row, 0, at("power_max"))
        s.feed(row.bus, t, -power)
        s.costs.append(-s.dt * at("value") * power)
        s.note("demands", t, demand=row.Index, power=power)


def _links(s):
    for row, t, at, available in _each(s, "links"):
        one_way = any(
            s.at("links", row, "cost", k) or s.at("links", row, "efficiency", k) != 1 for k in s.periods
        )
        ends = blank(at("flow_min"), 0 if one_way else -at("flow_max")), at("flow_max")
        least, most = (max(-available, min(end, available)) for end in ends)
        flow, largest = s.sized("links", row, least, most), s.largest("links", row)
        there, back = s.m.addVar(), s.m.addVar()
        s.m.addCons(flow == there - back)
        s.one_of(there, largest * max(most, 0), back, largest * max(-least, 0))
        s.feed(row.from_bus, t, at("efficiency") * back - there)
        s.feed(row.to_bus, t, at("efficiency") * there - back)
        s.costs.append(s.dt * at("cost") * (there + back))
        s.note("links", t, link=row.Index, flow=flow)


def _markets(s):
    for row, t, at, _ in _each(s, "markets"):
        bought, sold = (s.sized("markets", row, 0, at(most)) for most in ("buy_max", "sell_max"))
        s.one_of(
            bought,
            s.largest("markets", row) * at("buy_max"),
            sold,
            s.largest("markets", row) * at("sell_max"),
        )
        s.feed(row.bus, t, bought - sold)
        s.costs.append(s.dt * at("price") * (bought - sold))
        s.note("markets", t, market=row.Index, bought=bought, sold=sold)


def _constraints(s):
    case, cells = s.case, {}
    for table, output in (("reservoirs", "hydro"), *((t, t) for t in s.rows if t != "hydro")):
        cells |= {(table, list(r.values())[1], r["period"]): r for r in s.rows.get(output, ())}

    def rate(term, t):
        devices = getattr(case, term.table)
        devices = devices.loc[[term.device]] if term.device else devices
        devices = devices[devices["category"] == term.category] if term.category else devices
        names = (
            case.thermal.index[case.thermal["fuel"].isin(devices.index)]
            if term.table == "fuels"
            else devices.index
        )
        if term.variable in ("start", "stop", "fuel", "co2"):
            return quicksum(s.of_units[name, t][term.variable] for name in names)
        return quicksum(cells[term.table, name, t][term.variable] for name in names)

    for row in case.constraints.itertuples():
        terms = [term for term in case.constraint_terms.itertuples() if term.constraint == row.Index]
        length = 1 if isnan(row.hours) else round(min(row.hours / s.dt, 1e9))
        for first in s.periods[::length]:
            block = s.periods[first - 1 : first - 1 + length]
            total = s.m.addVar(ub=0) + quicksum(
                term.coefficient
                * rate(term, t)
                * (1 if isnan(row.hours) or term.variable in ("start", "stop") else s.dt)
                for term in terms
                for t in block
            )
            missed, share = (
                s.m.addVar(ub=0 if isnan(row.price) else None),
                1 if row.hours == inf else len(block) / length,
            )
            s.costs.append(blank(row.price, 0) * missed * (s.dt if isnan(row.hours) else 1))
            for t in block:
                if not isnan(lower := s.at("constraints", row, "lower", t)):
                    s.m.addCons(total + missed >= share * lower)
                if not isnan(upper := s.at("constraints", row, "upper", t)):
                    s.m.addCons(total - missed <= upper)


def _network(s):
    """The intact network and each contingency have angles and flows of their own."""
    m, case, dt = s.m, s.case, s.dt
    outages = [{line} for line in case.lines.index if case.n_minus_1]
    outages += [set(rows["line"]) for _, rows in case.contingencies.groupby("name")]

    def islands(lines):
        graph = nx.Graph([(r.from_bus, r.to_bus) for r in lines])
        graph.add_nodes_from(case.bus_names)
        return nx.number_connected_components(graph)

    def flows(lines, t):
        angle = {bus: m.addVar(lb=None) for bus in case.bus_names}  # radians times base_mva
        flow = {r.Index: m.addVar(lb=-FAR, ub=FAR) for r in lines}
        for r in lines:
            drop = angle[r.from_bus] - angle[r.to_bus] - case.base_mva * radians(r.phase_shift)
            m.addCons(r.reactance * flow[r.Index] == drop)
        for bus in case.bus_names:
            net = quicksum(flow[r.Index] * ((r.to_bus == bus) - (r.from_bus == bus)) for r in lines)
            m.addCons(quicksum(s.supply[bus, t]) + net == case.bus_load[bus][t])
        return flow

    for t in s.periods:
        for bus in case.bus_names:
            load = float(case.bus_load[bus][t])
            shed = m.addVar(ub=0 if case.shed_price is None else max(load, 0))
            surplus = m.addVar(ub=0 if case.surplus_price is None else None)
            s.feed(bus, t, shed - surplus)
            s.costs.append(dt * ((case.shed_price or 0) * shed + (case.surplus_price or 0) * surplus))
            s.note("buses", t, bus=bus, load=load, shed=shed, price=float("nan"), surplus=surplus)
        lines = [r for r in case.lines.itertuples() if s.available("lines", r, t) > 0]
        loss = {r.Index: m.addVar() for r in lines if case.losses and r.resistance}
        for r in (r for r in lines if r.Index in loss):  # a contingency leaves these withdrawals as they are
            s.feed(r.from_bus, t, -loss[r.Index] / 2)
            s.feed(r.to_bus, t, -loss[r.Index] / 2)
        states = [("capacity", flows(lines, t))]
        for name, mw in loss.items():
            m.addCons(mw == case.lines["resistance"][name] / case.base_mva * states[0][1][name] ** 2)
        for lost in outages:
            rest = [r for r in lines if r.Index not in lost]
            if len(rest) < len(lines) and islands(rest) == islands(lines):
                states.append(("emergency_capacity", flows(rest, t)))
        for r in case.lines.itertuples():
            overload, intact = (
                m.addVar(ub=0 if isnan(r.overload_price) else None),
                states[0][1].get(r.Index, 0.0),
            )
            s.costs.append(dt * blank(r.overload_price, 0) * overload)
            s.note("lines", t, line=r.Index, flow=intact, overload=overload)
            for column, flow in states:
                if r.Index in flow:
                    limit = blank(s.at("lines", r, column, t), blank(s.at("lines", r, "capacity", t), FAR))
                    for sign in (1, -1):
                        m.addCons(sign * flow[r.Index] <= min(limit, s.available("lines", r, t)) + overload)
            if r.Index in states[0][1]:
                s.square(intact, dt * case.loss_price * r.resistance / case.base_mva)


def _reserves(s):
    def given(name, t):
        below = [other for other, product in s.products.items() if product["counts_toward"] == name]
        return quicksum(s.given[name, t]) + quicksum(given(other, t) for other in below)

    for name, product in s.products.items():
        for t in s.periods:
            shortfall = s.m.addVar(ub=0 if isnan(product["shortfall_price"]) else None)
            s.m.addCons(given(name, t) + shortfall >= s.case.reserves[name][t])
            s.costs.append(s.dt * blank(product["shortfall_price"], 0) * shortfall)
            s.note("shortfalls", t, product=name, shortfall=shortfall)


def plain_optimum(model):
    """What a plain Pyomo solve makes of a model, on a clone. None if it is infeasible."""
    model = model.clone()
    results = pyo.SolverFactory("scip_direct").solve(
        model, load_solutions=False, options=SCIP_OPTIONS | {"limits/gap": 1e-7}
    )
    if results.solver.termination_condition == pyo.TerminationCondition.infeasible:
        return None
    ends = results.problem.lower_bound, results.problem.upper_bound
    assert ends[1] - ends[0] <= 5e-3 * (1 + abs(ends[1])), "SCIP has not proved its own answer"
    return ends[next(model.component_data_objects(pyo.Objective, active=True)).is_minimizing()]
