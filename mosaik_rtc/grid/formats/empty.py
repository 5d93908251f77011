"""A pandapower net without elements. Building one takes longer than reading a small grid, so that is done once."""

from copy import deepcopy
from functools import cache

from pandapower import create_empty_network, pandapowerNet

_pattern = cache(create_empty_network)


def empty_net(name: str = "") -> pandapowerNet:
    """A new net, as `pandapower.create_empty_network` gives it."""
    net = deepcopy(_pattern())
    net.name = name
    return net
