"""From a schedule's columns to the tables of a result."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from pyomo.core import value

from guc_pyomo.components.thermal.dp import ON, POWER, RESERVE_DOWN, RESERVE_UP
from guc_pyomo.problem.problem import Problem


def long_table(periods: int, key: str, names: Sequence[str], **columns: Any) -> pd.DataFrame:
    """One row for each period and name, from values given name after name."""
    index = {
        "period": np.repeat(np.arange(1, periods + 1), len(names)),
        key: np.tile(np.array(names, object), periods),
    }
    return pd.DataFrame(index | {name: np.reshape(v, (-1, periods)).T.ravel() for name, v in columns.items()})


def _tidy(values: np.ndarray) -> np.ndarray:
    """Without the solvers' noise in the last digits."""
    return np.round(values, 9) + 0.0


def schedule_tables(problem: Problem, x: np.ndarray, duals: np.ndarray | None = None) -> dict[str, Any]:
    model, case, periods = problem.model, problem.case, problem.periods

    def of_blocks(family: str, names: Sequence[str], variable: str) -> np.ndarray:
        variables = [v for name in names for v in model.component(family)[name].component(variable).values()]
        return _tidy(problem.values(x, variables))

    def of_network(variable: str) -> np.ndarray:
        return _tidy(problem.values(x, list(model.network.component(variable).values())))

    series = _tidy(problem.series(x))
    plants, renewables, buses = list(case.reservoirs.index), list(case.renewables.index), case.bus_names
    hydro = {
        name: of_blocks("hydro", plants, name) for name in ("volume", "discharge", "spill", "pump", "power")
    }
    load = [value(model.network.load[bus, t]) for bus in buses for t in model.periods]
    return {
        "thermal": long_table(
            periods,
            "unit",
            [unit.name for unit in problem.units],
            on=(series[:, ON] > 1e-6).astype(int),  # a modeler may have relaxed it to a share
            power=series[:, POWER],
            reserve_up=series[:, RESERVE_UP],
            reserve_down=series[:, RESERVE_DOWN],
        ),
        "renewables": long_table(
            periods, "unit", renewables, power=of_blocks("renewable", renewables, "power")
        ),
        "hydro": long_table(periods, "reservoir", plants, **hydro),
        "lines": long_table(periods, "line", list(case.lines.index), flow=of_network("flow")),
        "buses": long_table(
            periods,
            "bus",
            buses,
            load=np.array(load, dtype=float),
            shed=np.zeros(len(load)) if case.shed_price is None else of_network("shed"),
            price=bus_prices(problem, duals),
        ),
    }


def rows_of(block: Any, name: str, keys: Sequence[Any]) -> list[Any]:
    """A built constraint's rows, with None for any that the modeler removed."""
    constraint = block.component(name)
    return [constraint[key] if constraint is not None and key in constraint else None for key in keys]


def bus_prices(problem: Problem, duals: np.ndarray | None) -> np.ndarray:
    model = problem.model
    keys = [(bus, t) for bus in problem.case.bus_names for t in model.periods]
    return problem.duals(duals, rows_of(model.network, "balance", keys)) / problem.case.period_hours


def limits_table(problem: Problem) -> pd.DataFrame:
    """What the pictures draw the schedule against."""
    case, model = problem.case, problem.model
    rows: list[tuple[Any, ...]] = [("thermal", unit.name, unit.p_min, unit.p_max) for unit in problem.units]
    rows += [("line", line, *model.network.flow[line, 1].bounds) for line in case.lines.index]
    rows += [("reservoir", name, *model.hydro[name].volume[1].bounds) for name in case.reservoirs.index]
    return pd.DataFrame(rows, columns=["kind", "name", "lower", "upper"]).astype(
        {"lower": float, "upper": float}
    )
