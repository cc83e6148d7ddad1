import copy
import json

import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pytest

from pwlac_fast.ac import power_flow, solve_ac
from pwlac_fast.errors import GridError, OptionError
from pwlac_fast.grid.topology import without_dead_islands
from pwlac_fast.io import read_case, write_back

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
TAP = {"tap_neutral": 0, "tap_min": -4, "tap_max": 4, "tap_pos": 3, "tap_changer_type": "Ratio"}


@pytest.fixture(scope="module")
def original():
    """One of nearly every element, around a transformer of each kind."""
    net = pp.create_empty_network(sn_mva=40, f_hz=60)
    for index, kv in enumerate([220, 220, 110, 110, 20, 20, 110, 110], 3):
        pp.create_bus(net, kv, index=index, min_vm_pu=0.85, max_vm_pu=1.15)
    pp.create_ext_grid(net, 3, 1.02, 10)
    for start, end in [(3, 4), (3, 4), (5, 6), (6, 9), (5, 10)]:
        pp.create_line_from_parameters(
            net, start, end, 20, 0.06, 0.3, 12, 0.9, g_us_per_km=0.2, parallel=2, max_loading_percent=90
        )
    pp.create_switch(net, 4, 1, "l", closed=False)
    pp.create_switch(net, 9, 10, "b", closed=False)
    pp.create_switch(net, 7, 8, "b", z_ohm=0.05)
    pp.create_transformer_from_parameters(
        net, 4, 5, 150, 225, 112, 0.3, 12, 60, 0.4, tap_side="lv", tap_step_percent=1.5, **TAP
    )
    pp.create_transformer3w_from_parameters(
        net, 4, 6, 7, 215, 115, 21, 120, 90, 40, 11, 8, 14, 0.3, 0.25, 0.35, 45, 0.5,
        shift_lv_degree=150, tap_side="mv", tap_step_percent=1.25, tap_step_degree=0, **TAP,
    )  # fmt: skip
    pp.create_impedance(net, 9, 5, 0.05, 0.3, 200, gf_pu=0.001, bf_pu=0.002, gt_pu=0, bt_pu=-0.003)
    pp.create_gen(net, 9, 20, 1.05, min_p_mw=0, max_p_mw=60, min_q_mvar=-40, max_q_mvar=40, scaling=0.8)
    pp.create_sgen(net, 8, 4, 1, scaling=0.5)
    pp.create_load(net, 6, 70, 20, const_z_p_percent=30, const_i_q_percent=40, scaling=0.9)
    pp.create_load(net, 7, 12, 4)
    pp.create_storage(net, 8, 2, 10, q_mvar=0.5)
    pp.create_motor(net, 8, 1.5, 0.85, efficiency_percent=92, loading_percent=80)
    pp.create_ward(net, 10, 3, 1, 2, -1)
    pp.create_xward(net, 5, 2, 1, 1, 0.5, 2, 60, 1.04)
    pp.create_shunt(net, 5, -3, 0.02, vn_kv=115, step=2, max_step=4)
    pp.create_shunt(net, 4, 10)
    pp.create_dcline(net, 10, 4, -8, 2, 0.3, 1.06, 1.01, None, None, 15, -200, -200, 200, 200)
    pp.create_poly_cost(net, 0, "ext_grid", 30)
    pp.create_poly_cost(net, 0, "gen", 20, cp2_eur_per_mw2=0.15)
    return net


@pytest.fixture
def net(original):
    return copy.deepcopy(original)


def assert_same_voltages(grid, state, net):
    pp.runpp(net, numba=False, tolerance_mva=1e-8, init="dc")
    rows, theirs = grid.buses.rows(net.bus.index), net.res_bus.fillna(0)
    ours = state.vm[rows] * np.exp(1j * state.va[rows])
    np.testing.assert_allclose(ours, theirs.vm_pu * np.exp(1j * np.radians(theirs.va_degree)), rtol=0, atol=1e-6)


