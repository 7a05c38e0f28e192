"""The `guc` command."""

from guc_pyomo.cli.commands import main

__all__ = ["main"]
