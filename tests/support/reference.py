"""The global optimum by SCIP, from a plain statement of the case format that shares no code."""

from itertools import pairwise
from math import ceil, floor, inf, isnan

import numpy as np
import pyomo.environ as pyo
from pyscipopt import Model, quicksum


def blank(value, default):
    return default if isnan(value) else value


def optimum(case):
    """None if the case is infeasible."""
    m = Model()
    m.hideOutput()
    m.setParams({"limits/gap": 1e-5, "limits/nodes": 20_000})
    periods, dt = range(1, case.n_periods + 1), case.period_hours
    supply = {(bus, t): [] for bus in case.bus_names for t in periods}
    up, down, costs = {t: [] for t in periods}, {t: [] for t in periods}, []

    def at(row):
        return row.bus if case.has_network else "system"

    for row in case.thermal.itertuples():
        for t, (power, reserve_up, reserve_down) in _unit(m, case, row, costs).items():
            supply[at(row), t].append(power)
            up[t].append(reserve_up)
            down[t].append(reserve_down)
    for row in case.renewables.itertuples():
        for t in periods:
            power = m.addVar(lb=case.renewable_min[row.Index][t], ub=case.renewable_max[row.Index][t])
            supply[at(row), t].append(power)
            costs.append(dt * row.cost * power)
    for row, t, power, pump in _hydro(m, case, costs):
        supply[at(row), t].append(power - row.pump_power * pump)
        up[t].append(row.p_max - power)
        down[t].append(power)
    angle = {key: m.addVar(lb=None) for key in supply}
    for row in case.lines.itertuples():
        for t in periods:
            flow = m.addVar(lb=-blank(row.capacity, 1e4), ub=blank(row.capacity, 1e4))
            m.addCons(row.reactance * flow == angle[row.from_bus, t] - angle[row.to_bus, t])
            supply[row.from_bus, t].append(-flow)
            supply[row.to_bus, t].append(flow)
            costs.append(_square(m, flow, dt * case.loss_price * row.resistance / case.base_mva))
    for (bus, t), parts in supply.items():
        load = case.bus_load[bus][t]
        shed = m.addVar(ub=0 if case.shed_price is None else load)
        m.addCons(quicksum(parts) + shed == load)
        costs.append(dt * (case.shed_price or 0) * shed)
    for t in periods:
        m.addCons(quicksum(up[t]) >= case.reserves["up"][t])
        m.addCons(quicksum(down[t]) >= case.reserves["down"][t])
    m.setObjective(quicksum(costs))
    m.optimize()
    if m.getStatus() == "infeasible":
        return None
    assert m.getGap() < 5e-3, "SCIP has not proved its own answer"
    return m.getObjVal()


def _square(m, x, weight):
    cost = m.addVar()
    if weight:
        m.addCons(cost >= weight * x * x)
    return cost


