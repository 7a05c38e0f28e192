"""The real-time stage of a simulation: dispatch each period on its actual values, under the day-ahead
plan.
"""
