"""The thresholds that every method has."""

from dataclasses import dataclass, field, fields
from typing import ClassVar

from guc_pyomo.dual.checks import check_count
from guc_pyomo.problem.compile.thresholds import LazyThresholds


@dataclass(frozen=True, kw_only=True)
class Thresholds(LazyThresholds):
    tightens_subproblems: ClassVar[bool] = True
    """Whether the DP also keeps a unit's budgets, which gives a stronger bound than their prices alone."""

    interior_rows: int = 1500
    """A system of more rows goes to the interior-point method, and otherwise to the simplex method."""

    congested_limits: int = field(default=30, metadata={"since": 4})
    dense_entries: int = field(default=400_000, metadata={"since": 4})
    """A lazy network is stated by loops once this many limits have been violated in each period on average,
    and their rows would hold this many shift factors in all. With contingencies, it takes three times as
    many limits."""

    def __post_init__(self) -> None:
        check_count(
            0, **{entry.name: getattr(self, entry.name) for entry in fields(self) if entry.type is int}
        )
