"""Plots, reports and comparisons of results. No package below the command line imports this one."""
