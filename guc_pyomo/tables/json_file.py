"""Reading JSON within the limits of size."""

import json
import re
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from guc_pyomo.tables import limits
from guc_pyomo.tables.encoding import choose_code_page, decode, read_bytes
from guc_pyomo.tables.errors import CaseError, Findings, quoted

_STRING = re.compile(rb'"[^"\\]*+(?:\\.[^"\\]*+)*+"?', re.DOTALL)
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))


def load_json(path: Path, found: Findings) -> Any:
    """A JSON file of bounded size and depth, in which no key is repeated."""
    data = read_bytes(path)
    text = decode(data, path.name, choose_code_page({path.name: data}, None, found))
    data = text.encode(errors="replace")
    if b"\\" in data:
        data = _STRING.sub(b"", data)
    codes = np.frombuffer(data.translate(None, _NOT_STRUCTURE), dtype=np.uint8)
    codes = codes[np.cumsum(codes == ord('"'), dtype=np.uint8) % 2 == 0]
    steps = np.isin(codes, list(b"[{")).astype(np.int8) - np.isin(codes, list(b"]}"))
    depth = int(np.cumsum(steps, dtype=np.int32).max(initial=0))
    limits.hold(path.name, "levels of nesting", depth, limits.JSON_DEPTH)

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(result := dict(pairs)) < len(pairs):
            keys = sorted(key for key, _ in pairs)
            twice = next(a for a, b in pairwise(keys) if a == b)
            raise CaseError(f"{path.name}: duplicate name {quoted(twice)}")
        return result

    try:
        # NaN stays text, so that it is refused and not taken for a blank.
        return json.loads(text, object_pairs_hook=unique, parse_constant=str)
    except CaseError:
        raise
    except ValueError as error:
        raise CaseError(f"{path.name}: is not valid JSON: {error}") from None
