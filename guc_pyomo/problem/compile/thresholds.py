"""The sizes from which limits are left out of the system until a solution violates them."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class LazyThresholds:
    """Lazy rows keep the LPs small, at the price of solving them again whenever some come in."""

    lazy_lines: int = 1500
    """With more limits on flows than this (lines x periods x cases), they come in lazily."""
    lazy_rows: int = 50
    """With more inequalities of a modeler's over the subproblems, each gets a price only once violated."""
