"""Opening a network's files. What PyPSA warns of meanwhile is passed on to the user."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from guc_pyomo.case.assemble import Draft
from guc_pyomo.interop.pypsa.folder import fill_from_folder
from guc_pyomo.interop.pypsa.network import draft_pypsa
from guc_pyomo.tables import limits
from guc_pyomo.tables.errors import CaseError, Findings

_LONGEST_MESSAGE = 300


def draft_pypsa_files(path: Path) -> Draft:
    """`path` is a CSV folder or a netCDF file."""
    try:
        import pypsa
    except ImportError:
        raise CaseError(f'{path}: a PyPSA network needs pypsa: pip install "guc-pyomo[pypsa]"') from None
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
            if path.is_dir():
                snapshots = fill_from_folder(network, path, found)
            else:
                limits.hold(path.name, "bytes", path.stat().st_size, limits.FILE_BYTES)
                network.import_from_netcdf(path.resolve())
    except CaseError:
        raise
    except Exception as error:  # pypsa passes on whatever its own readers raise
        cause = str(error).strip().partition("\n")[0][:200]
        raise CaseError(f"{path}: pypsa cannot read it: {type(error).__name__}: {cause}") from None
    return draft_pypsa(network, source, found, snapshots)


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
