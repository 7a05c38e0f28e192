"""The thresholds that every method has."""

from dataclasses import dataclass, fields

from guc_pyomo.dual.checks import check_count
from guc_pyomo.problem.compile.thresholds import LazyThresholds


@dataclass(frozen=True, kw_only=True)
class Thresholds(LazyThresholds):
    interior_rows: int = 1500
    """A system of more rows goes to the interior-point method, and otherwise to the simplex method."""

    def __post_init__(self) -> None:
        check_count(
            0, **{field.name: getattr(self, field.name) for field in fields(self) if field.type is int}
        )
