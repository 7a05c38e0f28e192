"""Opening a network's files. What PyPSA warns of meanwhile is passed on to the user."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from guc_pyomo.case.model import Case
from guc_pyomo.interop.pypsa.scenarios import read_network
from guc_pyomo.interop.pypsa.stored import stored_tables
from guc_pyomo.interop.pypsa.tables import fill_from_tables
from guc_pyomo.interop.pypsa.version import import_pypsa
from guc_pyomo.tables import limits
from guc_pyomo.tables.errors import CaseError, Findings

_LONGEST_MESSAGE = 300


def read_pypsa_files(path: Path) -> Case:
    """Read a CSV folder, a workbook or a netCDF file."""
    pypsa = import_pypsa(str(path))
    found = Findings()
    source = path.resolve().name
    snapshots = None
    try:
        # Unless it is told not to, PyPSA asks the internet for its latest version at each import.
        with (
            _passing_on_warnings(source, found),
            pypsa.option_context("general.allow_network_requests", False),
        ):
            network = pypsa.Network()
            if path.suffix.lower() == ".nc" and not path.is_dir():
                limits.hold(path.name, "bytes", path.stat().st_size, limits.FILE_BYTES)
                network.import_from_netcdf(path.resolve())
            else:
                snapshots = fill_from_tables(network, source, stored_tables(path), found)
    except CaseError:
        raise
    except Exception as error:  # pypsa passes on whatever its own readers raise
        cause = str(error).strip().partition("\n")[0][:200]
        raise CaseError(f"{path}: pypsa cannot read it: {type(error).__name__}: {cause}") from None
    return read_network(network, source, found, snapshots)


@contextmanager
def _passing_on_warnings(source: str, found: Findings) -> Iterator[None]:
    """Both PyPSA's log and its Python warnings, except those about its programming interface."""

    def tell(message: str) -> None:
        found.warn(source, f"PyPSA warns: {' '.join(message.split())[:_LONGEST_MESSAGE]}")

    class Listener(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if record.name.partition(".")[0] == "pypsa":
                tell(record.getMessage())

    # On the root logger, the listener also keeps PyPSA from setting up logging for the whole process.
    root = logging.getLogger()
    listener = Listener(logging.WARNING)
    root.addHandler(listener)
    try:
        with warnings.catch_warnings(record=True, action="ignore") as heard:
            warnings.simplefilter("always", UserWarning)
            yield
    finally:
        root.removeHandler(listener)
    for warning in heard or ():
        tell(str(warning.message))
