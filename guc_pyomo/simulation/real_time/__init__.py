"""The real-time stage of a simulation: dispatch each period's actual values, under the day-ahead plan."""
