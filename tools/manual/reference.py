"""Write the reference tables from the product's own schemas, models and commands.

A page marks the place of each with `<!-- generated: KIND NAME -->` and `<!-- end -->`. The sentence that
explains each entry is in `meanings/`. An entry with no sentence is an error, and so is the reverse.
"""

import math
import re
import tomllib
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
import typer

import guc_pyomo as guc
from guc_pyomo.case.schema import schemas
from guc_pyomo.case.settings import READING_OPTIONS, SETTINGS
from guc_pyomo.cli.commands import app
from guc_pyomo.interop.pypsa.attributes import NO_EFFECT, REFUSED
from guc_pyomo.results.tables import outputs
from guc_pyomo.tables.schema import FORMAT, Column, Records, Series
from tools.manual.docstrings import python_reference

PART = re.compile(r"(<!-- generated: (\w+) ?([\w.]*) -->\n).*?(<!-- end -->)", re.S)
KINDS = {
    pyo.Var: "variable",
    pyo.Param: "parameter",
    pyo.Expression: "expression",
    pyo.Constraint: "constraint",
}
UNITS = {"hm3": "hm³", "m3": "m³", "MW2h": "MW²h", "$/": "money/", "$": "money", "deg": "degrees"}


@cache
def meanings(name: str) -> dict[str, Any]:
    return tomllib.loads((Path(__file__).parent / "meanings" / f"{name}.toml").read_text(encoding="utf-8"))


def with_generated_parts(text: str) -> str:
    return PART.sub(lambda part: f"{part[1]}\n{WRITERS[part[2]](part[3])}\n\n{part[4]}", text)


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    for line in lines:
        if len(line) != len(header):
            raise ValueError(f"the row of {line[0]} has {len(line)} cells, under a header of {len(header)}")
    return "\n".join("| " + " | ".join(cell.replace("|", "\\|") for cell in line) + " |" for line in lines)


def _explained(where: str, names: Iterable[str], sentences: dict[str, Any]) -> dict[str, Any]:
    """The sentences, in their own order, once it is certain that they are those of `names`."""
    sentences = {name: sentence for name, sentence in sentences.items() if not name.startswith("_")}
    if odd := set(names) ^ set(sentences):
        raise ValueError(f"{where}: the product and meanings/ do not agree on {', '.join(sorted(odd))}")
    return sentences


# The case


def case_tables() -> dict[str, Any]:
    """The tables that are not by-period versions of another's column."""
    return {name: s for name, s in schemas().items() if not (isinstance(s, Series) and s.overlays)}


def case_index(_: str) -> str:
    tables = case_tables()
    rows = (
        (f"[`{name}`](#{name})", entry["_"].split(". ")[0].rstrip(".") + ".", str(tables[name].since))
        for name, entry in _explained("case", tables, meanings("case")).items()
    )
    return _table(("Table", "Content", "Since format"), rows)


def case_table(name: str) -> str:
    schema, sentences = schemas()[name], meanings("case")[name]
    if isinstance(schema, Records):
        columns = schema.by_name | {label: Column(label, kind="text") for label in schema.labels}
        explained = _explained(name, columns, sentences)
        rows = [_column_row(columns[key], schema, entry) for key, entry in explained.items()]
    else:
        header, sentence = sentences["_columns"]
        rows = [
            ["**`period`**", "", "required", "The period's number, counted from 1, or its time stamp."],
            [header, _unit(schema.value), _default(schema.value), sentence + _signs(schema.value)],
        ]
    return f"{sentences['_']}\n\n{_table(('Column', 'Unit', 'Default', 'Meaning'), rows)}"


def _column_row(column: Column, table: Records, entry: str | list[str]) -> list[str]:
    """An entry is a sentence, or a default in words and a sentence."""
    default, sentence = (_default(column), entry) if isinstance(entry, str) else entry
    sentence += (
        _signs(column)
        + f" *This column may change by period{', since format 3' * (column.by_period_since > 2)}.*"
        * column.by_period
    )
    sentence += " *It is given only by period.*" * (column in table.only_by_period)
    sentence += f" *Since format {column.since}.*" * (column.since > table.since)
    if column.for_ac:
        sentence += " *Only an [AC dispatch](ac-power-flow.md) reads it.*"
    sentence += " *It counts only in a case that has `fuels`.*" * column.with_fuels
    return [
        f"**`{column.name}`**" if column.required else f"`{column.name}`",
        _unit(column),
        default,
        sentence,
    ]


def _signs(column: Column) -> str:
    return " It may be negative." if column.signed and not column.for_ac else ""


def _unit(column: Column) -> str:
    unit = "yes or no" if column.kind == "flag" else column.unit
    for short, written in UNITS.items():
        unit = unit.replace(short, written)
    return unit


def _default(column: Column) -> str:
    if column.required:
        return "required"
    if column.kind == "flag":
        return "yes" if column.default == 1 else "no"
    return "none" if math.isnan(column.default) else f"{column.default:g}"


def settings(_: str) -> str:
    rows = []
    for name, entry in _explained(
        "settings", ("format", *SETTINGS, *READING_OPTIONS), meanings("settings")
    ).items():
        value = SETTINGS[name].default if name in SETTINGS else FORMAT
        written = f"{value:g}" if isinstance(value, float) else str(value).lower() or "none"
        default, sentence = (written, entry) if isinstance(entry, str) else entry
        since = SETTINGS[name].since if name in SETTINGS else 1
        rows.append((f"`{name}`", default, sentence + f" *Since format {since}.*" * (since > 1)))
    return _table(("Setting", "Default", "Meaning"), rows)


# The result


