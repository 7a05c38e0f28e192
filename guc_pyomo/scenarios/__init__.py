"""Make scenarios, reduce them, pick representative days, and work out what planning for them is worth."""

from guc_pyomo.scenarios.days import RepresentativeDays, representative_days
from guc_pyomo.scenarios.making import combine, from_errors, reduce
from guc_pyomo.scenarios.worth import Worth, worth

__all__ = ["RepresentativeDays", "Worth", "combine", "from_errors", "reduce", "representative_days", "worth"]
