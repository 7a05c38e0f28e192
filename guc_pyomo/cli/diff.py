"""The `guc diff` command."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import guc_pyomo as guc
from guc_pyomo.cli import terminal


def diff(
    base: Annotated[Path, Argument(metavar="BASE", help="A result's folder or workbook.")],
    variant: Annotated[Path, Argument(metavar="VARIANT", help="The result to compare with it.")],
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Write the comparison as an HTML page too.")
    ] = None,
) -> None:
    """Show how cost, energy, emissions, prices and profits change from one result to another."""
    difference = guc.diff(base, variant)
    if out is not None:
        difference.report(out)
    terminal.say(str(difference))
    if out is not None:
        terminal.say(f"Written to {out}")
