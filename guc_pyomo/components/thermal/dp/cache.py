"""The compiled recursion on disk.

Numba's own cache watches one source file, and runs whatever it finds. Here the name of a file says what
it was built from and for, and a checksum says that it is whole.
"""

import os
import sys
import uuid
from collections.abc import Iterable
from contextlib import suppress
from hashlib import sha256
from pathlib import Path

CHECKSUM = sha256().digest_size


def folders() -> list[Path]:
    """Beside the code, or the user's own where the installation is read-only."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen)]
    usual = {"win32": "~/AppData/Local", "darwin": "~/Library/Caches"}.get(sys.platform, "~/.cache")
    own = Path(os.path.expanduser(os.environ.get("XDG_CACHE_HOME") or usual))
    return [Path(__file__).parent / "__pycache__", *([own / "guc-pyomo"] if own.is_absolute() else [])]


def name_for(sources: Iterable[Path], target: object) -> str:
    recipe = repr([target, *(source.read_bytes() for source in sources)])
    return f"dp-{sha256(recipe.encode()).hexdigest()[:24]}.bin"


def read(name: str) -> bytes | None:
    for folder in folders():
        with suppress(OSError):
            content = (folder / name).read_bytes()
            if content[:CHECKSUM] == sha256(content[CHECKSUM:]).digest():
                return content[CHECKSUM:]
    return None


def writable() -> Path | None:
    for folder in folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    return None


def write(path: Path, code: bytes) -> None:
    """All or nothing, as other processes may be reading. A full disk only costs the next run its cache."""
    draft = path.with_suffix(f".{uuid.uuid4().hex}")
    with suppress(OSError):
        try:
            draft.write_bytes(sha256(code).digest() + code)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
