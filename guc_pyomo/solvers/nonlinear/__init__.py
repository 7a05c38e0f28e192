"""Nonlinear constraints and costs.

`lifting.py` breaks expressions into the elementary equations of `terms.py`. For lower bounds, `envelope.py`
relaxes those terms by linear cuts. For feasible schedules, `local.py` finds a local optimum of the exact
ones.
"""
