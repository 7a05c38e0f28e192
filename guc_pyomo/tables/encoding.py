"""From a file to its text, whatever its encoding."""

import codecs
import re
from collections.abc import Mapping
from pathlib import Path

from guc_pyomo.tables import limits
from guc_pyomo.tables.errors import CaseError, Findings, quoted

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_WORD = re.compile(rb"[^\s,;\"]+")
# Read as Windows-1252, other code pages give runs of accents, or symbols inside words.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{3}|[\ufffd¹¼¾¿¡¦¬¯±¶](?<=\w.)|[³£¥¹¼¾¯ì](?=[a-z])|(?<=[a-ln-z])³")
_CODE_PAGES = [f"cp{number}" for number in (*range(1250, 1259), 874, 932, 936, 949, 950)]


def read_bytes(path: Path, limit: int | None = None) -> bytes:
    try:
        if not path.is_file():
            raise CaseError(f"{path}: " + ("is not a file" if path.exists() else "no such file or folder"))
        limits.hold(path.name, "bytes", path.stat().st_size, limit or limits.FILE_BYTES)
        return path.read_bytes()
    except OSError as error:
        raise CaseError(f"{path}: cannot be read: {error.strerror}") from None


def marked_encoding(data: bytes) -> str | None:
    """The encoding that the bytes themselves show, or None for a code page."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        data.decode()
    except UnicodeDecodeError:
        # A code page seldom forms UTF-8 sequences by chance: a file with many is UTF-8, and damaged.
        text = data[:1_000_000].decode(errors="replace")
        damaged = text.count("\ufffd")
        return "utf-8" if len(text) - len(text.encode("ascii", "ignore")) > 3 * damaged > 0 else None
    return "utf-8"


def decode(data: bytes, source: str, code_page: str = "cp1252") -> str:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise CaseError(f"{source}: is a workbook or archive, not text; save it as CSV")
    encoding = marked_encoding(data) or code_page
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        cause = f"the byte {data[error.start]:#04x} is not {encoding} text; retype it, and save as UTF-8"
        raise CaseError(f"{source}, line {line}: {cause}") from None
    except (ValueError, LookupError):
        raise CaseError(f"{source}: {quoted(encoding)} is not a known text encoding") from None
    if "\0" in text:
        raise CaseError(f"{source}: is not a text file")
    return text.lstrip("\ufeff").rstrip("\x1a")


def choose_code_page(
    contents: Mapping[str, bytes], declared: object, found: Findings, can_declare: bool = True
) -> str:
    """One code page for all the files that are not Unicode, so that their names agree with each other."""
    if declared is not None:
        return str(declared)
    legacy = {name: data for name, data in contents.items() if marked_encoding(data) is None}
    words = [word for data in legacy.values() for word in _WORD.findall(data[:200_000]) if not word.isascii()]
    sample = b" ".join(list(dict.fromkeys(words))[:500])
    code_page = "cp1252"
    if _NOT_WESTERN.search(sample.decode(code_page, errors="replace")):
        from charset_normalizer import from_bytes

        if best := from_bytes(sample, cp_isolation=_CODE_PAGES).best():
            code_page = best.encoding
    if words:
        shown = quoted(words[0].decode(code_page, errors="replace"))
        advice = "save as UTF-8" + ", or set encoding in case.toml" * can_declare
        cause = f"not Unicode, so read as {code_page}; if {shown} is wrong, {advice}"
        found.warn(", ".join(legacy), cause)
    return code_page
