"""The pandapower net inside a result file. Importing this does not import pandapower."""

import tempfile
from pathlib import Path

import h5py
import numpy as np
import pandas as pd

from ..model.grid import Net

NET = "inputs/net"
_SETTINGS = ("version", "format_version", "f_hz", "sn_mva", "user_pf_options")


def packed_net(net: Net) -> dict[str, np.ndarray]:
    """The dataset that holds a net, by its path. Leaving out the empty tables makes this ten times as fast."""
    if net is None:
        return {}
    import pandapower as pp

    from ..grid.formats.saved import OBJECT_COLUMNS

    kept = {name: net[name] for name in _SETTINGS if name in net}
    for name, table in net.items():
        is_input = isinstance(table, pd.DataFrame) and not name.startswith(("_", "res_"))
        if is_input and len(table) and OBJECT_COLUMNS.isdisjoint(table.columns):
            kept[name] = table.drop(columns="geo", errors="ignore")
    try:
        return {NET: np.frombuffer(pp.to_json(pp.pandapowerNet(kept)).encode(), np.uint8)}
    except (TypeError, ValueError, OverflowError):  # A study's net may hold anything, and the run does not need this.
        return {}


def read_net(file: h5py.File) -> Net:
    """The stored net, read as data only, like any grid file. A damaged one is an InputError."""
    from ..grid.formats.reading import read_grid

    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "net.json").write_bytes(file[NET][:].tobytes())
        return read_grid("net.json", Path(folder))[0]
