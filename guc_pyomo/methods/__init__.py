"""The ways to solve a model. Each is a frozen dataclass of its parameters."""

from collections.abc import Mapping
from dataclasses import fields, replace
from difflib import get_close_matches
from typing import Any

from guc_pyomo import dual
from guc_pyomo.methods.auto import Auto
from guc_pyomo.methods.mip import Mip
from guc_pyomo.methods.parameters import positional
from guc_pyomo.methods.radar import RadarMultiplier

__all__ = ["Auto", "Method", "Mip", "RadarMultiplier", "method_name", "read_method"]

Method = Auto | Mip | RadarMultiplier

for _class in (Auto, Mip, RadarMultiplier):
    positional(_class)

THESIS = RadarMultiplier(
    dual=dual.Radar(form="thesis"),
    relaxation="duplication",
    alpha=0.5,
    start="zero",
    steps=200,
    stop=dual.PointStall(1e-4),
    penalty=1e-3,
    growth=1.1,
    reserve_growth=1.1,
    sweeps=200,
    safeguards=False,
)
"""Sections 6.2.2 and 8.1 of Beltran's thesis, with the settings of its sections 6.2.3, 7.2.2 and 8.2.3."""

METHODS: dict[str, Method] = {
    "auto": Auto(),
    "mip": Mip(),
    "thesis": THESIS,
    **{name: RadarMultiplier(dual=name) for name in dual.METHODS},
    "incremental": RadarMultiplier(dual="incremental", start="lp"),
}


def read_method(method: "str | Method | dual.Method", options: Mapping[str, Any] | None = None) -> Method:
    """A method from its name or a maximiser for phase 1. 'dual.x' in `options` sets the maximiser's x."""
    if isinstance(method, str):
        if method.startswith("mip:"):
            return _with(Mip(solver=method.removeprefix("mip:")), options or {})
        if method not in METHODS:
            raise ValueError(f"there is no method {method!r}{_hint(method, list(METHODS))}")
        method = METHODS[method]
    elif isinstance(method, dual.Method):
        method = RadarMultiplier(dual=method)
    if not isinstance(method, Method):
        raise TypeError(f"method must be a name or a method object, not {method!r}")
    return _with(method, options or {})


def method_name(method: Method) -> str:
    if isinstance(method, Mip):
        return "mip" if method.solver == "highs" else f"mip:{method.solver}"
    if isinstance(method, Auto) or method == THESIS:
        return "auto" if isinstance(method, Auto) else "thesis"
    return method.dual if isinstance(method.dual, str) else type(method.dual).__name__.lower()


def _with(method: Any, options: Mapping[str, Any]) -> Any:
    if isinstance(method, Mip):
        solvers = {**method.options, **options}
        ours = {
            f.name: solvers.pop(f.name)
            for f in fields(method)
            if f.name in solvers and f.name not in ("solver", "options")
        }
        return replace(method, **ours, options=solvers)
    own = {name: value for name, value in options.items() if not name.startswith("dual.")}
    inner = {name.removeprefix("dual."): value for name, value in options.items() if name not in own}
    known = [field.name for field in fields(method)]
    for name in [*own, *(["dual"] if inner else [])]:
        if name not in known:
            raise ValueError(f"{type(method).__name__} has no option {name!r}{_hint(name, known)}")
    own |= {
        name: str(v)
        for name, v in own.items()
        if isinstance(v, int) and isinstance(getattr(method, name), str)
    }
    if isinstance(stop := own.get("stop"), str):
        kind, _, tolerance = stop.partition(":")
        rules = {"value": dual.ValueStall, "point": dual.PointStall}
        if kind not in rules:
            raise ValueError(f"stop must be 'value' or 'point', with ':TOLERANCE' if wanted, not {stop!r}")
        own["stop"] = rules[kind](float(tolerance)) if tolerance else rules[kind]()
    method = replace(method, **own)
    return replace(method, dual=_with(dual.methods.read_method(method.dual), inner)) if inner else method


def _hint(name: str, known: list[str]) -> str:
    close = get_close_matches(name, known, n=1)
    return f"; did you mean {close[0]!r}?" if close else f"; choose from {', '.join(known)}" if known else ""
