"""What is wrong with the input, gathered so that the user hears all of it at once."""

from collections.abc import Iterable
from dataclasses import dataclass, field

_MOST_SHOWN = 200


class CaseError(ValueError):
    """The input cannot be used. It is a ValueError, whose `problems` has one sentence for each fault.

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
        lines = [f"{count} problems:", *(f"- {problem}" for problem in self.problems[:_MOST_SHOWN])]
        if count > _MOST_SHOWN:
            lines.append(f"- and {count - _MOST_SHOWN} more")
        return "\n".join(lines)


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

    def refuse(self, where: str, cause: str) -> None:
        self.problems.append(f"{where}: {cause}")

    def warn(self, where: str, cause: str) -> None:
        self.warnings.append(printable(f"{where}: {cause}"))

    def raise_problems(self) -> None:
        if self.problems:
            raise CaseError(dict.fromkeys(self.problems))


def printable(text: str) -> str:
    """`text` with whatever a terminal would act on spelt out as an escape."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def quoted(value: object) -> str:
    """A user's value as a message shows it."""
    text = str(value)
    return f'"{text}"' if len(text) <= 80 else f'"{text[:77]}..."'
