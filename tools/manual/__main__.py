"""Bring the manual's generated tables, outputs and pictures up to date, or check that they are."""

import argparse
import difflib
import logging
import sys
from pathlib import Path

from guc_pyomo.components.thermal.dp.compiler import compiled
from tools.manual import keywords
from tools.manual.docstrings import failed_examples
from tools.manual.pages import all_pages
from tools.manual.reference import with_generated_parts
from tools.manual.running import run_page


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m tools.manual", description=__doc__)
    parser.add_argument("pages", nargs="*", type=Path, help="by default all, and the docstrings' examples")
    parser.add_argument("--check", action="store_true", help="change nothing, and fail if anything is stale")
    arguments = parser.parse_args()
    logging.basicConfig(level=logging.WARNING)  # or PyPSA would turn every log on
    compiled(wait=None)  # so that no page runs beside the compiler
    are_current = [_update(file, text, arguments.check) for file, text in keywords.sources().items()]
    for page in [page.absolute() for page in arguments.pages] or all_pages():
        text = run_page(
            page, with_generated_parts(page.read_text(encoding="utf-8")), draw=not arguments.check
        )
        are_current.append(_update(page, text, arguments.check))
    if not arguments.pages and (failed := failed_examples()):
        print(f"The example is missing or wrong in the docstring of {', '.join(failed)}.")
        return 1
    if not all(are_current):
        print("The manual is out of date. Run `make pages`, and read what changes.")
    return int(not all(are_current))


def _update(file: Path, text: str, only_check: bool) -> bool:
    """Whether the file now has this text."""
    old = file.read_text(encoding="utf-8") if file.exists() else ""
    if only_check:
        sys.stdout.writelines(
            difflib.unified_diff(old.splitlines(True), text.splitlines(True), str(file), "now")
        )
    elif old != text:
        file.write_text(text, encoding="utf-8")
    return old == text or not only_check


if __name__ == "__main__":
    sys.exit(main())
