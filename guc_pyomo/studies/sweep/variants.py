"""The variants of a sweep, how near they are to each other, and the order in which they are solved."""

from collections.abc import Iterable, Mapping
from itertools import product
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from guc_pyomo.running.comparison import distinct
from guc_pyomo.simulation.several import folder_name

Values = Mapping[str, Iterable[Any]] | Iterable[Mapping[str, Any]] | pd.DataFrame
FIRST_COLD = 2
"""This many variants start from nothing, so that two cores have work from the beginning."""
_LONGEST_LABEL = 40


class Variants:
    """They are numbered in the order in which they were given."""

    def __init__(self, values: Values) -> None:
        self.arguments = _listed(values)
        """For each variant, the keywords of the function that makes it."""
        self.parameters = list(self.arguments[0])
        columns = {name: _labels([own[name] for own in self.arguments]) for name in self.parameters}
        self.table = pd.DataFrame(columns)
        """The values, with a label in place of any that is neither a number nor a text."""
        if (is_repeat := self.table.duplicated()).any():
            raise ValueError(f"the variant {self.title(int(is_repeat.to_numpy().argmax()))} is given twice")
        self.ranks = np.column_stack([_ranks(self.table[name]) for name in self.parameters])
        """[variant, parameter]: the position of its value among that parameter's values."""
        names = distinct(
            folder_name(self.title(k).replace("=", " "))[:120].casefold() for k in range(len(self))
        )
        self.folders = list(names)
        self.neighbours = [self._neighbours_of(k) for k in range(len(self))]

    def __len__(self) -> int:
        return len(self.arguments)

    def title(self, k: int) -> str:
        """Return a variant's values in words, such as "gas=1.5, battery=100"."""
        return title_of({name: self.table[name].iloc[k] for name in self.parameters})

    def distances(self, k: int) -> np.ndarray:
        """Return how far each variant is from one. The whole range of a parameter counts as 1."""
        return np.asarray((np.abs(self.ranks - self.ranks[k]) / self.ranks.max(axis=0).clip(1)).sum(axis=1))

    def starts(self) -> dict[int, list[int]]:
        """Return the variants in the order of solving, each with the earlier ones from which it starts.

        The *seeds* come first. They are like the black squares of a chessboard: no two are neighbours. Each
        starts from the nearest in the first half of the seeds before it, which has as a rule ended by then.
        Every other variant starts from all the seeds next to it. None of this depends on the workers.
        """
        seeds = list[int]()
        beside_seeds = dict[int, list[int]]()
        for k in np.lexsort(self.ranks.T[::-1]).tolist():
            if set(seeds).isdisjoint(self.neighbours[k]):
                seeds.append(k)
        for k in sorted(set(range(len(self))) - set(seeds)):
            beside_seeds[k] = sorted(set(self.neighbours[k]) & set(seeds))
        order = self._spread_out(seeds)
        starts: dict[int, list[int]] = {k: [] for k in order[:FIRST_COLD]}
        for place, k in enumerate(order[FIRST_COLD:], FIRST_COLD):
            earlier = order[: max(FIRST_COLD, place // 2 + 1)]
            starts[k] = [earlier[int(self.distances(k)[earlier].argmin())]]
        return starts | beside_seeds

    def _spread_out(self, variants: list[int]) -> list[int]:
        """Return these variants so that each next one is the furthest from those before it."""
        order = variants[:1]
        apart = self.distances(order[0])[variants]
        while len(order) < len(variants):
            order.append(variants[int(apart.argmax())])
            apart = np.minimum(apart, self.distances(order[-1])[variants])
        return order

    def _neighbours_of(self, k: int) -> list[int]:
        """Return the next variant each way along each parameter. Without any, return the nearest one."""
        steps = self.ranks - self.ranks[k]
        is_in_line = np.count_nonzero(steps, axis=1) == 1
        found = []
        for along in (*steps.T, *-steps.T):
            if len(ahead := np.flatnonzero(is_in_line & (along > 0))):
                found.append(int(ahead[along[ahead].argmin()]))
        return sorted(found) or np.argsort(self.distances(k), kind="stable")[1:2].tolist()


def title_of(values: Mapping[Any, Any]) -> str:
    return ", ".join(
        f"{name}={x:.12g}" if isinstance(x, float) else f"{name}={x}" for name, x in values.items()
    )


def _listed(values: Values) -> list[dict[str, Any]]:
    if isinstance(values, pd.DataFrame):
        listed: list[Any] = values.to_dict("records")
    elif isinstance(values, Mapping):
        for name, own in values.items():
            if isinstance(own, str | bytes | Mapping | pd.DataFrame) or not isinstance(own, Iterable):
                raise TypeError(
                    f"the values of {name} have to be a list, such as [1, 2], not {type(own).__name__}"
                )
        listed = [dict(zip(values, each, strict=True)) for each in product(*values.values())]
    else:
        listed = list(values) if isinstance(values, Iterable) else [values]
    if not all(isinstance(own, Mapping) and all(isinstance(name, str) for name in own) for own in listed):
        raise TypeError("a sweep takes a list of values for each name, or a list of variants that are dicts")
    if not (listed and listed[0]):
        raise ValueError("a sweep needs at least one parameter, and at least one value for each")
    if any(own.keys() != listed[0].keys() for own in listed):
        raise ValueError("every variant has to have values for the same names")
    return [dict(own) for own in listed]


def _labels(values: list[Any]) -> pd.Series:
    """Return the values as a table's column. An object, such as a case, is called by its name or number."""
    numbers = dict[int, int]()

    def label(value: Any) -> Any:
        if isinstance(value, Real | str | np.bool_):
            return value
        number = numbers.setdefault(id(value), len(numbers) + 1)
        text = str(value)
        is_short = len(text) <= _LONGEST_LABEL and "\n" not in text and " at 0x" not in text
        return text if is_short else f"{type(value).__name__} {number}"

    return pd.Series([label(value) for value in values])


def _ranks(column: pd.Series) -> np.ndarray:
    return np.asarray(pd.factorize(column, sort=column.dtype.kind in "fiub", use_na_sentinel=False)[0])
