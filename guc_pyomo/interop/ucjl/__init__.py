"""UnitCommitment.jl's JSON, formats 0.1 to 0.4. Its costs and ramps are per step, and ours per hour."""

from guc_pyomo.interop.ucjl.scenarios import read_scenarios
from guc_pyomo.interop.ucjl.system import fill_from_ucjl, is_ucjl

__all__ = ["fill_from_ucjl", "is_ucjl", "read_scenarios"]
