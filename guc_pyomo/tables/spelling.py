"""Matching what people type, in any letter case and with a unit in brackets, to the names we know."""

import difflib
import re
import unicodedata
from collections.abc import Iterable
from functools import cached_property

from guc_pyomo.tables.errors import quoted

_BRACKETS = re.compile(r"(.*?\S)\s*(?:\[(.*)\]|\((.*)\))", re.DOTALL)
_MONEY = re.compile(r"(?:[a-z]{0,2}[$€£¥₹]|[a-z]{3}|currency|money|euros?|dollars?)(?=/|$)")
_NOT_MONEY = re.compile(r"(?:[kmg]?w[hs]?|mva|min|sec|day|hrs|hm3|[km][$€£¥₹]|cts|pct)(?=/|$)")
_PHYSICAL = re.compile(r"[kmgt]?(?:wh?|va)|pu|%|(?:[hkm]|da)?m3(?:/\w+)?|l/s|k?cfs")
_SAME_UNIT = {
    "h": {"hr", "hrs", "hour", "hours"},
    "mw/h": {"mw/hr", "mw/hour"},
    "$/h": {"$/hr", "$/hour", "$"},
    "$": {"$/start", "$/stop"},
    "$/mwh": {"$", "$/mw/h"},
    "$/mw2h": {"$/mw2/h", "$/mwh2", "$/mw2", "$/mwh/mw"},
    "min": {"mins", "minute", "minutes"},
    "deg": {"degree", "degrees", "°"},
    "1/h": {"/h", "share/h", "share/hour", "pu/h"},
    "hm3": {"mm3", "106m3"},
    "m3/s": {"cumec", "cumecs", "cms", "m3/sec"},
    "mw/m3/s": {"mw/m3/s/m", "mws/m3"},
    "t/fuel": {"tco2/fuel", "tonne/fuel", "tonnes/fuel"},
    "fuel": {"fuel/start"},
    "fuel/h": {"fuel/hr", "fuel/hour"},
    "": {"-", "yes/no", "y/n", "0/1", "1/0", "true/false"},
}
_SAME_FUEL = {"tonne": "t", "tonnes": "t", "mwhth": "mwh", "mwh_th": "mwh"}
_MOST_COMPARED = 2_000


def fold(text: str) -> str:
    """`text` without its letter case, spaces, underscores and hyphens; but G1_1 is not G11."""
    words = re.sub(r"[\s_-]+", " ", unicodedata.normalize("NFKC", text).casefold())
    return re.sub(r"(?<!\d) | (?!\d)", "", words)


def split_unit(header: str) -> tuple[str, str | None]:
    """ "P max (MW)" gives "P max" and "MW"."""
    match = _BRACKETS.fullmatch(header) if header.endswith((")", "]")) else None
    return (match[1], match[2] or match[3] or "") if match else (header, None)


def _plain_unit(unit: str) -> str:
    unit = unicodedata.normalize("NFKC", unit).casefold().replace(" per ", "/")
    return re.sub(r"[\s.^()*·]", "", unit)


def is_unit(typed: str, ours: str, currency: str = "") -> bool:
    """Whether `typed` spells our unit. Any currency stands for "$", but no multiple of one.

    Any unit stands for "fuel".
    """
    if unit_of_fuel(typed, ours):
        parts = _plain_unit(typed).split("/")
        parts[ours.split("/").index("fuel")] = "fuel"
        typed = "/".join(parts)
    typed = _plain_unit(typed)
    ours = _plain_unit(ours)
    if ours.startswith("$"):
        if currency and typed.split("/")[0] == _plain_unit(currency):
            typed = "$" + typed.removeprefix(_plain_unit(currency))
        elif (money := _MONEY.match(typed)) and not _NOT_MONEY.match(typed):
            typed = "$" + typed[money.end() :]
    return typed in (ours, "") or typed in _SAME_UNIT.get(ours, ())


def unit_of_fuel(typed: str, ours: str) -> str:
    """Return what `typed` has where our unit has "fuel", such as "gj" for "EUR/GJ", or else a blank."""
    pairs = zip(_plain_unit(typed).split("/"), ours.split("/"), strict=False)
    unit = next((theirs for theirs, part in pairs if part == "fuel"), "")
    return "" if unit in ("fuel", "%", "-") or re.search("[$€£¥₹]", unit) else _SAME_FUEL.get(unit, unit)


def looks_like_unit(typed: str) -> bool:
    """Tells "North (kW)" from "North (old)"."""
    return bool(_PHYSICAL.fullmatch(_plain_unit(typed)))


class Names:
    """A set of names that finds the one meant: as typed, or else the only one that folds alike."""

    def __init__(self, names: Iterable[str]) -> None:
        self.exact = dict.fromkeys(names)
        self._suggestions_left = 20

    @cached_property
    def _folded(self) -> dict[str, str | None]:
        folded: dict[str, str | None] = {}
        for name in self.exact:
            key = fold(name)
            folded[key] = None if key in folded else name
        return folded

    def find(self, typed: str) -> str | None:
        return typed if typed in self.exact else self._folded.get(fold(typed))

    def nearest(self, typed: str, cutoff: float = 0.6) -> str | None:
        candidates = {fold(name): name for name in list(self.exact)[:_MOST_COMPARED]}
        close = difflib.get_close_matches(fold(typed[:250]), candidates, n=1, cutoff=cutoff)
        return candidates[close[0]] if close else None

    def hint(self, typed: str) -> str:
        """The end of a message about an unknown name. Only the first few pay for a search."""
        self._suggestions_left -= 1
        nearest = self.nearest(typed) if self._suggestions_left >= 0 else None
        return f"; did you mean {quoted(nearest)}?" if nearest else ""
