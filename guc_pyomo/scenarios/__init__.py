"""Make scenarios, reduce many to few, and work out what planning for them is worth."""

from guc_pyomo.scenarios.making import combine, from_errors, reduce
from guc_pyomo.scenarios.worth import Worth, worth

__all__ = ["Worth", "combine", "from_errors", "reduce", "worth"]
