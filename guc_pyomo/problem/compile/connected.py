"""See what a matrix falls into once some of its rows are taken out, and name the parts."""

from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from guc_pyomo.solvers.program import Rows
from guc_pyomo.subproblems.functions import common_block

NO_PART = -1


def connected_parts(
    matrix: sparse.csr_array, is_row: np.ndarray, is_column: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the part of each row and of each column, where the marked rows connect the marked columns.

    Parts are numbered from 0, in the order of their first rows. A row or a column that is unmarked, or that
    meets none that is marked, has NO_PART.
    """
    kept = sparse.csr_array((matrix != 0) * is_row[:, None] * is_column)
    kept.eliminate_zeros()
    row_group, column_group = Rows(kept, *np.zeros((2, kept.shape[0]))).groups()
    groups = np.unique(row_group[np.diff(kept.indptr) > 0])
    numbers = np.full(sum(kept.shape), NO_PART)
    numbers[groups] = np.arange(len(groups))
    return numbers[row_group], numbers[column_group]


def members_of_parts(part: np.ndarray, count: int) -> list[np.ndarray]:
    """Return, for each part, the places at which a vector of parts has it."""
    order = np.argsort(part, kind="stable")
    starts = np.searchsorted(part[order], np.arange(count + 1))
    return [order[starts[k] : starts[k + 1]] for k in range(count)]


def keys_of_parts(variables: Sequence[Sequence[Any]]) -> list[Hashable]:
    """Return what to call each part, given its variables.

    That is the name of the block that holds it. Or else it is the index that all its variables share, such as
    3 for x[3, 0], x[3, 1] and so on. If neither is unique to the part, it is its first variable's name.
    """
    keys: list[Hashable] = [None] * len(variables)
    for describe in (_block_name, _shared_index):
        proposed = [describe(own) if key is None else key for key, own in zip(keys, variables, strict=True)]
        counts = Counter(proposed)
        keys = [
            new if key is None and counts[new] == 1 else key for key, new in zip(keys, proposed, strict=True)
        ]
    return [own[0].name if key is None else key for key, own in zip(keys, variables, strict=True)]


def _block_name(variables: Sequence[Any]) -> Hashable:
    block = common_block(list(variables))
    return None if block is None or block.parent_block() is None else str(block.name)


def _shared_index(variables: Sequence[Any]) -> Hashable:
    indices = [index if isinstance(index := v.index(), tuple) else (index,) for v in variables]
    shared = [entries[0] for entries in zip(*indices, strict=False) if len(set(entries)) == 1]
    return None if not shared else shared[0] if len(shared) == 1 else tuple(shared)