def _unit(m, case, row, costs):
    dt, last, big = case.period_hours, case.n_periods, 2 * row.p_max + 1
    hours = blank(row.initial_hours, -inf)
    ramp_up, ramp_down = blank(row.ramp_up, inf) * dt, blank(row.ramp_down, inf) * dt
    first_limit = min(big, blank(row.startup_limit, row.p_min + ramp_up))
    last_limit = min(big, blank(row.shutdown_limit, row.p_min + ramp_down))
    curve = case.cost_curves[case.cost_curves["unit"] == row.Index][["power", "cost"]].to_numpy()
    tiers = case.startup_costs[case.startup_costs["unit"] == row.Index][["hours_off", "cost"]].to_numpy()
    on = {0: int(hours > 0)} | {t: m.addVar(vtype="B") for t in range(1, last + 1)}
    power, result = {0: row.initial_power if hours > 0 else np.nan}, {}
    for t in range(1, last + 1):
        p = power[t] = m.addVar(ub=row.p_max)
        up, down = (
            m.addVar(ub=blank(row.reserve_up_max, None)),
            m.addVar(ub=blank(row.reserve_down_max, None)),
        )
        result[t] = p, up, down
        m.addCons(p + up <= row.p_max * on[t])
        m.addCons(p - down >= row.p_min * on[t])
        m.addCons(p + up <= first_limit + big * on[t - 1])
        if t < last:
            m.addCons(p + up <= last_limit + big * on[t + 1])
        if t == 1 and power[0] > last_limit:
            m.addCons(on[1] == 1)
        if t > 1 or not isnan(power[0]):
            apart = big * (2 - on[t] - on[t - 1])
            m.addCons(p + up * isnan(row.reserve_up_max) - power[t - 1] <= min(big, ramp_up) + apart)
            m.addCons(power[t - 1] - p + down * isnan(row.reserve_down_max) <= min(big, ramp_down) + apart)
        for k in range(t + 1, last + 1):
            if (k - t) * dt < row.min_up:
                m.addCons(on[k] >= on[t] - on[t - 1])
            if (k - t) * dt < row.min_down:
                m.addCons(1 - on[k] >= on[t - 1] - on[t])
        if abs(hours) + (t - 1) * dt < (row.min_up if hours > 0 else row.min_down):
            m.addCons(on[t] == on[0])
        elif row.must_run:
            m.addCons(on[t] == 1)

        fuel, starting, stopping = m.addVar(lb=None if len(curve) else 0), m.addVar(), m.addVar()
        for (x0, y0), (x1, y1) in pairwise(curve):
            m.addCons(fuel >= y0 * on[t] + (y1 - y0) / (x1 - x0) * (p - x0 * on[t]))
        m.addCons(stopping >= row.shutdown_cost * (on[t - 1] - on[t]))
        m.addCons(starting >= (tiers[0, 1] if len(tiers) else row.startup_cost) * (on[t] - on[t - 1]))
        for hours_off, cost in tiers:
            back = max(1, ceil(hours_off / dt))
            if back <= t - 1 or (hours < 0 and (t - 1) * dt - hours >= hours_off):
                m.addCons(starting >= cost * (on[t] - quicksum(on[k] for k in range(max(0, t - back), t))))
        costs += [dt * (row.cost_fixed * on[t] + row.cost_linear * p + fuel), starting, stopping]
        costs.append(_square(m, p, dt * row.cost_quadratic))
    return result


def _hydro(m, case, costs):
    dt, periods, rows = case.period_hours, range(1, case.n_periods + 1), list(case.reservoirs.itertuples())
    d = {(r.Index, t): m.addVar(lb=r.discharge_min, ub=r.discharge_max) for r in rows for t in periods}
    s = {(r.Index, t): m.addVar(ub=blank(r.spill_max, None)) for r in rows for t in periods}
    pump = {(r.Index, t): m.addVar(ub=r.pump_max) for r in rows for t in periods}
    for r in rows:
        name, before = r.Index, r.volume_initial
        for t in periods:
            net = case.inflows[name][t] + pump[name, t] - d[name, t] - s[name, t]
            for above in (a for a in rows if a.downstream == name):
                lag = floor(above.delay / dt)
                for k, share in (
                    (t - lag, 1 + lag - above.delay / dt),
                    (t - lag - 1, above.delay / dt - lag),
                ):
                    net += share * (d[above.Index, k] + s[above.Index, k] if k > 0 else above.initial_release)
                net -= pump[above.Index, t]
            volume, mean = (m.addVar(lb=r.volume_min, ub=r.volume_max) for _ in range(2))
            m.addCons((volume - before) / (0.0036 * dt) == net)
            m.addCons(2 * mean == volume + before)
            power, before = m.addVar(ub=r.p_max), volume
            m.addCons(power == _production(case, r, d[name, t], mean, s[name, t]))
            yield r, t, power, pump[name, t]
        m.addCons(before >= blank(r.volume_final, r.volume_initial if isnan(r.water_value) else r.volume_min))
        costs.append(blank(r.water_value, 0) * (r.volume_initial - before))


def _production(case, r, d, v, s):
    terms = case.production[case.production["reservoir"] == r.Index]
    curves = case.head_curves[case.head_curves["reservoir"] == r.Index].set_index("curve")
    if len(terms):
        return quicksum(
            x.coefficient
            * d ** int(x.discharge_exponent)
            * v ** int(x.volume_exponent)
            * s ** int(x.spill_exponent)
            for x in terms.itertuples()
        )
    if not len(curves):
        return r.productivity * d

    def level(curve, x):
        return quicksum(c * x**n for n in range(5) if (c := curves.loc[curve, f"c{n}"]))

    return r.productivity * d * (level("forebay", v) - level("tailrace", d + s) - r.head_loss)


def plain_optimum(model):
    """What a plain Pyomo solve makes of a model, on a clone. None if it is infeasible."""
    model = model.clone()
    results = pyo.SolverFactory("scip_direct").solve(
        model, load_solutions=False, options={"limits/gap": 1e-7}
    )
    if results.solver.termination_condition == pyo.TerminationCondition.infeasible:
        return None
    return results.problem.upper_bound
