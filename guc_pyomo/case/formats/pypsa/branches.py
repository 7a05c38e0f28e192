"""Lines, transformers and links."""

import re

import numpy as np
import pandas as pd

from ..drafting import Devices, TableBuilder
from .assets import Assets

BASE_MVA = 100.0
"""Ours. PyPSA's per-unit values are on 1 MVA."""


def add_lines(tables: TableBuilder, buses: Assets, lines: Assets, transformers: Assets) -> None:
    """A transformer is a line, and is renamed only if a line has its name."""
    is_free = transformers.numbers("phase_shift_min") < transformers.numbers("phase_shift_max")
    transformers.refuse(is_free, "phase_shift_min: a phase shift that is optimised cannot be modelled")
    shift = transformers.fixed("phase_shift")
    for_lines, for_transformers = np.split(_reactances(buses, lines, transformers), [len(lines.names)])
    of_lines = _passive(lines, for_lines, np.zeros(len(lines.names)), lines.texts("carrier") == "AC")
    of_transformers = _passive(transformers, for_transformers, shift, np.ones(len(shift), dtype=bool))
    taken = set(lines.names)
    names = [*lines.names, *(f"{name} transformer" if name in taken else name for name in transformers.names)]
    columns = {key: np.concatenate([of_lines[key], of_transformers[key]]) for key in of_lines}
    tables.devices("lines", Devices(tables.draft, f"{lines.source} and transformers", names), columns)


def _reactances(buses: Assets, lines: Assets, transformers: Assets) -> np.ndarray:
    """What shares out the flows, for the lines and then the transformers.

    PyPSA gives an island the carrier of its first bus. If that is not AC, it uses the resistances.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    both, count = (lines, transformers), len(buses.names)
    start, end = (
        pd.Index(buses.names).get_indexer(
            pd.Index(np.concatenate([branches.texts(side) for branches in both]))
        )
        for side in ("bus0", "bus1")
    )
    graph = coo_array((np.ones(len(start)), (start, end)), shape=(count, count))
    _, island = connected_components(graph, directed=False)
    _, first_bus, size = np.unique(island, return_index=True, return_counts=True)
    has_loop = np.bincount(island[start], minlength=len(size)) >= size
    carrier = buses.texts("carrier")[first_bus]
    buses.warn(
        (has_loop & (carrier != "AC") & (carrier != "DC"))[island],
        "the carrier is neither AC nor DC, so flows follow the resistances, as in PyPSA",
    )
    x, r = (np.concatenate([branches.numbers(f"{part}_pu_eff") for branches in both]) for part in "xr")
    reactance = np.where(carrier[island[start]] == "AC", x, r)
    is_zero, in_mesh = reactance == 0, has_loop[island[start]]
    for branches, refused in zip(both, np.split(is_zero & in_mesh, [len(lines.names)]), strict=True):
        branches.refuse(
            refused, "a meshed grid needs an x other than 0, or an r if its buses' carrier is not AC"
        )
    # Without a loop, the flows do not depend on it.
    return np.where(is_zero, np.where(x == 0, 1 / BASE_MVA, x), reactance)


def _passive(
    branches: Assets, reactance: np.ndarray, shift: np.ndarray, has_angle_limit: np.ndarray
) -> dict[str, np.ndarray]:
    """A limit of angle is one of flow, if there is no shift."""
    resistance = branches.numbers("r_pu_eff")
    with np.errstate(divide="ignore", invalid="ignore"):
        capacity = np.nan_to_num(
            branches.numbers("s_nom")[:, None] * branches.series("s_max_pu"), posinf=np.inf
        )
        angle = np.where(has_angle_limit, branches.numbers("v_ang_max"), np.inf)
        by_angle = np.radians(angle - np.abs(shift)) / np.abs(branches.numbers("x_pu_eff"))
    could_bind = by_angle < capacity.max(axis=1)
    branches.warn(
        could_bind & (shift != 0), "v_ang_max could bind, but is left out where there is a phase shift"
    )
    capacity = np.fmin(capacity, np.where(shift == 0, by_angle, np.inf)[:, None])
    return {
        "from_bus": branches.texts("bus0"),
        "to_bus": branches.texts("bus1"),
        "reactance": BASE_MVA * reactance,
        "resistance": BASE_MVA * np.maximum(resistance, 0),
        "capacity": np.where(np.isinf(capacity), np.nan, capacity),
        "phase_shift": shift,
    }


def add_links(tables: TableBuilder, links: Assets) -> None:
    """A two-way link with a cost becomes a link each way. As in PyPSA, a backward flow earns that cost."""
    links.only_default("committable", False, "the commitment of a link")
    links.only_default("marginal_cost_quadratic", 0, "a quadratic cost of a link")
    links.only_default("delay", 0, "a delay")
    for way in ("up", "down"):
        links.only_default(f"ramp_limit_{way}", np.nan, "a ramp limit of a link")
    for port in links.static.columns:
        if re.fullmatch(r"bus\d+", port) and port not in ("bus0", "bus1"):
            links.refuse(
                links.texts(port) != "", f"{port}: a link between more than two buses cannot be modelled"
            )
    size, efficiency, cost = links.nominal("p_nom"), links.fixed("efficiency"), links.cost("marginal_cost")
    low, high = links.limits(size * links.series("p_min_pu"), size * links.series("p_max_pu"), "p_set")
    links.refuse(
        links.switch_limit_could_bind(low, high),
        "ramp_limit_start_up or ramp_limit_shut_down gives a link a ramp limit, which cannot be modelled",
    )
    two_way = (low < 0).any(axis=1)
    links.refuse(efficiency > 1, "an efficiency above 1 cannot be modelled")
    links.refuse(
        two_way & (efficiency < 1), "a link with a loss would gain power backwards; give a link each way"
    )
    split = two_way & cost.any(axis=1)
    floor = np.where(split, 0, -np.inf)[:, None]
    ends = links.texts("bus0"), links.texts("bus1")
    forth_and_back = {
        "from_bus": ends,
        "to_bus": ends[::-1],
        "flow_min": (np.maximum(low, floor), np.maximum(-high, 0)),
        "flow_max": (np.maximum(high, floor), np.maximum(-low, 0)),
        "efficiency": (efficiency, efficiency),
        "cost": (cost, -cost),
        "category": (links.texts("carrier"),) * 2,
    }
    names = [*links.names, *(f"{links.names[i]} back" for i in np.flatnonzero(split).tolist())]
    columns = {key: np.concatenate([forth, back[split]]) for key, (forth, back) in forth_and_back.items()}
    tables.devices("links", Devices(tables.draft, links.source, names), columns)
