"""What is wrong with the input, gathered so that the user hears all of it at once."""

import re
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from types import FrameType

_MOST_SHOWN = 200
_MOST_ALIKE = 5
"""More problems of one kind in one file are shown as one line."""
_EXAMPLES = 3
_PLACE_IN_FILE = re.compile(r", (?=row \d|column )")
_PARTICULARS = re.compile(r'; did you mean .*|"[^"]*"|\([^()]*\)$|-?\d[\d.,]*(?:e[-+]?\d+)?')


class CaseError(ValueError):
    """The input cannot be used. It is a ValueError, whose `problems` has one sentence for each fault.

    Its message shows many faults of one kind in one file as a single line, with a count and some examples.

    Examples:
        >>> try:
        ...     guc.example("three-bus").replace(shed_price=-1)
        ... except guc.CaseError as error:
        ...     print(error.problems[0])
        shed_price: -1 is negative
    """

    def __init__(self, problems: str | Iterable[str]) -> None:
        self.problems = [printable(p) for p in ([problems] if isinstance(problems, str) else problems)]
        super().__init__(self.problems)

    def __str__(self) -> str:
        count = len(self.problems)
        if count == 1:
            return self.problems[0]
        grouped = _grouped(self.problems)
        lines = [f"{count:,} problems:", *(f"- {line}" for line in grouped[:_MOST_SHOWN])]
        if len(grouped) > _MOST_SHOWN:
            lines.append(f"- and {len(grouped) - _MOST_SHOWN:,} more")
        return "\n".join(lines)


def _grouped(problems: list[str]) -> list[str]:
    """Return the problems, with one line for all those that differ only in their place and their values."""
    kinds: dict[tuple[str, str], list[str]] = {}
    for problem in problems:
        where, _, cause = problem.partition(": ")
        file = _PLACE_IN_FILE.split(where)[0]
        kinds.setdefault((file, _PARTICULARS.sub("", cause)), []).append(problem)
    lines = []
    for alike in kinds.values():
        if len(alike) <= _MOST_ALIKE:
            lines += alike
        else:
            examples = "; ".join(map(_example, alike[1 : 1 + _EXAMPLES]))
            lines.append(f"{alike[0]} [and {len(alike) - 1:,} more like it, such as {examples}]")
    return lines


def _example(problem: str) -> str:
    """Return a problem's place within its file, and the value that it quotes or the names that it lists."""
    where, _, cause = problem.partition(": ")
    place = _PLACE_IN_FILE.split(where, maxsplit=1)[1:]
    value = re.search(r"\([^()]*\)$", cause) or re.search(r'"[^"]*"', cause)
    return ": ".join([*place, *([value[0].strip("()")] if value else [])]) or cause


class CaseWarning(UserWarning):
    """The input can be used, but may not mean what its author thinks.

    Examples:
        >>> import warnings
        >>> with warnings.catch_warnings(action="error", category=guc.CaseWarning):  # doubts become errors
        ...     case = guc.example("three-bus")
    """


@dataclass
class Findings:
    """The problems and warnings met so far in one case."""

    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    fuel_unit: tuple[str, str] | None = None
    """The first unit of fuel that a header states, and where. All the others have to agree with it."""

    def refuse(self, where: str, cause: str) -> None:
        self.problems.append(f"{where}: {cause}")

    def warn(self, where: str, cause: str) -> None:
        self.warnings.append(printable(f"{where}: {cause}"))

    @contextmanager
    def going_on(self) -> Iterator[None]:
        """Note a CaseError that ends the block, so that one fault does not hide those that come later."""
        try:
            yield
        except CaseError as error:
            self.problems += error.problems

    def raise_problems(self) -> None:
        if self.problems:
            raise CaseError(dict.fromkeys(self.problems))


def warn_user(message: str) -> None:
    """Give a CaseWarning that points at the line of the user's program which called this package."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "guc_pyomo":
        frame = frame.f_back
        level += 1
    warnings.warn(message, CaseWarning, stacklevel=level)


def printable(text: str) -> str:
    """`text` with whatever a terminal would act on spelt out as an escape."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def quoted(value: object) -> str:
    """A user's value as a message shows it."""
    text = str(value)
    return f'"{text}"' if len(text) <= 80 else f'"{text[:77]}..."'
