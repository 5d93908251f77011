"""A pandapower net from any of the supported grid sources."""

import inspect
import os
import random
import re
from collections.abc import Callable
from pathlib import Path

import pandas as pd
from pandapower import pandapowerNet

from ...errors import InputError, did_you_mean
from ..nets import quiet
from .empty import empty_net
from .files import GridFileError
from .matpower import read_mat
from .matpower_csv import read_folder, table_files
from .matpower_script import read_script
from .saved import read_excel, read_json

READERS = {".json": read_json, ".xlsx": read_excel, ".m": read_script, ".mat": read_mat}
PICKLES = (".p", ".pkl", ".pickle")
PICKLE_START = re.compile(rb"\x80[\x02-\x05]|\(dp\d|ccopy_reg")
LARGEST_FILE_MB = 200
SIMBENCH_CODE = re.compile(r"\d-\w+-[\w.]+-[\w.]*-\d-(no_)?sw")
# pandapower.networks also holds helpers, some of which open files.
NETWORK_NAME = re.compile(
    r"case\w+|create_(cigre|kerber)_\w+|create_\w+_lv_network|kb_extrem_\w+|example_\w+|simple_\w+|GB\w*network|iceland"
    r"|mv_oberrhein|lv_schutterwald|ieee_european_lv_asymmetric|panda_four_load_branch|four_loads_with_branches_out"
)
SOURCES = (
    "Give a pandapower .json or .xlsx file, a MATPOWER .m or .mat file, a folder of MATPOWER tables as CSV, "
    "a SimBench code or the name of a pandapower network."
)


def read_grid(source: str, folder: Path, profiles: bool = False) -> tuple[pandapowerNet, list[str]]:
    """The net, and what the user should be told about reading it. A path is relative to `folder`.

    With `profiles`, the net of a SimBench code keeps its entry of that name.
    """
    try:
        with quiet():
            return _read(source, folder / os.path.expanduser(source), profiles)
    except GridFileError as error:
        raise InputError(source, error.args) from None
    except OSError as error:
        raise InputError(source, [f"it cannot be read: {error.strerror or error}. Check the file."]) from None
    except Exception as error:  # the libraries beneath answer a damaged file with errors of any type
        problem = f"it is damaged or not a grid ({type(error).__name__}: {str(error)[:200]}). {SOURCES}"
        raise InputError(source, [problem]) from error


def _read(source: str, path: Path, profiles: bool) -> tuple[pandapowerNet, list[str]]:
    if path.is_file():
        return _read_file(path)
    if path.is_dir() and table_files(path, "bus"):
        return read_folder(path)
    if SIMBENCH_CODE.fullmatch(source):
        return _simbench(source, profiles), []
    networks = _networks()
    if make := networks.get(source) or networks.get(f"create_{source}"):
        state = random.getstate()
        random.seed(0)  # the Kerber networks draw their cable types
        try:
            return make(), []
        finally:
            random.setstate(state)
    if path.is_dir():
        return read_folder(path)
    nearby = [file.name for file in path.parent.iterdir()] if path.parent.is_dir() else []
    hint = did_you_mean(path.name, [*nearby, *networks])
    raise GridFileError(f"there is no file or folder {path}, and no network of that name.{hint} {SOURCES}")


def _read_file(path: Path) -> tuple[pandapowerNet, list[str]]:
    suffix = path.suffix.lower()
    with path.open("rb") as file:
        start = file.read(16)
    if suffix in PICKLES or PICKLE_START.match(start):
        raise GridFileError(
            "it is a pickle, and opening a pickle can run any code. If you trust it, convert it yourself: "
            'pandapower.to_json(pandapower.from_pickle(FILE), "grid.json").'
        )
    if suffix not in READERS:
        raise GridFileError(f'a file ending in "{suffix}" is not read as a grid. {SOURCES}')
    if (size_mb := path.stat().st_size / 1e6) > LARGEST_FILE_MB:
        raise GridFileError(f"it has {size_mb:.0f} MB; the limit is {LARGEST_FILE_MB} MB. Save it without time series.")
    return READERS[suffix](path)


def _networks() -> dict[str, Callable[[], pandapowerNet]]:
    import pandapower.networks

    functions = inspect.getmembers(pandapower.networks, inspect.isfunction)
    return {name: function for name, function in functions if NETWORK_NAME.fullmatch(name)}


def _simbench(code: str, profiles: bool) -> pandapowerNet:
    try:
        import simbench
    except ImportError:
        raise GridFileError('a SimBench code needs that package: pip install "mosaik-rtc[simbench]".') from None
    codes = simbench.collect_all_simbench_codes()
    if code not in codes:
        raise GridFileError(f"SimBench has no grid with this code.{did_you_mean(code, codes)}")
    net = simbench.get_simbench_net(code)
    standard = empty_net()
    for name, table in net.items():
        if isinstance(table, pd.DataFrame):  # the order of SimBench's own columns differs from one process to the next
            usual = [column for column in standard.get(name, ()) if column in table]
            net[name] = table[[*usual, *table.columns.difference(usual)]].copy()
    if not profiles:
        net.pop("profiles", None)  # a year of them, which every copy of the net would carry
    return net
