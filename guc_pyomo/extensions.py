"""Services that a lower package offers its users, but that a leaf package implements.

For example, `result.report` is a method of `Result`, while `reporting/` writes the report. The package's
`__init__` says which module provides each service, so the lower packages need not know of the leaves. A
provider is imported when it is first used, which keeps matplotlib out of a program that draws nothing.
"""

from pkgutil import resolve_name
from typing import Any

_providers: dict[str, str] = {}


def provide(service: str, location: str) -> None:
    """Record where a service is implemented, as "module" or "module:function"."""
    _providers[service] = location


def provider(service: str) -> Any:
    """Return the module or the function that implements a service."""
    return resolve_name(_providers[service])
