"""Lines and transformers."""

import numpy as np
import pandas as pd

from guc_pyomo.interop.parts import CaseParts, variable
from guc_pyomo.interop.pypsa.ac import BASE_MVA, pi_model
from guc_pyomo.interop.pypsa.assets import Assets
from guc_pyomo.interop.pypsa.units import Outputs


def add_lines(parts: CaseParts, buses: Assets, lines: Assets, transformers: Assets) -> dict[str, Outputs]:
    """A transformer is a line, and is renamed only if a line has its name."""
    is_free = transformers.numbers("phase_shift_min") < transformers.numbers("phase_shift_max")
    transformers.refuse(is_free, "phase_shift_min: a phase shift that is optimised cannot be modelled")
    shift = transformers.fixed("phase_shift")
    for_lines, for_transformers = np.split(_reactances(buses, lines, transformers), [len(lines.names)])
    of_lines = _passive(lines, for_lines, np.zeros(len(lines.names)), lines.texts("carrier") == "AC")
    of_transformers = _passive(transformers, for_transformers, shift, np.ones(len(shift), dtype=bool))
    outputs = {}
    for kind, branches, columns in (
        ("lines", lines, of_lines),
        ("transformers", transformers, of_transformers),
    ):
        columns |= pi_model(branches, columns["reactance"], columns["resistance"])
        names = parts.add("lines", branches, columns, suffix="transformer")
        flows = {
            asset: variable("lines", "flow", name) for asset, name in zip(branches.names, names, strict=True)
        }
        outputs[kind] = {"p0": flows, "p1": {asset: flow * -1.0 for asset, flow in flows.items()}}
    return outputs


def _is_radial(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """[branch]: whether it lies on no loop."""
    import networkx  # PyPSA needs it too

    ends = list(zip(start.tolist(), end.tolist(), strict=True))
    bridges = set(map(frozenset, networkx.bridges(networkx.MultiGraph(ends))))
    return np.array([frozenset(pair) in bridges for pair in ends], dtype=bool)


def _reactances(buses: Assets, lines: Assets, transformers: Assets) -> np.ndarray:
    """What shares out the flows, for the lines and then the transformers.

    PyPSA gives an island the carrier of its first bus. If that is not AC, it uses the resistances.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    both = (lines, transformers)
    count = len(buses.names)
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
    is_zero = reactance == 0
    in_mesh = ~_is_radial(start, end) if is_zero.any() else False
    for branches, refused in zip(both, np.split(is_zero & in_mesh, [len(lines.names)]), strict=True):
        branches.refuse(
            refused, "a branch on a loop needs an x other than 0, or an r if its buses' carrier is not AC"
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
