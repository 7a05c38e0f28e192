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
        Path | None, Option(metavar="FILE", help="Write it too, as an HTML page or as an .xlsx workbook.")
    ] = None,
) -> None:
    """Show what changed in the inputs of two results, and in cost, energy, emissions, prices and profits."""
    difference = guc.diff(base, variant)
    if out is not None and out.suffix.lower() == ".xlsx":
        difference.write(out)
    elif out is not None:
        difference.report(out)
    terminal.say(str(difference))
    if out is not None:
        terminal.say(f"Written to {out}")
