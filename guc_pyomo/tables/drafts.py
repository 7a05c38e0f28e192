"""Writing a single file so that a failure leaves no half of it, and names it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory


@contextmanager
def drafted(path: Path) -> Iterator[Path]:
    """Yields a temporary path with the same suffix, which becomes `path` once the block has written it."""
    try:
        with TemporaryDirectory(dir=path.parent, prefix=".guc-") as folder:
            draft = Path(folder) / f"draft{path.suffix.lower()}"
            yield draft
            draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, f"cannot be written: {error.strerror or error}", str(path)) from None
