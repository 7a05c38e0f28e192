"""Limits of size. They are far above real use, and stop a wrong file before it fills the memory."""

from guc_pyomo.tables.errors import CaseError

PERIODS = 110_000  # a year of five-minute periods
NAMES = 200_000  # each of: units, renewables, buses, lines, reservoirs
ROWS = 5_000_000  # of a table of curve points or terms
WORKBOOK_CELLS = 10_000_000
"""Of a result. A larger workbook could not be read back within UNPACKED_BYTES."""
CELLS = 50_000_000  # of one table, and periods x devices of a case
SAMPLES = 10_000_000  # of an adequacy study
EVENTS = 10_000_000  # in all its samples
FILE_BYTES = 256 * 2**20
UNPACKED_BYTES = 512 * 2**20  # a workbook is a zip archive
JSON_DEPTH = 32
DEGREE = 12  # of one production term
NAME_LENGTH = 250
MAGNITUDE = 1e15  # of any number: solvers take larger ones for infinity


def hold(where: str, what: str, count: int, limit: int) -> None:
    """Refuse at once if `count` is past its limit."""
    if count > limit:
        raise CaseError(f"{where}: {count:,} {what} is past the limit of {limit:,}")
