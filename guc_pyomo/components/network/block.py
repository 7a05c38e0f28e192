"""The DC transmission network: a balance at each bus, and Kirchhoff's voltage law round each loop."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from pyomo.core import Expression, Param, RangeSet, Set, Var
from pyomo.core.base.block import BlockData

from guc_pyomo.components.network.loops import short_loops
from guc_pyomo.components.thermal.from_case import given

if TYPE_CHECKING:
    from guc_pyomo.case import Case

Supply = Callable[[str, int], Sequence[Any]]


def add_network(
    block: BlockData, periods: RangeSet, case: "Case", supply: Supply = lambda bus, t: ()
) -> None:
    """`supply(bus, t)` lists the MW that devices feed in. More can be added to `injection[bus, t]`."""
    block.buses = Set(initialize=case.bus_names)
    block.lines = Set(initialize=list(case.lines.index))
    _add_lines(block, periods, case)
    load = {(bus, t): mw for bus, series in case.bus_load.items() for t, mw in series.items()}
    block.load = Param(block.buses, periods, initialize=load, mutable=True)
    block.injection = Expression(block.buses, periods, initialize=0)
    sheds = case.shed_price is not None
    block.shed = Var(
        block.buses if sheds else [],
        periods,
        bounds=lambda b, bus, t: (0, (b.load[bus, t] + abs(b.load[bus, t])) / 2),
    )
    arriving, leaving = defaultdict(list), defaultdict(list)
    for line, start, end in zip(case.lines.index, case.lines["from_bus"], case.lines["to_bus"], strict=True):
        leaving[start].append(line)
        arriving[end].append(line)

    @block.Constraint(block.buses, periods)
    def balance(b: BlockData, bus: str, t: int) -> Any:
        imports = sum(b.flow[line, t] for line in arriving[bus]) - sum(
            b.flow[line, t] for line in leaving[bus]
        )
        shed = b.shed[bus, t] if sheds else 0
        return sum(supply(bus, t)) + b.injection[bus, t] + imports + shed == b.load[bus, t]

    loss = case.period_hours * case.loss_price / case.base_mva * case.lines["resistance"]

    @block.Expression()
    def cost(b: BlockData) -> Any:
        losses = sum(price * b.flow[line, t] ** 2 for line, price in loss.items() if price for t in periods)
        return losses + case.period_hours * (case.shed_price or 0) * sum(b.shed.values())


def _add_lines(block: BlockData, periods: RangeSet, case: "Case") -> None:
    lines = case.lines
    limited = {line: mw for line, mw in lines["capacity"].items() if given(mw, None) is not None}
    block.capacity = Param(list(limited), initialize=limited, mutable=True)
    block.flow = Var(
        block.lines,
        periods,
        bounds=lambda b, line, t: (-b.capacity[line], b.capacity[line]) if line in limited else (None, None),
    )
    loops = []
    for loop in short_loops(list(zip(lines["from_bus"], lines["to_bus"], strict=True))):
        drops = [(lines.index[k], sign * float(lines["reactance"].iat[k])) for k, sign in loop]
        largest = max(abs(drop) for _, drop in drops) or 1.0  # dividing by it puts the row in MW
        loops.append([(line, drop / largest) for line, drop in drops])

    @block.Constraint(range(len(loops)), periods)
    def kirchhoff(b: BlockData, loop: int, t: int) -> Any:
        return sum(reactance * b.flow[line, t] for line, reactance in loops[loop]) == 0
