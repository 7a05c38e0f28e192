"""Copies of DataFrames that share no edit with the original, under pandas 2 as under pandas 3."""

import pandas as pd

_COPIES_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3


def independent(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a copy. Under pandas 3 it costs nothing, since values are copied only at the first edit."""
    return frame.copy(deep=not _COPIES_ON_WRITE)
