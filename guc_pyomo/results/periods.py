"""Stretches of a result's horizon."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from guc_pyomo.results.result import Result


def between(result: Result, first: int, last: int, renumber: bool = False) -> Result:
    """The result with only these periods in its tables by period. Its summary stays that of the whole."""
    tables = dict(result.tables)
    for name, frame in result.tables.items():
        if "period" in frame:
            rows = frame[frame["period"].between(first, last)].reset_index(drop=True)
            tables[name] = rows.assign(period=rows["period"] - first + 1) if renumber else rows
    if result.has("constraint_values"):  # each of its rows spans some periods
        spans = result.constraint_values
        shift = (first - 1) * renumber
        spans = spans[(spans["last"] >= first) & (spans["first"] <= last)].reset_index(drop=True)
        tables["constraint_values"] = spans.assign(
            **{end: spans[end].clip(first, last) - shift for end in ("first", "last")}
        )
    return replace(result, tables=tables)  # type: ignore[arg-type]


def one_after_another(results: Sequence[Result]) -> Result:
    """The tables by period of these results, each of which numbers its own periods from 1, as one."""
    frames = defaultdict[str, list[pd.DataFrame]](list)
    before = 0
    for result in results:
        for name, frame in result.tables.items():
            columns = ["first", "last"] if name == "constraint_values" else ["period"]
            if len(frame) and columns[0] in frame:
                frames[name].append(frame.assign(**{column: frame[column] + before for column in columns}))
            elif len(frame) and name in ("variables", "constraints"):
                # Their rows say which periods they are of.
                frames[name].append(frame)
        before += int(result.buses["period"].max()) if result.has("buses") else 0
    tables = {name: pd.concat(parts, ignore_index=True) for name, parts in frames.items()}
    return Result(status="feasible", edited=any(result.edited for result in results), tables=tables)
