"""What the studies share in taking a case."""

from os import PathLike

from guc_pyomo.case import Case, read_case
from guc_pyomo.case.sizes import refuse_candidates
from guc_pyomo.running.solve import Location


def checked_case(case: Case | Location, study: str = "a study of adequacy") -> Case:
    """Return a checked copy of a case, or read one. It may have no sizes left to choose."""
    if not isinstance(case, Case | str | PathLike):
        raise TypeError(f"{study} takes a Case or its path, not {type(case).__name__}")
    case = case.replace() if isinstance(case, Case) else read_case(case)
    refuse_candidates(case, study)
    return case
