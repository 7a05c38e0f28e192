"""Take the rows of the units that need a MIP out of the system, as one block for each unit or plant."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from guc_pyomo.components.limits import members as members_of
from guc_pyomo.components.thermal.configurations import plants_among
from guc_pyomo.components.thermal.fleet import Fleet
from guc_pyomo.components.thermal.plant_pricing import PlantLayout
from guc_pyomo.solvers.program import Program
from guc_pyomo.subproblems.mip_blocks import MipBlock


class Split(NamedTuple):
    system: Program
    labels: list[Any]
    """[row of the system]: its constraint, or None."""
    owner: np.ndarray
    blocks: dict[int, MipBlock]


def split_off_blocks(
    program: Program, labels: list[Any], owner: np.ndarray, row_owner: np.ndarray, reasons: Mapping[int, str]
) -> Split:
    """`row_owner` gives each row's unit, or -1. `reasons` has an entry for each unit that needs a block."""
    blocks = {}
    for i in sorted(set(reasons) & set(owner.tolist() if reasons else ())):
        rows = np.flatnonzero(row_owner == i)
        blocks[i] = MipBlock(program.rows.take(rows), [labels[row] for row in rows], reasons[i])
    kept = np.flatnonzero(row_owner < 0)
    system = program.replace(rows=program.rows.take(kept)) if len(kept) < len(labels) else program
    return Split(system, [labels[row] for row in kept], owner, blocks)


def with_plants_joined(
    fleet: Fleet,
    model: Any,
    whole: Program,
    labels: list[Any],
    columns: Mapping[int, int],
    owners: tuple[np.ndarray, np.ndarray],
) -> tuple[np.ndarray, np.ndarray]:
    """The owners of the columns and of the rows, with each plant's given to its first configuration."""
    owner, row_owner = owners
    if not (plants := plants_among(fleet.units)):
        return owners
    joined = np.r_[: len(fleet.units), -1]
    for members in plants.values():
        joined[members] = members[0]
    owner = joined[owner]
    row_owner = joined[row_owner]
    first_of = {id(model.combined_cycle[name]): members[0] for name, members in plants.items()}
    for name, members in plants.items():
        block = model.combined_cycle[name]
        own = (columns.get(id(v)) for kind in ("transition", "standby") for _, v in members_of(block, kind))
        owner[[column for column in own if column is not None]] = members[0]
    for row, alone in enumerate(whole.rows.owners(owner).tolist()):
        if labels[row] is not None and first_of.get(id(labels[row].parent_block())) == alone:
            row_owner[row] = alone
    return owner, row_owner


def layout_of_plants(
    fleet: Fleet, model: Any, columns: Mapping[int, int], split: Split, is_as_built: Callable[[int], bool]
) -> PlantLayout | None:
    """Of the blocks that a DP can answer for: those whose units need one by their data, and are as built."""
    owners = split.owner[fleet.columns_of("power")[:, 0]]
    every = (np.flatnonzero(owners == i).tolist() for i in split.blocks)
    plants = [own for own in every if all(fleet.units[i].block_reason and is_as_built(i) for i in own)]
    return PlantLayout(fleet, plants, model, columns) if plants else None
