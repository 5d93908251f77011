"""A pandapower net from any of the supported grid sources."""

from pathlib import Path

from pandapower import pandapowerNet

from ..errors import InputError
from .files import GridFileError
from .nets import quiet
from .saved import read_excel, read_json

READERS = {".json": read_json, ".xlsx": read_excel}


def read_grid(source: str, folder: Path) -> tuple[pandapowerNet, list[str]]:
    """The net, and what the user should be told about reading it. A path is relative to `folder`."""
    path = folder / source
    if not path.is_file() or path.suffix.lower() not in READERS:
        raise InputError(source, [f"there is no grid file {path}."])
    try:
        with quiet():
            return READERS[path.suffix.lower()](path)
    except GridFileError as error:
        raise InputError(source, [str(error)]) from None