def result_tables(_: str) -> str:
    parts, common = [], meanings("result")["_common"]
    for name, sentences in _explained("result", outputs(), meanings("result")).items():
        columns = outputs()[name].columns
        explained = _explained(name, columns, {k: v for k, v in common.items() if k in columns} | sentences)
        rows = [(f"`{column}`", *explained[column]) for column in columns]
        rows += [(f"`{column}`", *entry) for column, entry in sentences.get("_optional", {}).items()]
        parts.append(f"## {name}\n\n{sentences['_']}\n\n{_table(('Column', 'Unit', 'Meaning'), rows)}")
    return "\n\n".join(parts)


# The model


def _with_rare_rules() -> list[guc.Case]:
    """Cases with a forced derating, a lower limit on fuel, priced final levels, a candidate and standby."""
    plants = guc.example("plant-detail")
    pumped = guc.example("three-bus")
    unit = {"name": "G", "p_min": 10, "p_max": 99, "ramp_down": 5, "fuel": "gas", "heat_rate": 9}
    tiers = [{"unit": "G", "hours_off": h, "cost": 9 * h**2, "fuel": 9 * h} for h in (1, 2, 3)]
    rare = guc.Case(
        load={"system": [50] * 4},
        thermal=[unit, unit | {"name": "H"}],
        fuels=[{"name": "gas", "price": 1}],
        startup_costs=tiers,
        storage=[{"name": "S", "discharge_max": 1, "energy_max": 1, "energy_final_price": 9}],
        outages=[{"device": "G", "first": 3, "last": 3, "available": 20, "forced": True}],
        candidates=[{"device": name, "cost": 9, "group": "Both"} for name in ("G", "H")],
        constraints=[{"name": "Contract", "lower": 9}],
        constraint_terms=[{"constraint": "Contract", "table": "fuels", "variable": "fuel"}],
    )
    return [
        rare,
        plants.replace(thermal=plants.thermal.assign(offline_reserve_max=99)),
        pumped.replace(reservoirs=pumped.reservoirs.assign(volume_final_price=9)),
    ]


@cache
def _members() -> dict[str, dict[str, str]]:
    """For each family of blocks, the kind of each member, in models that have every feature between them."""
    pumped, members = guc.example("three-bus"), dict[str, dict[str, str]]()
    one_mode = pumped.replace(reservoirs=pumped.reservoirs.assign(simultaneous=False))
    for case in (
        guc.example("coast-and-city"),
        one_mode,
        guc.example("ac-valley").replace(losses=True),
        *map(guc.example, ("carbon-market", "plant-detail")),
        *_with_rare_rules(),
    ):
        for member in guc.build_model(case).component_objects(tuple(KINDS)):
            family = member.parent_block().parent_component().local_name
            members.setdefault(family, {})[member.local_name] = KINDS[member.ctype]
    return members


def _member_table(where: str, kinds: dict[str, str], sentences: dict[str, str]) -> str:
    by_name = {key.split("[")[0]: key for key in sentences}
    rows = [
        (f"`{key}`", kinds[name], sentences[key]) for name, key in _explained(where, kinds, by_name).items()
    ]
    rows.sort(key=lambda row: list(KINDS.values()).index(row[1]))
    return _table(("Member", "Kind", "Meaning"), rows)


def blocks(_: str) -> str:
    parts, members = [], _members()
    for family, sentences in _explained("blocks", members, meanings("blocks")).items():
        parts.append(
            f"## {family}\n\n{sentences['_']}\n\n{_member_table(family, members[family], sentences)}"
        )
    return "\n\n".join(parts)


def ac_block(_: str) -> str:
    model = pyo.ConcreteModel()
    model.periods = pyo.RangeSet(24)
    model.network = pyo.Block()
    guc.blocks.add_ac_network(model.network, model.periods, guc.example("ac-valley"))
    kinds = {member.local_name: KINDS[member.ctype] for member in model.component_objects(tuple(KINDS))}
    return _member_table("ac_block", kinds, meanings("ac_block"))


# The command line


def commands(_: str) -> str:
    parts = []
    group: Any = typer.main.get_command(app)
    for name, command in group.commands.items():
        rows = [(_usage(each), _option_default(each), each.help or "") for each in command.params]
        example = command.epilog.removeprefix("Example: ")
        table = _table(("Argument", "Default", "Meaning"), rows)
        parts.append(f"## guc {name}\n\n{command.help}\n\n```text\n{example}\n```\n\n{table}")
    return "\n\n".join(parts)


def _usage(parameter: Any) -> str:
    if not parameter.opts[0].startswith("--"):
        return f"`{parameter.metavar or parameter.name.upper()}`"
    return f"`{parameter.opts[0]}`" if parameter.is_flag else f"`{parameter.opts[0]} {parameter.metavar}`"


def _option_default(parameter: Any) -> str:
    if parameter.required:
        return "required"
    return "" if parameter.default is None or parameter.default is False else str(parameter.default)


def pypsa_attributes(_: str) -> str:
    rows = [(f"`{name}`", f"Refused, since {what} cannot be modelled") for name, (_, what) in REFUSED.items()]
    rows += [
        (", ".join(f"`{name}`" for name in names.split()), f"No effect. {why}")
        for why, names in NO_EFFECT.items()
    ]
    return _table(("Attribute", "On reading"), rows)


WRITERS: dict[str, Callable[[str], str]] = {
    "tables": case_index,
    "table": case_table,
    "settings": settings,
    "results": result_tables,
    "blocks": blocks,
    "ac_block": ac_block,
    "commands": commands,
    "python": python_reference,
    "pypsa": pypsa_attributes,
}
