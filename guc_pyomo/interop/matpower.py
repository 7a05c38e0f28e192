"""A day's case from a MATPOWER file, which holds a network at one moment."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from guc_pyomo.case.assemble import Draft
from guc_pyomo.case.schema import schemas
from guc_pyomo.components.network.ac_columns import UNLIMITED
from guc_pyomo.interop.matpower_file import parse_matpower
from guc_pyomo.tables import limits
from guc_pyomo.tables.errors import CaseError
from guc_pyomo.tables.sheet import from_frame

# An invented working day, hour by hour, as a share of its peak.
_MORNING = (0.68, 0.64, 0.62, 0.61, 0.62, 0.66, 0.75, 0.85, 0.91, 0.93, 0.94, 0.94)
_EVENING = (0.92, 0.91, 0.90, 0.91, 0.94, 0.98, 1.00, 0.98, 0.94, 0.88, 0.80, 0.73)

# The columns that we read, counted from 0.
_BUS = {"id": 0, "type": 1, "load": 2, "shunt": 4}
_GEN = {"bus": 0, "status": 7, "p_max": 8, "p_min": 9}
_BRANCH = {"from": 0, "to": 1, "r": 2, "x": 3, "rating": 5, "tap": 8, "shift": 9, "status": 10}
_DC_LINE = {"from": 0, "to": 1, "status": 2, "p_min": 9, "p_max": 10, "loss0": 15, "loss1": 16}
_RAMP_30 = 18
# Those that only an AC dispatch reads. A row may end before them.
_AC_BUS = {"reactive_load": 3, "susceptance": 5, "v_max": 11, "v_min": 12}
_AC_GEN = {"q_max": 3, "q_min": 4}
_AC_BRANCH = {"charging": 4, "angle_min": 11, "angle_max": 12}
_AC_DC_LINE = {"from_q_min": 11, "from_q_max": 12, "to_q_min": 13, "to_q_max": 14}
_ISOLATED = 4
_PIECEWISE = 1
_POLYNOMIAL = 2
_TINY_REACTANCE = 1e-6
_UNLIMITED = 1e6  # MW, for a DC line whose limit is Inf

Note = Callable[[Any, str], None]


def draft_matpower(
    path: Path, load_shape: Sequence[float] | np.ndarray | pd.Series | None, period_hours: float
) -> Draft:
    draft = Draft(settings_source=path.name)
    matrices, base_mva = parse_matpower(path, draft.found)
    draft.settings = {"name": path.stem, "base_mva": base_mva, "period_hours": period_hours}

    def note(count: Any, what: str) -> None:
        if count := int(np.sum(count)):
            draft.found.warn(path.name, what.format(count))

    shape = _shape(load_shape, period_hours)
    note(load_shape is None, "has the load of one moment, which is taken as the peak of an invented day")
    bus = _columns(path, matrices, "bus", _BUS, _AC_BUS)
    isolated = bus.loc[bus["type"] == _ISOLATED, "id"]
    bus = bus[bus["type"] != _ISOLATED]
    with np.errstate(all="ignore"):  # what is not finite is refused with the rest of the case
        gen = _generators(path, matrices, isolated, note)
        is_condenser = (gen["p_max"] == 0) & (gen["p_min"] == 0)
        thermal, curves, drawn = _units(path, gen[~is_condenser], matrices["gencost"], note)
        dc = _columns(path, {"dcline": []} | matrices, "dcline", _DC_LINE, _AC_DC_LINE)
        dc = _in_service(dc, isolated)
        links, lost = _links(dc, note)
        limits.hold(path.name, "periods x buses", len(shape) * len(bus), limits.CELLS)
        constant = bus["shunt"] + bus["id"].map(drawn).fillna(0) + bus["id"].map(lost).fillna(0)
        load = pd.DataFrame(np.outer(shape, bus["load"]) + constant.to_numpy(), columns=bus["id"])
        buses = _buses(bus, constant - bus["shunt"], gen[is_condenser], dc)
        lines = _lines(_in_service(_columns(path, matrices, "branch", _BRANCH, _AC_BRANCH), isolated), note)
        could_bind = _angles_could_bind(lines, base_mva)
    note(
        could_bind, "angle limits that could bind before the rating count only in an AC dispatch ({} of them)"
    )
    tables = {
        "load": ("bus", load),
        "buses": ("bus", buses),
        "thermal": ("gen", thermal),
        "cost_curves": ("gencost", curves),
        "lines": ("branch", lines),
        "links": ("dcline", links),
    }
    for table, (matrix, frame) in tables.items():
        sheet = draft.sheets[table] = from_frame(
            schemas()[table], f"{path.name}, {matrix}", frame.reset_index(drop=True)
        )
        if table != "load":
            sheet.rows = frame.index.tolist()
    return draft


def _shape(load_shape: Any, period_hours: float) -> np.ndarray:
    if load_shape is None:
        if not 0.01 <= period_hours <= 24:
            raise CaseError(f"period_hours: {period_hours} does not divide a day; give a load_shape")
        return np.interp(np.arange(0, 24 - 1e-9, period_hours), range(24), _MORNING + _EVENING, period=24)
    try:
        shape = np.asarray(load_shape, dtype=float)
    except (TypeError, ValueError):
        shape = np.empty(0)
    if shape.ndim != 1 or not len(shape) or not np.isfinite(shape).all():
        raise CaseError("load_shape: must be a list of finite numbers, one for each period")
    return shape


def _columns(
    path: Path,
    matrices: dict[str, list[list[float]]],
    name: str,
    columns: dict[str, int],
    optional: dict[str, int],
) -> pd.DataFrame:
    """The columns that we read, indexed by the row's number."""
    width = max(columns.values()) + 1
    rows = matrices[name]
    for i, row in enumerate(rows, 1):
        if len(row) < width:
            raise CaseError(f"{path.name}, {name}, row {i}: has {len(row)} columns, but needs {width}")
    cells = {
        key: np.array([row[j] if j < len(row) else np.nan for row in rows], dtype=float)
        for key, j in (columns | optional).items()
    }
    return pd.DataFrame(cells, pd.RangeIndex(1, len(rows) + 1))


