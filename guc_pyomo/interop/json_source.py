"""JSON files as other tools write them: gzipped or not."""

import gzip
import json
import zlib
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from guc_pyomo.tables import limits
from guc_pyomo.tables.errors import CaseError, Findings
from guc_pyomo.tables.json_file import load_json


def read_json(path: Path, found: Findings) -> Any:
    if path.suffix.lower() != ".gz":
        return _load(path, found)
    try:
        with gzip.open(path) as file:
            data = file.read(limits.FILE_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise CaseError(f"{path.name}: cannot be unpacked: {error}") from None
    if len(data) > limits.FILE_BYTES:
        raise CaseError(f"{path.name}: once unpacked, it is past the limit of {limits.FILE_BYTES:,} bytes")
    return _load_bytes(path.name, data, found)


def _load(path: Path, found: Findings) -> Any:
    """Julia's parser stops at the end of the first value, so a stray closing brace goes unnoticed there."""
    try:
        return load_json(path, found)
    except CaseError as error:
        cause = error.__context__
        if not isinstance(cause, json.JSONDecodeError):
            raise
        if (cause.msg, cause.doc[cause.pos :].strip()) != ("Extra data", "}"):
            raise
        found.warn(path.name, f"the stray closing brace on line {cause.lineno} is skipped")
        return _load_bytes(path.name, cause.doc[: cause.pos].encode(), found)


def _load_bytes(name: str, data: bytes, found: Findings) -> Any:
    with TemporaryDirectory() as folder:
        (copy := Path(folder, name)).write_bytes(data)
        return _load(copy, found)
