"""The series that make up a thermal unit's schedule, in the order in which arrays hold them."""

SERIES = ("power", "reserve_up", "reserve_down", "on", "start", "stop")
"""A unit's first series, which are variables of its blocks."""

POWER, RESERVE_UP, RESERVE_DOWN, ON, START, STOP, CURVE, SAVING, AWARDS = range(9)
"""The rows of a unit's schedule, and of the costs that price it.

CURVE is what the kinks of the cost curve add, and SAVING is what a warm start saves on a cold one. With
these two, a unit's cost is linear in its series but for the square of power. From AWARDS on there is a
series for each reserve product, the upward ones first. A fleet that needs them then has a series for each
offline product, and one for the power on start-up and shutdown trajectories.
"""
