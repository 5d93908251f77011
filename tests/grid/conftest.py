import copy
import logging

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest

CABLE = "NA2XS2Y 1x185 RM/25 12/20 kV"


def awkward():
    """One of everything, under unsorted indices. Buses 70 and 71 are isolated, and bus 60 is out of service."""
    net = pp.create_empty_network(sn_mva=7)
    for index, kv in [(900, 110), (5, 20), (33, 20), (12, 20), (8, 20), (41, 20), (2, 10), (19, 20), (60, 20)]:
        pp.create_bus(net, kv, index=index, in_service=index != 60)
    for index, kv in [(71, 20), (70, 20), (300, 110), (0, 20), (25, 0.4), (26, 20)]:
        pp.create_bus(net, kv, index=index)
    pp.create_ext_grid(net, 900, vm_pu=1.02, index=4)
    pp.create_ext_grid(net, 300, vm_pu=1.01, va_degree=-0.5, index=1)
    pp.create_ext_grid(net, 70, in_service=False)
    pp.create_transformer(net, 900, 5, "25 MVA 110/20 kV", tap_pos=-2, index=9, parallel=2, df=0.9)
    pp.create_transformer(net, 900, 5, "25 MVA 110/20 kV", index=3)
    pp.create_switch(net, 5, 3, "t", closed=False)
    pp.create_transformer_from_parameters(net, 12, 25, 0.63, 20.5, 0.41, 1.2, 6, 1.1, 0.3, shift_degree=150, index=6)
    pp.create_transformer3w_from_parameters(
        net, 300, 0, 2, 110, 20, 10.5, 40, 25, 15, 10, 11, 12, 0.3, 0.31, 0.32, 30, 0.1,
        shift_mv_degree=150, shift_lv_degree=150, index=7,
    )  # fmt: skip
    for index, (one, other, km) in {
        50: (5, 33, 2), 7: (33, 12, 3), 8: (33, 12, 4), 31: (12, 8, 1), 2: (8, 5, 5), 90: (41, 19, 2), 11: (19, 0, 6),
        4: (19, 60, 1), 15: (71, 70, 1), 16: (12, 70, 1), 1: (33, 19, 2), 20: (5, 12, 2),
    }.items():  # fmt: skip
        pp.create_line(net, one, other, km, CABLE, index=index, in_service=index not in (16, 20))
    net.line.loc[50, ["parallel", "df"]] = 2, 0.8
    pp.create_switch(net, 19, 1, "l", closed=False)
    pp.create_switch(net, 5, 50, "l")
    pp.create_switch(net, 8, 41, "b")
    pp.create_switch(net, 33, 71, "b", closed=False)
    pp.create_impedance(net, 19, 26, 0.01, 0.03, 10)
    for bus, mw in [(33, 0.8), (8, 0.4), (2, 2.0), (71, 0.3), (900, 1.0), (26, 0.5)]:
        pp.create_load(net, bus, mw, mw / 3, scaling=0.8)
    pp.create_sgen(net, 12, 0.9, 0.1, scaling=0.5)
    pp.create_storage(net, 19, 0.2, 1.0)
    pp.create_shunt(net, 8, -0.3, 0.01)
    pp.create_ward(net, 33, 0.1, 0.05, 0.02, 0.01)
    return net, np.array([33, 41, 25, 25, 2, 900, 19])


def with_generators():
    net, bus = awkward()
    pp.create_gen(net, 19, 1.5, vm_pu=1.03, scaling=0.9)
    pp.create_gen(net, 900, 0.7, vm_pu=1.02)
    pp.create_xward(net, 12, 0.1, 0.05, 0.02, 0.01, 2, 30, 1.02)
    return net, bus


def with_voltage_dependence():
    net, bus = awkward()
    net.load.loc[net.load.bus == 26, ["const_z_p_percent", "const_i_p_percent", "const_z_q_percent"]] = 50, 30, 80
    pp.set_user_pf_options(net, trafo_loading="power")
    return net, bus


