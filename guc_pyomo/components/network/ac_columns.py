"""The columns of a case that only an AC dispatch reads. A table has them only if they were given.

Their values are checked by that dispatch, so that a fault in them does not stop a DC solve.
"""

from functools import partial
from math import nan

from guc_pyomo.tables.schema import Column

UNLIMITED = 1e6
"""MVAr. A reactive limit of this size is no limit."""

_column = partial(Column, since=4, for_ac=True, signed=True)


def reactive_limits(default: float = 0.0) -> tuple[Column, ...]:
    return _column("q_min", "MVAr", default), _column("q_max", "MVAr", default)


OF_BUSES = (
    _column("v_min", "p.u.", nan),
    _column("v_max", "p.u.", nan),
    _column("reactive_load", "MVAr", 0, by_period=True),
    _column("reactive_per_mw", "", 0),
    _column("shunt_susceptance", "MVAr", 0),
    _column("shunt_conductance", "MW", 0),
    _column("shunt_in_load", "MW", nan),
    *reactive_limits(),
)
OF_LINES = (
    _column("charging", "p.u.", 0),
    _column("tap", "", 1),
    _column("angle_min", "deg", nan),
    _column("angle_max", "deg", nan),
    _column("ac_resistance", "p.u.", nan),
    _column("ac_reactance", "p.u.", nan),
)
GENERATORS = ("thermal", "renewables", "storage", "reservoirs")
"""The tables whose devices may give reactive power."""
