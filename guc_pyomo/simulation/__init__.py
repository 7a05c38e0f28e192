"""A long horizon as a chain of windows, each starting from the state in which the last one ended."""

from guc_pyomo.simulation.run import simulate
from guc_pyomo.simulation.several import simulate_all
from guc_pyomo.simulation.window import Window

__all__ = ["Window", "simulate", "simulate_all"]
