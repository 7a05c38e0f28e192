"""What the components and the cases read of a result."""

from collections.abc import Mapping
from typing import Protocol

import pandas as pd


class ResultData(Protocol):
    """A result's summary, and its tables as attributes, such as `thermal`."""

    cost: float | None
    period_hours: float

    @property
    def tables(self) -> Mapping[str, pd.DataFrame]:
        """The tables by name."""

    def has(self, table: str) -> bool:
        """Return whether a table has rows."""

    def __getattr__(self, name: str) -> pd.DataFrame: ...
