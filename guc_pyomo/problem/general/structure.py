"""Find the subproblems of any model from its matrix: they are what falls apart without the linking rows."""

from collections.abc import Container, Sequence
from typing import Any, NamedTuple

import numpy as np

from guc_pyomo.problem.compile.connected import NO_PART, connected_parts
from guc_pyomo.solvers.program import Program


class Structure(NamedTuple):
    """The part of each row and of each column. Parts are numbered from 0, and the system has NO_PART."""

    of_rows: np.ndarray
    of_columns: np.ndarray

    @property
    def part_count(self) -> int:
        return int(self.of_columns.max(initial=NO_PART)) + 1


def by_linking_rows(program: Program, is_linking: np.ndarray) -> Structure:
    """Return the connected parts of the other rows. A column that is in none of those is the system's."""
    return Structure(*connected_parts(program.rows.matrix, ~is_linking, np.ones(program.width, bool)))


def by_blocks(
    program: Program, row_homes: np.ndarray, column_homes: np.ndarray, is_linking: np.ndarray
) -> Structure:
    """Return one part for each block. The homes are the blocks in which the rows and the columns are stated.

    A column of no block joins the block whose rows use it, if there is only one. A row belongs to the part
    that has all its columns, wherever it is stated. The other rows are linking.
    """
    entries = program.rows.matrix.tocoo()
    is_stated = row_homes[entries.row] != NO_PART
    first = np.full(program.width, np.iinfo(int).max)
    last = np.full(program.width, NO_PART)
    np.minimum.at(first, entries.col[is_stated], row_homes[entries.row[is_stated]])
    np.maximum.at(last, entries.col[is_stated], row_homes[entries.row[is_stated]])
    of_columns = np.where((column_homes == NO_PART) & (first == last), last, column_homes)
    return Structure(np.where(is_linking, NO_PART, program.rows.owners(of_columns)), of_columns)


def top_level_blocks(model: Any, members: Sequence[Any]) -> tuple[list[Any], np.ndarray]:
    """Return the model's own blocks that hold any of these components' members, and each member's block."""
    blocks: dict[int, tuple[int, Any]] = {}
    homes = {id(model): NO_PART, id(None): NO_PART}

    def home_of(block: Any) -> int:
        if id(block) not in homes:
            is_top = block.parent_block() is model
            homes[id(block)] = (
                blocks.setdefault(id(block), (len(blocks), block))[0]
                if is_top
                else home_of(block.parent_block())
            )
        return homes[id(block)]

    numbers = np.array([home_of(member.parent_block()) for member in members], int)
    return [block for _, block in blocks.values()], numbers


def without_unbounded_links(program: Program, structure: Structure) -> tuple[Structure, np.ndarray]:
    """Return the structure without the columns along which a price could make a subproblem unbounded.

    Those are the columns of linking rows that have no finite range. They go to the system, and their rows
    become linking. The columns that were moved are returned too.
    """
    lower, upper = program.ranges()
    is_unbounded = np.isinf(upper - lower)
    uses = abs(program.rows.matrix)
    of_rows, of_columns = structure
    while True:
        is_moved = is_unbounded & (of_columns != NO_PART) & ((of_rows == NO_PART) @ uses > 0)
        if not is_moved.any():
            return Structure(of_rows, of_columns), np.flatnonzero(of_columns != structure.of_columns)
        of_columns = np.where(is_moved, NO_PART, of_columns)
        of_rows = np.where(uses @ is_moved > 0, NO_PART, of_rows)


def only_parts(structure: Structure, kept: Container[int]) -> Structure:
    """Return the structure with these parts alone, numbered afresh. The others join the system."""
    is_kept = np.array([k in kept for k in range(structure.part_count)] + [False])
    numbers = np.where(is_kept, is_kept.cumsum() - 1, NO_PART)
    return Structure(numbers[structure.of_rows], numbers[structure.of_columns])