def with_a_slack_generator():
    """No external grid is in service. The slack's set power must not count, nor must the generator beside it."""
    net, bus = awkward()
    net.ext_grid = net.ext_grid.drop(index=4)
    net.ext_grid.loc[1, "in_service"] = False
    pp.create_gen(net, 900, 3.0, vm_pu=1.02, slack=True, index=8)
    pp.create_gen(net, 900, 0.7, vm_pu=1.02, index=2)
    pp.create_gen(net, 12, 0.0, slack=True, in_service=False)
    return net, bus


def with_every_kind_of_load():
    """At a microgrid's bus and elsewhere. A slack generator feeds in beside an external grid."""
    net, bus = awkward()
    net.ext_grid.loc[1, "in_service"] = False
    pp.create_gen(net, 300, 0.0, vm_pu=1.01, slack=True)
    for at in (33, 12):
        pp.create_asymmetric_load(net, at, 0.1, 0.2, 0.05, 0.01, 0.02, 0.03, scaling=0.5)
        pp.create_motor(net, at, 0.3, 0.9, efficiency_percent=80, loading_percent=60)
    return net, bus


def cigre():
    return pn.create_cigre_network_mv(with_der="pv_wind"), np.array([3, 5, 8, 11, 14])


def random_mesh(seed=3, buses=25):
    rng, net = np.random.default_rng(seed), pp.create_empty_network()
    index = pp.create_buses(net, buses, 20, index=rng.permutation(200)[:buses])
    parents = [index[rng.integers(child)] for child in range(1, buses)]
    ends = np.r_[np.c_[parents, index[1:]], rng.permutation(index)[:8].reshape(4, 2)]
    pp.create_lines(net, *ends.T, rng.uniform(0.2, 3, len(ends)), CABLE, index=rng.permutation(99)[: len(ends)])
    pp.create_ext_grid(net, index[0])
    pp.create_loads(net, rng.choice(index, 8), 0.2, 0.05)
    return net, rng.choice(index, 10)


def one_bus():
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 20, index=3), vm_pu=1.01)
    return net, np.array([3, 3])


NETS = (
    awkward,
    with_generators,
    with_voltage_dependence,
    with_a_slack_generator,
    with_every_kind_of_load,
    cigre,
    random_mesh,
    one_bus,
)


@pytest.fixture(scope="session", params=NETS, ids=lambda make: make.__name__)
def grid(request):
    """A net and its microgrids' buses. Shared between tests, so never to be changed."""
    return request.param()


@pytest.fixture
def compiled():
    """For tests of the compiled solver, which some platforms lack."""
    pytest.importorskip("lightsim2grid")


@pytest.fixture(scope="session")
def _awkward():
    return awkward()


@pytest.fixture
def odd(_awkward):
    """A copy of the awkward net and its microgrids' buses, free to change."""
    return copy.deepcopy(_awkward)


@pytest.fixture(scope="session")
def solved():
    """pandapower's own answer, with microgrids in place of the loads at their buses."""

    def solve(net, bus, kw, kvar=0.0, dc=False):
        net = copy.deepcopy(net)
        for table in (net.load, net.asymmetric_load, net.motor):
            table.loc[table.bus.isin(bus), "in_service"] = False
        if len(bus):
            pp.create_loads(net, bus, np.asarray(kw) / 1e3, np.asarray(kvar) / 1e3)
        logging.getLogger("pandapower.auxiliary").setLevel(logging.ERROR)
        pp.rundcpp(net) if dc else pp.runpp(net, numba=False, lightsim2grid=False)
        tables = [net[f"res_{kind}"].loc[net[kind].index] for kind in ("line", "trafo", "trafo3w")]
        loading = [table.loading_percent.to_numpy(float) for table in tables]
        return net, np.concatenate([net.res_bus.vm_pu.loc[net.bus.index], *loading])

    return solve