def _in_service(branch: pd.DataFrame, isolated: pd.Series) -> pd.DataFrame:
    return branch[(branch["status"] > 0) & ~branch["from"].isin(isolated) & ~branch["to"].isin(isolated)]


def _buses(
    bus: pd.DataFrame, constant: pd.Series, condensers: pd.DataFrame, dc: pd.DataFrame
) -> pd.DataFrame:
    """Return the buses' data for an AC dispatch. `constant` is the part of the load that draws no MVAr.

    A load keeps its power factor through the day. Condensers and converters become a bus's reactive range.
    """
    per_mw = (bus["reactive_load"] / bus["load"]).where(bus["load"] != 0, 0.0)
    buses = {
        "name": bus["id"],
        "v_min": bus["v_min"],
        "v_max": bus["v_max"].clip(upper=UNLIMITED),
        "reactive_load": bus["reactive_load"].where(bus["load"] == 0, 0.0) - per_mw * constant,
        "reactive_per_mw": per_mw,
        "shunt_susceptance": bus["susceptance"],
        "shunt_conductance": bus["shunt"],
    }
    for end in ("q_min", "q_max"):
        sources = [condensers.set_index("bus")[end]]
        sources += [dc.set_index(side)[f"{side}_{end}"] for side in ("from", "to")]
        totals = pd.concat(sources).groupby(level=0).sum().clip(-UNLIMITED, UNLIMITED)
        buses[end] = bus["id"].map(totals).fillna(0)
    return pd.DataFrame(buses)


def _lines(branch: pd.DataFrame, note: Note) -> pd.DataFrame:
    """A pair of zeros is no limit on the angle, nor is 360 degrees."""
    note(branch["x"] == 0, f"reactances of 0 are taken as {_TINY_REACTANCE:g} p.u. ({{}} of them)")
    note(branch["r"] < 0, "negative resistances are taken as 0, except in an AC dispatch ({} of them)")
    tap = branch["tap"].replace(0, 1)
    has_limits = (branch["angle_min"].fillna(0) != 0) | (branch["angle_max"].fillna(0) != 0)
    return pd.DataFrame(
        {
            "name": [f"L{row}" for row in branch.index],
            "from_bus": branch["from"],
            "to_bus": branch["to"],
            "reactance": branch["x"].replace(0, _TINY_REACTANCE) * tap,
            "resistance": branch["r"].clip(lower=0),
            "capacity": branch["rating"].replace([0, np.inf], np.nan),
            "phase_shift": branch["shift"],
            "charging": branch["charging"],
            "tap": tap,
            "angle_min": branch["angle_min"].where(has_limits & (branch["angle_min"] > -360)),
            "angle_max": branch["angle_max"].where(has_limits & (branch["angle_max"] < 360)),
            "ac_resistance": branch["r"].where(branch["r"] < 0),
        }
    )


def _angles_could_bind(lines: pd.DataFrame, base_mva: float) -> pd.Series:
    swing = np.degrees(lines["capacity"].fillna(np.inf) * lines["reactance"].abs() / base_mva)
    shift = lines["phase_shift"]
    return (shift - swing < lines["angle_min"]) | (shift + swing > lines["angle_max"])


def _links(dc: pd.DataFrame, note: Note) -> tuple[pd.DataFrame, pd.Series]:
    """The links, and by bus the MW that they lose whatever their flow."""
    low, high = (dc[end].clip(-_UNLIMITED, _UNLIMITED) for end in ("p_min", "p_max"))
    names = pd.Series([f"DC{row}" for row in dc.index], index=dc.index, dtype=str)
    links = pd.DataFrame({"name": names, "from_bus": dc["from"], "to_bus": dc["to"]})
    links = links.assign(flow_min=low, flow_max=high, efficiency=1 - dc["loss1"])
    two_way = (dc["loss1"] != 0) & (low < 0)
    note(two_way, "a DC line with losses that may run backwards becomes a link each way ({} of them)")
    back = links.assign(name=names + " back", from_bus=dc["to"], to_bus=dc["from"])
    back = back.assign(flow_min=(-high).clip(lower=0), flow_max=-low)[two_way]
    links.loc[two_way, ["flow_min", "flow_max"]] = links.loc[two_way, ["flow_min", "flow_max"]].clip(lower=0)
    return pd.concat([links, back]), dc.groupby("to")["loss0"].sum()


