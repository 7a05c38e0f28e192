"""Links, as our links or, if they have commitment, ramps or a quadratic cost, as thermal units at bus1."""

import numpy as np

from guc_pyomo.interop.drafting import Devices, varies
from guc_pyomo.interop.parts import CaseParts, Sum, variable
from guc_pyomo.interop.pypsa.assets import Assets
from guc_pyomo.interop.pypsa.units import Outputs, add_units, needs_unit, power_limits


def add_links(parts: CaseParts, links: Assets) -> Outputs:
    """Whatever a link takes or gives at a bus, beyond what its device there does, follows from its flow."""
    efficiency = links.series("efficiency")
    is_unit = needs_unit(links)
    # The device delivers `scale` times the flow at bus1. A ramp limit needs that to be constant.
    is_usable = (efficiency > 0).all(axis=1) & ~(is_unit & links.has_ramp_limits() & varies(efficiency))
    scale = np.where(is_usable[:, None], efficiency, 1.0)
    outputs = add_units(parts, links.take(is_unit), scale[is_unit], {"bus": links.texts("bus1")[is_unit]})
    outputs["p"] |= _add_transfers(parts, links.take(~is_unit), scale[~is_unit])

    largest = np.abs(power_limits(links)).max(axis=(0, 2), initial=0) * links.largest_sizes()
    carried = {"0": np.where(is_unit, 0.0, -1.0)[:, None], "1": scale}
    for end in links.ends:
        port = end.removeprefix("bus")
        has_port = links.texts(end) != ""
        ported = links.take(has_port)
        gain = -np.ones_like(scale[has_port])
        gain = gain if port == "0" else ported.series("efficiency" + port * (port != "1"))
        rests = gain - (carried[port][has_port] if port in carried else 0.0)
        outputs[f"p{port}"] = {}
        for i, (name, bus, most) in enumerate(
            zip(ported.names, ported.texts(end), largest[has_port], strict=True)
        ):
            outputs[f"p{port}"][name] = outputs["p"][name] * -gain[i]
            parts.inject(bus, outputs["p"][name] * rests[i], np.abs(rests[i]).max() * most)
    return outputs


def _add_transfers(parts: CaseParts, links: Assets, efficiency: np.ndarray) -> dict[str, Sum]:
    """A two-way link with a cost or a loss becomes a link each way.

    As in PyPSA, a backward flow earns that cost, and gains what a forward flow would lose.
    """
    low, high = power_limits(links)
    cost = links.cost("marginal_cost")
    two_way = (low < 0).any(axis=1)
    is_lossy = (efficiency != 1).any(axis=1)
    links.warn(
        two_way & (efficiency < 1).any(axis=1),
        "as in PyPSA, a link with a loss gains power when it runs backwards; a link each way would not",
    )
    split = two_way & (is_lossy | cost.any(axis=1))
    floor = np.where(split, 0, -np.inf)[:, None]
    start = links.texts("bus0")
    end = links.texts("bus1")
    common = {"category": links.texts("carrier")}
    forward = {"from_bus": start, "to_bus": end, "efficiency": efficiency, "cost": cost}
    forward |= {"flow_min": np.maximum(low, floor), "flow_max": np.maximum(high, floor)}
    backward = {"from_bus": end, "to_bus": start, "efficiency": 1 / efficiency, "cost": -cost / efficiency}
    backward |= {"flow_min": efficiency * (-high).clip(0), "flow_max": efficiency * (-low).clip(0)}
    forth = parts.add("links", links, forward | common)
    returns = Devices(links.draft, links.source, [f"{name} back" for name in links.names])
    back = parts.add("links", returns, backward | common, split)
    return {
        name: variable("links", "flow", forth[i]) - variable("links", "flow", back[i]) * (1 / efficiency[i])
        for i, name in enumerate(links.names)
    }
