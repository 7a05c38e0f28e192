"""The pictures that results and comparisons draw, by the names under which they ask for them."""

from guc_pyomo.reporting.plots.long_run import cost, energy, price_duration
from guc_pyomo.reporting.plots.progress import bounds, bounds_by_case, convergence
from guc_pyomo.reporting.plots.risk import cost_distribution, fan, shedding_risk
from guc_pyomo.reporting.plots.services import congestion, devices, reserves
from guc_pyomo.reporting.plots.structure import matrix
from guc_pyomo.reporting.plots.studies import changes, duration_curves, frontier, redispatch, sweep_lines
from guc_pyomo.reporting.plots.system import lines, prices, reservoirs, storage
from guc_pyomo.reporting.plots.two_stages import forecast_errors, two_prices
from guc_pyomo.reporting.plots.units import commitment, dispatch
from guc_pyomo.reporting.plots.voltages import voltages

__all__ = [
    "bounds",
    "bounds_by_case",
    "changes",
    "commitment",
    "congestion",
    "convergence",
    "cost",
    "cost_distribution",
    "devices",
    "dispatch",
    "duration_curves",
    "energy",
    "fan",
    "forecast_errors",
    "frontier",
    "lines",
    "matrix",
    "price_duration",
    "prices",
    "redispatch",
    "reserves",
    "reservoirs",
    "shedding_risk",
    "storage",
    "sweep_lines",
    "two_prices",
    "voltages",
]
