"""What the command line prints. Users' names reach the terminal as text, never as markup or control codes."""

import sys
import unicodedata
from math import isnan
from typing import Any

from guc_pyomo.running.printing import print_line, unheard_if_broken

MOST_VIOLATIONS = 20


def plain(text: object) -> str:
    return "".join(
        repr(c)[1:-1] if c != "\n" and unicodedata.category(c) in ("Cc", "Cf") else c for c in str(text)
    )


def say(text: str, error: bool = False) -> None:
    if (stream := sys.stderr if error else sys.stdout) is not None:
        encoding = stream.encoding or "utf-8"
        print_line(plain(text).encode(encoding, "backslashreplace").decode(encoding), stream)


def flush() -> None:
    for stream in filter(None, (sys.stdout, sys.stderr)):
        with unheard_if_broken(stream):
            stream.flush()


def failure(error: Exception, label: str = "") -> int:
    """Report an error and return its exit status."""
    cause = str(error) or type(error).__name__
    if isinstance(error, OSError) and error.filename and error.strerror:
        cause = f"{error.filename}: {error.strerror}"
    say(f"{label}{': ' if label else ''}Error: {cause}", error=True)
    return 2 if isinstance(error, ValueError | OSError) else 1


def _figure(value: float | None, style: str) -> str:
    return "-" if value is None or isnan(value) else format(value, style)


def summary(result: Any, label: str = "") -> None:
    say(f"{label}{': ' if label else ''}{result.status}: {result.message}")
    if result.has("windows"):
        _simulation(result)
    elif result.method == "ac":
        _ac_dispatch(result)
    elif result.status != "infeasible":
        say(f"  cost         {_figure(result.cost, ',.2f')} {result.currency}".rstrip())
        say(f"  lower bound  {_figure(result.lower_bound, ',.2f')}")
        say(f"  gap          {_figure(result.gap, '.4%')}")
        count = len(result.history)
        say(f"  {result.method}, {count} iteration{'s' * (count != 1)}, {result.seconds:.1f} s")


def _ac_dispatch(result: Any) -> None:
    from guc_pyomo.results.scenarios import expected

    if result.cost is not None:
        voltages = result.buses["voltage"]
        say(f"  cost         {result.cost:,.2f} {result.currency}".rstrip())
        say(f"  voltages     {voltages.min():.3f} to {voltages.max():.3f} p.u.")
        say(f"  losses       {result.period_hours * expected(result).lines['loss'].sum():,.1f} MWh")
    for warning in result.warnings:
        say(f"Warning: {warning}", error=True)
    say(f"  ac, {result.seconds:.1f} s")


def _simulation(result: Any) -> None:
    if result.cost is not None:
        say(f"  cost         {result.cost:,.2f} {result.currency}".rstrip())
    if result.lower_bound is not None:
        say(f"  lower bound  {result.lower_bound:,.2f}")
    gaps = result.windows["gap"]
    count = len(result.windows)
    say(f"  window gaps  mean {_figure(gaps.mean(), '.4%')}, largest {_figure(gaps.max(), '.4%')}")
    say(f"  {result.method}, {count} window{'s' * (count != 1)}, {result.seconds:.1f} s")


def verdict(validation: Any, result: Any) -> int:
    """Report a check and return its exit status."""
    if result.cost is None:
        say(f"The result holds no schedule ({result.status}).")
        return 1
    if validation.ok:
        say(f"Valid: the schedule keeps every limit, and costs {validation.cost:,.2f}.")
        return 0
    say(f"Not valid. Problems found: {len(validation.violations)}")
    for violation in validation.violations[:MOST_VIOLATIONS]:
        say(f"  {violation}")
    if result.edited:
        say("This result is of an edited model, so the case alone cannot judge it.")
    return 1


def comparison(table: Any) -> None:
    styles = {"cost": ",.2f", "lower_bound": ",.2f", "gap": ".3%", "seconds_to_gap": ".1f", "seconds": ".1f"}
    shown = table.drop(columns="message")
    for column, style in styles.items():
        shown[column] = [_figure(value, style) for value in table[column]]
    say(shown.to_string(index=False))
    for row in table[table["cost"].isna()].itertuples():
        say(f"{row.case}, {row.method}: {row.message}", error=row.status == "error")
