"""The thresholds that every method has."""

from dataclasses import dataclass, fields

from guc_pyomo.dual.checks import check_count
from guc_pyomo.problem.compile.thresholds import LazyThresholds


@dataclass(frozen=True, kw_only=True)
class Thresholds(LazyThresholds):
    interior_rows: int = 1500
    """A system of more rows goes to the interior-point method, and otherwise to the simplex method."""

    congested_limits: int = 30
    dense_entries: int = 400_000
    """A lazy network is stated by loops once this many limits have been violated in each period on average,
    and their rows would hold this many shift factors in all. With contingencies, it takes three times as
    many limits."""

    def __post_init__(self) -> None:
        check_count(
            0, **{field.name: getattr(self, field.name) for field in fields(self) if field.type is int}
        )