def _generators(
    path: Path, matrices: dict[str, list[list[float]]], isolated: pd.Series, note: Note
) -> pd.DataFrame:
    """Return the generators that are in service."""
    gen = _columns(path, matrices, "gen", _GEN, _AC_GEN)
    costs = matrices["gencost"]
    if len(costs) < len(gen):
        raise CaseError(f"{path.name}, gencost: has {len(costs)} rows, but gen has {len(gen)}")
    # A second set of rows holds the costs of reactive power.
    note(len(costs) not in (len(gen), 2 * len(gen)), "the rows of gencost past those of gen were not read")
    gen["ramp"] = [2 * row[_RAMP_30] if len(row) > _RAMP_30 else 0.0 for row in matrices["gen"]]
    gen[list(_AC_GEN)] = gen[list(_AC_GEN)].clip(-UNLIMITED, UNLIMITED)
    of_reactive = costs[len(gen) :] if len(costs) == 2 * len(gen) else []
    note([any(row[4:]) for row in of_reactive], "the costs of reactive power were not read ({} of them)")
    return gen[(gen["status"] > 0) & ~gen["bus"].isin(isolated)]


def _units(
    path: Path, gen: pd.DataFrame, costs: list[list[float]], note: Note
) -> tuple[pd.DataFrame, pd.DataFrame, pd.Series]:
    """Thermal, cost_curves, and the MW by bus that shifting negative outputs adds to the load."""
    gen = gen.assign(drawn=(-gen["p_min"]).clip(lower=0))
    note(
        len(gen) > 0, "has no minimum times or initial states: each unit is on before period 1, and may stop"
    )
    note(
        gen["drawn"] > 0,
        "a generator with a negative Pmin becomes a load of -Pmin and a must-run unit from 0 to Pmax - Pmin, "
        "at the same cost ({} of them)",
    )
    units = {}
    points = []
    for row, unit in zip(gen.index, gen.to_dict("records"), strict=True):
        name = f"G{row}"
        drawn = unit["drawn"]
        ramp = unit["ramp"] if 0 < unit["ramp"] < np.inf else np.nan
        cost, curve = _cost(costs[row - 1], unit["p_min"], unit["p_max"], f"{path.name}, gencost, row {row}")
        units[row] = {
            "name": name,
            "bus": unit["bus"],
            "p_min": unit["p_min"] + drawn,
            "p_max": unit["p_max"] + drawn,
            "q_min": unit["q_min"],
            "q_max": unit["q_max"],
        }
        units[row] |= cost | {"initial_hours": 24, "ramp_up": ramp, "ramp_down": ramp, "must_run": drawn > 0}
        points += [(row, name, power + drawn, value) for power, value in curve]
    curves = pd.DataFrame(points, columns=["row", "unit", "power", "cost"]).set_index("row")
    return pd.DataFrame.from_dict(units, orient="index"), curves, gen.groupby("bus")["drawn"].sum()


def _cost(
    row: list[float], p_min: float, p_max: float, where: str
) -> tuple[dict[str, float], list[tuple[float, float]]]:
    """A unit's cost columns, for an output shifted to start at 0 or above, and its unshifted curve."""
    if len(row) < 4 or row[0] not in (_PIECEWISE, _POLYNOMIAL) or row[3] not in range(len(row)):
        raise CaseError(
            f"{where}: must be a model (1 or 2), start-up and shut-down costs, a count and the values"
        )
    count = int(row[3]) * (2 if row[0] == _PIECEWISE else 1)
    values = np.array(row[4 : 4 + count])
    if len(values) < count or not np.isfinite(values).all():
        raise CaseError(f"{where}: needs {count} finite values after the count")
    cost = {"startup_cost": row[1], "shutdown_cost": row[2]}
    if row[0] == _POLYNOMIAL:
        if values[:-3].any():
            raise CaseError(f"{where}: a cost of degree above 2 cannot be represented")
        a, b, c = np.concatenate([np.zeros(3), values])[-3:]
        shift = min(p_min, 0)
        return cost | {
            "cost_quadratic": a,
            "cost_linear": b + 2 * a * shift,
            "cost_fixed": c + (b + a * shift) * shift,
        }, []
    x = values[::2]
    y = values[1::2]
    curve = list(zip(x, y, strict=True))
    if len(x) > 1:  # MATPOWER continues the first and last segments
        if p_min < x[0]:
            curve[0] = (p_min, y[0] + (y[1] - y[0]) / (x[1] - x[0]) * (p_min - x[0]))
        if p_max > x[-1]:
            curve[-1] = (p_max, y[-1] + (y[-1] - y[-2]) / (x[-1] - x[-2]) * (p_max - x[-1]))
    return cost, curve
