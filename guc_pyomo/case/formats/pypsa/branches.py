"""Lines, transformers and links."""

import re

import numpy as np

from ..drafting import Devices, Tables
from .assets import Assets

BASE_MVA = 100.0
"""Ours. PyPSA's per-unit values are on 1 MVA."""


def add_lines(tables: Tables, buses: Assets, lines: Assets, transformers: Assets) -> None:
    """A transformer is a line, and is renamed only if a line has its name."""
    is_free = transformers.numbers("phase_shift_min") < transformers.numbers("phase_shift_max")
    transformers.refuse(is_free, "phase_shift_min: a phase shift that is optimised cannot be modelled")
    direct = buses.static.index[buses.texts("carrier") == "DC"]
    of_lines = _passive(lines, np.zeros(len(lines.names)), lines.static["bus0"].isin(direct).to_numpy())
    shift = transformers.fixed("phase_shift")
    of_transformers = _passive(transformers, shift, np.zeros(len(shift), dtype=bool))
    taken = set(lines.names)
    names = [*lines.names, *(f"{name} transformer" if name in taken else name for name in transformers.names)]
    columns = {key: np.concatenate([of_lines[key], of_transformers[key]]) for key in of_lines}
    tables.devices("lines", Devices(tables.draft, f"{lines.source} and transformers", names), columns)


def _passive(branches: Assets, shift: np.ndarray, is_dc: np.ndarray) -> dict[str, np.ndarray]:
    """Resistances share out the flow of a DC grid. A limit of angle is one of flow, if there is no shift."""
    resistance = branches.numbers("r_pu_eff")
    reactance = np.where(is_dc, resistance, branches.numbers("x_pu_eff"))
    with np.errstate(divide="ignore", invalid="ignore"):
        capacity = np.nan_to_num(
            branches.numbers("s_nom")[:, None] * branches.series("s_max_pu"), posinf=np.inf
        )
        angle = np.where(is_dc, np.inf, branches.numbers("v_ang_max"))
        by_angle = np.radians(angle - np.abs(shift)) / np.abs(reactance)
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


def add_links(tables: Tables, links: Assets) -> None:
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
