"""The sizes that `new` chooses on a low-voltage grid whose loads are single houses."""

from collections.abc import Mapping
from typing import Any

from ..grid.elements import loads
from ..model.grid import Net

LOW_VOLTAGE_KV = 1.0
LARGEST_HOUSE_KW = 15.0  # a larger load on low voltage is a block of flats, a business or a whole street
# A house's load in a grid file is its own peak, which is far above its share of a district's.
HOUSE = {"household_kw": 5.0, "pv_kwp": 5.0, "battery_kwh": 10.0, "battery_kw": 5.0}


def house_sizes(net: Net, asked: Mapping[str, Any]) -> dict[str, float]:
    """Keys of [generate] if most of the net's loaded buses are houses, less those that `asked` settles; else none."""
    from ..grid.checks import net_problems

    if net_problems(net):  # which loading reports
        return {}
    kw = loads(net).groupby("bus")["kw"].sum()
    kw = kw[kw > 0]
    is_house = (kw <= LARGEST_HOUSE_KW) & (net.bus["vn_kv"].loc[kw.index] < LOW_VOLTAGE_KV)
    if 2 * is_house.sum() <= len(kw):
        return {}
    settled = set(asked)
    if "households" in asked:
        settled.add("household_kw")
    if asked.get("battery_kwh") == 0:
        settled.add("battery_kw")
    return {key: value for key, value in HOUSE.items() if key not in settled}