def assert_same_power_flow(net):
    """From pandapower's DC angles, so that its answer is no part of our start."""
    pp.rundcpp(net, numba=False)
    grid = read_case(net)
    generators, dc = grid.generators, grid.dc_lines
    # In its power flow a converter holds its voltage, and a static generator does not.
    static = generators.q_min_mvar == generators.q_max_mvar
    infeed = {"bus": generators.bus, "p_mw": -generators.p_mw, "q_mvar": -generators.q_mvar}
    converters = np.concatenate([dc.from_bus, dc.to_bus])
    network = grid.replace(
        generators=extended(
            generators.updated(generators.id[static], in_service=False),
            bus=converters,
            p_max_mw=0 * converters,
        ),
        loads=extended(grid.loads, **infeed, in_service=static & generators.in_service),
    ).network
    start = without_dead_islands(network, network.given)
    vm = start.vm.copy()
    vm[network.links.from_node], vm[network.links.to_node] = 1.01, 1.06
    assert_same_voltages(grid, power_flow(network, start.replace(vm=vm)), net)


def extended(table, **rows):
    added = type(table)(**rows, id=table.id.max() + 1 + np.arange(len(rows["bus"]))).columns()
    return {name: np.concatenate([values, added[name]]) for name, values in table.columns().items()}


@pytest.mark.parametrize("name", ["case118", "case1354pegase", "example_multivoltage"])
def test_its_own_networks_give_its_power_flow(name):
    assert_same_power_flow(getattr(networks, name)())


@pytest.mark.parametrize(
    ("table", "changes"),
    [
        ("trafo", {}),
        ("trafo", {"tap_side": "hv", "tap_pos": -2}),
        ("trafo", {"tap_step_degree": 60.0}),
        ("trafo", {"tap_changer_type": "Ideal"}),
        ("trafo", {"tap_changer_type": "Ideal", "tap_step_percent": np.nan, "tap_step_degree": 1.5}),
        ("trafo", {"tap_changer_type": None, "parallel": 2}),
        ("trafo", {"leakage_resistance_ratio_hv": 0.2, "leakage_reactance_ratio_hv": 0.9}),
        ("trafo", {"in_service": False}),
        ("trafo3w", {"tap_side": "hv"}),
        ("trafo3w", {"tap_side": "lv", "tap_step_degree": 30.0, "loss_side": "mv"}),
        ("trafo3w", {"tap_side": "hv", "tap_at_star_point": True}),
        ("trafo3w", {"tap_at_star_point": True, "tap_step_degree": 20.0}),
        ("trafo3w", {"tap_at_star_point": True, "tap_step_degree": np.nan}),
        ("trafo3w", {"in_service": False}),
        ("switch", {"closed": True, "z_ohm": 0.1}),
    ],
)
def test_each_element_gives_its_power_flow(net, table, changes):
    for column, value in changes.items():
        net[table][column] = value
    assert_same_power_flow(net)


def test_open_windings_and_dead_buses_give_its_power_flow(net):
    pp.create_switch(net, 6, 0, "t3", closed=False)
    net.bus.loc[9, "in_service"] = False
    assert_same_power_flow(net)


def test_ids_limits_and_costs(net):
    pp.create_load(net, 7, 3, controllable=True, min_p_mw=1, max_p_mw=5, min_q_mvar=0, max_q_mvar=2)
    pp.create_pwl_cost(net, 2, "load", [[1, 2, -50], [2, 5, -40]])
    grid = read_case(net)
    assert grid.branches.id[:6].tolist() == [0, 1, 2, 3, 4, 5]
    assert grid.branches.name[5] == "trafo 0"
    assert grid.branches.rating_mva[0] == pytest.approx(3**0.5 * 220 * 0.9 * 2 * 0.9)
    assert (grid.buses.v_min_pu[0], grid.buses.v_max_pu[0]) == (1.02, 1.02)
    assert (grid.generators.p_min_mw[3], grid.generators.p_max_mw[3]) == (-5, -1)
    cost = grid.network.sources.cost(np.array([10, 10, 2, -4, 0]) / 40)
    assert cost == pytest.approx([215, 300, 0, -180, 0])


