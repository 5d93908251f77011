from functools import cache

import pytest

from mosaik_rtc.scenario.generate.grids import BUILTIN_GRIDS

CACHED = {name: cache(build) for name, build in BUILTIN_GRIDS.items()}


@pytest.fixture(autouse=True)
def grids_built_once(monkeypatch):
    """Building a pandapower net takes longer than most of these tests."""
    for name, build in CACHED.items():
        monkeypatch.setitem(BUILTIN_GRIDS, name, build)
