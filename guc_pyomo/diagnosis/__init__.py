"""Say why a case is infeasible: cheap checks first, then elastic solves."""

from guc_pyomo.diagnosis.elastic import elastic_causes
from guc_pyomo.diagnosis.quick import quick_causes

__all__ = ["elastic_causes", "quick_causes"]