def test_the_optimum_is_pandapowers():
    net = networks.case14()
    grid = read_case(net)
    pp.runopp(net, numba=False)
    assert grid.network.cost(solve_ac(grid.network, grid.network.given).state) == pytest.approx(net.res_cost, 1e-5)


def test_unmodelled_elements_must_be_accepted(net):
    pp.create_svc(net, 5, 1, -10, 1, 145)
    with pytest.raises(GridError, match=r"net.svc \(1\)"):
        read_case(net)


def test_json_gives_the_same_grid_and_imports_nothing_that_it_names(net, tmp_path):
    document = json.loads(pp.to_json(net))
    document["_object"]["extra"] = {"_module": "no_such_module", "_class": "Thing", "_object": "{}"}
    (tmp_path / "net.json").write_text(json.dumps(document), encoding="utf-16")
    read = read_case(tmp_path / "net.json")
    assert read == read_case(net)
    assert "net.extra" in read.notices[0]


def assert_written_back(grid, state, net):
    write_back(grid, state, net)
    written = {
        name: net[f"res_{name}"].copy()
        for name in ("bus", "line", "trafo", "trafo3w", "gen", "ext_grid", "load", "shunt", "dcline")
    }
    assert_same_voltages(grid, state, net)
    for name, table in written.items():
        # With voltage-dependent loads, pandapower's own bus sums are only approximate.
        live = net[name].in_service.to_numpy()
        np.testing.assert_allclose(
            table[live].fillna(0), net[f"res_{name}"][table.columns][live].fillna(0), atol=2e-3, err_msg=name
        )


def test_write_back_of_taps_shunts_switches_and_shed_load(net):
    pp.rundcpp(net, numba=False)
    grid = read_case(net).replace(free={"taps", "shunts"}).updated("branches", 2, in_service=False)
    grid = grid.updated("branches", grid.branches.id[grid.branches.name == "switch 1"], in_service=True, x_pu=0)
    grid = grid.updated("generators", 2, in_service=False)
    net.dcline.in_service = False  # its converter would fight the gen for the voltage of the joined buses
    network = (grid := grid.updated("dc_lines", in_service=False)).network
    served = np.array([0.8, 0.5, 0.0, 0.5, 0.7, 1.0])
    solution = solve_ac(network, network.given.replace(served=served))
    assert solution.solved
    assert not np.allclose(solution.state.ratio, network.given.ratio)
    assert_written_back(grid, solution.state, net)
    assert not net.line.in_service[2] and net.switch.closed[1]


def test_write_back_of_a_dc_line_and_a_phase_shifter(net):
    net.trafo[["tap_changer_type", "tap_step_percent", "tap_step_degree"]] = "Ideal", np.nan, 1.5
    grid = read_case(net).replace(free={"shifters"})
    solution = solve_ac(grid.network, grid.network.given)
    assert solution.solved
    assert_written_back(grid, solution.state, net)
    assert net.trafo.tap_pos[0] != 3


def test_write_back_gives_each_island_a_slack(net):
    net.dcline.in_service = net.impedance.in_service = False
    pp.create_load(net, 9, 5, 1)
    grid = read_case(net).updated("branches", 3, in_service=False)
    write_back(grid, solve_ac(grid.network, grid.network.given).state, net)
    pp.runpp(net, numba=False)
    assert net.res_gen.p_mw[0] == pytest.approx(5)


def test_write_back_leaves_another_network_untouched(net, original):
    grid = read_case(net)
    with pytest.raises(OptionError, match="not read from this network"):
        write_back(grid, grid.network.given, networks.case9())
    with pytest.raises(OptionError, match="trafo 0 has no tap changer"):
        write_back(grid, grid.network.given.replace(shift=grid.network.given.shift + 0.1), net)
    assert pp.toolbox.nets_equal(net, original)
