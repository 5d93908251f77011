"""The tables in the folder `data`, from which grids and loads are made."""

from functools import cache
from importlib.resources import files

import pandas as pd


@cache
def data_table(name: str) -> pd.DataFrame:
    """A table by its first column. All callers share it, so none may change it."""
    with (files("mosaik_components.rtc.data") / name).open("rb") as file:
        return pd.read_csv(file, index_col=0, float_precision="round_trip")
