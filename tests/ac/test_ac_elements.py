"""Each element against a value derived by hand, or from another tool."""

import numpy as np
import pytest
from ac_grids import receiving_voltage, solved, two_buses
from pytest import approx
from scipy.optimize import brentq

from pwlac_fast.ac import check_state, power_flow, solve_ac
from pwlac_fast.grid import Branches, Grid

LINE = {"from_bus": 1, "to_bus": 2, "x_pu": 0.1}
BOTH_HELD = {"v_min_pu": [1.0, 1.0], "v_max_pu": 1.0}
CHEAP_AND_DEAR = {"bus": [1, 2], "p_max_mw": 500, "cost_linear": [10, 30]}


def both_ways(grid):
    """The state by Ipopt, once the Newton power flow has found the same from flat voltages."""
    state = solved(grid).state
    newton = power_flow(grid.network, state.replace(va=0 * state.va, vm=np.ones_like(state.vm)))
    assert check_state(grid.network, newton).max_mismatch_pu < 1e-6
    assert newton.vm == approx(state.vm, abs=1e-6)
    return state


def test_line():
    state = both_ways(two_buses(branches=LINE | {"r_pu": 0.03}))
    v = receiving_voltage(0.5, 0.2, 0.1, r=0.03)
    assert state.vm[1] == approx(v)
    assert state.source_p[0] == approx(0.5 + 0.03 * 0.29 / v**2)


@pytest.mark.parametrize("shift_deg", [10, 150])
def test_fixed_ratio_and_shift(shift_deg):
    state = solved(two_buses(branches=LINE | {"ratio": 1.05, "shift_deg": shift_deg})).state
    v = receiving_voltage(0.5, 0.2, 0.1, source=1 / 1.05)
    assert state.vm[1] == approx(v)
    assert state.va[1] == approx(-np.radians(shift_deg) - np.arcsin(0.05 * 1.05 / v))


def test_controllable_shunt_holds_a_voltage_only_when_free():
    grid = two_buses(buses=BOTH_HELD, controllable_shunts={"bus": 2, "q_min_mvar": -50, "q_max_mvar": 50})
    assert not solve_ac(grid.network, grid.network.given).solved
    state = solved(grid.replace(free="shunts")).state
    assert state.source_q[1] == approx(0.2 + (1 - np.sqrt(1 - 0.05**2)) / 0.1)


def test_fixed_shunt_goes_with_the_square_of_the_voltage():
    state = both_ways(two_buses(shunts={"bus": 2, "g_mw": 10, "b_mvar": 40}))
    v = brentq(lambda v: receiving_voltage(0.5 + 0.1 * v**2, 0.2 - 0.4 * v**2, 0.1) - v, 0.8, 1.2)
    assert (state.vm[1], state.source_p[0]) == approx((v, 0.5 + 0.1 * v**2))


def test_sections_are_whole_even_when_the_nearest_is_infeasible():
    # The shunt's losses make few sections cheap, and the voltage limit needs 2.1 of them.
    def voltage(sections):
        drawn = lambda v: (0.5 + 0.01 * sections * v**2, 0.2 - 0.1 * sections * v**2)  # noqa: E731
        return brentq(lambda v: receiving_voltage(*drawn(v), 0.1) - v, 0.8, 1.2)

    grid = two_buses(sectioned_shunts={"bus": 2, "g_mw": 1, "b_mvar": 10, "sections": 6}, free="shunts")
    state = solved(grid.updated("buses", 2, v_min_pu=voltage(2.1))).state
    assert (state.sections[0], state.vm[1]) == (3, approx(voltage(3)))


@pytest.mark.parametrize(("bypassed", "x"), [(False, 0.06), (True, 0.1)])
def test_series_compensator(bypassed, x):
    grid = two_buses(
        buses={"v_min_pu": [1, 0.7, 0.7], "v_max_pu": [1, 1.3, 1.3]},
        branches=LINE | {"to_bus": 3},
        series_compensators={"from_bus": 3, "to_bus": 2, "x_pu": -0.04, "bypassed": bypassed},
    )
    state = both_ways(grid)
    assert state.vm[1] == approx(receiving_voltage(0.5, 0.2, x))
    assert state.flows[1, 2:] == approx([-0.5, -0.2])


@pytest.mark.parametrize(("positions", "ratio"), [(0, 1.0 / 0.96), (9, 1.025)])
def test_tap_changer_lowers_an_impedance_load_as_far_as_the_limit_allows(positions, ratio):
    # The load is a resistance of 2 pu, so v = 2 / |2 + 0.1j| / ratio. The nearest step, 1.05, is too far.
    divider = 2 / abs(2 + 0.1j)
    grid = two_buses(
        branches=LINE | {"ratio_min": 0.9, "ratio_max": 1.1, "ratio_positions": positions},
        loads={"bus": 2, "p_impedance_mw": 50},
        free="taps",
    )
    state = solved(grid.updated("buses", 2, v_min_pu=0.96 * divider)).state
    assert (state.ratio[0], state.vm[1]) == approx((ratio, divider / ratio))


@pytest.mark.parametrize("positions", [0, 4])
def test_phase_shifter_pushes_cheap_power_past_an_angle_limit(positions):
    shifter = {"shift_min_deg": -3, "shift_max_deg": 3, "shift_positions": positions, "angle_max_deg": 2}
    grid = two_buses(
        buses=BOTH_HELD,
        branches=LINE | shifter,
        generators=CHEAP_AND_DEAR,
        loads={"bus": 2, "p_mw": 200},
        free="shifters",
    )
    state = solved(grid).state
    assert np.degrees(state.shift[0]) == approx(-3, abs=1e-5)
    assert state.source_p[0] == approx(np.sin(np.radians(5)) / 0.1, abs=1e-5)


@pytest.mark.parametrize(
    ("load", "draw"),
    [
        (
            {"p_mw": 50, "q_mvar": 20, "p_exponent": 1.3, "q_exponent": 3},
            lambda v: (0.5 * v**1.3, 0.2 * v**3),
        ),
        (
            {
                "p_mw": 20,
                "p_current_mw": 30,
                "p_impedance_mw": 10,
                "q_current_mvar": 5,
                "q_impedance_mvar": 25,
            },
            lambda v: (0.2 + 0.3 * v + 0.1 * v**2, 0.05 * v + 0.25 * v**2),
        ),
    ],
)
def test_voltage_responsive_load(load, draw):
    state = both_ways(two_buses(loads={"bus": 2} | load))
    v = brentq(lambda v: receiving_voltage(*draw(v), 0.1) - v, 0.8, 1.2)
    assert (state.vm[1], state.source_p[0]) == approx((v, draw(v)[0]))


@pytest.mark.parametrize("x", [3e-6, 1e-7, 1e-8, 2e-9])
def test_very_short_lines_share_by_their_true_impedance(x):
    state = both_ways(two_buses(branches=LINE | {"x_pu": [x, 3 * x]}))
    assert state.flows[:, 0] == approx([0.375, 0.125], abs=1e-6)
    assert 1 - state.vm[1] == approx(0.2 * 0.75 * x, rel=1e-3)


def test_a_loop_of_ideal_connections_keeps_its_ratings():
    grid = two_buses(
        buses={"id": [1, 2, 3]},
        branches={"from_bus": [1, 2, 1, 3], "to_bus": [2, 1, 3, 2], "x_pu": 0, "rating_mva": [5, 10, 90, 15]},
        generators=CHEAP_AND_DEAR,
        loads={"bus": 2, "p_mw": 50},
    )
    state = solved(grid).state
    assert state.flows[:, 0] == approx([0.05, -0.1, 0.15, 0.15], abs=1e-6)
    assert np.ptp(state.vm) < 1e-9


def test_dc_line_feeds_an_island_with_its_losses():
    link = {"p_max_mw": 100, "loss_mw": 1, "loss_fraction": 0.03, "q_to_max_mvar": 30}
    grid = two_buses(branches=Branches.empty(), dc_lines={"from_bus": 1, "to_bus": 2} | link)
    solution = solved(grid)
    assert (solution.state.link_p[0], solution.state.link_q_to[0]) == approx((0.51 / 0.97, 0.2))
    assert solution.prices[:, 0] == approx([1000, 1000 / 0.97])


@pytest.mark.parametrize(
    ("cost", "start_mw", "p_mw"),
    [([0, 200, 4200], 0, 20), ([0, 800, 1200], 10, 0), ([0, 800, 1200], 30, 50)],
    ids=["convex", "concave, below the kink", "concave, above the kink"],
)
def test_piecewise_linear_costs(cost, start_mw, p_mw):
    grid = two_buses(
        generators=CHEAP_AND_DEAR | {"cost_linear": [0, 30], "p_mw": [start_mw, 0]},
        cost_points={"generator": 1, "p_mw": [0, 20, 100], "cost": cost},
    )
    assert solved(grid).state.source_p[0] == approx(p_mw / 100, abs=1e-6)


def three_windings(**changes):
    # Short-circuit voltages of 10 % (high-middle), 8 % (middle-low) and 14 % (high-low), on 100 MVA.
    return Grid(
        buses={"v_min_pu": [1, 0.8, 0.8], "v_max_pu": [1, 1.2, 1.2]},
        windings={"transformer": 1, "bus": [1, 2, 3], "x_pu": [0.08, 0.02, 0.06]} | changes,
        generators={"bus": 1, "p_max_mw": 200},
        loads={"bus": [2, 3], "p_mw": [50, 20], "q_mvar": [20, 5]},
    )


def test_three_winding_transformer_with_a_tap_against_pandapower():
    pp = pytest.importorskip("pandapower")
    net = pp.create_empty_network(sn_mva=100)
    buses = [pp.create_bus(net, kv) for kv in (220, 110, 20)]
    pp.create_ext_grid(net, buses[0])
    pp.create_loads(net, buses[1:], p_mw=[50, 20], q_mvar=[20, 5])
    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_step_percent": 1.25, "tap_pos": -3}
    pp.create_transformer3w_from_parameters(
        net, *buses, 220, 110, 20, 100, 100, 100, 10, 8, 14, 0, 0, 0, 0, 0, tap_changer_type="Ratio", **tap
    )
    pp.runpp(net, numba=False)
    state = both_ways(three_windings(ratio=[1 - 3 * 0.0125, 1, 1]))
    assert state.vm[:3] == approx(net.res_bus.vm_pu.to_numpy(), abs=1e-6)
    assert np.degrees(state.va[:3]) == approx(net.res_bus.va_degree.to_numpy(), abs=1e-5)


def test_three_winding_transformer_with_a_winding_out():
    state = solved(three_windings().updated("buses", 3, in_service=False)).state
    assert state.vm[1:3] == approx([receiving_voltage(0.5, 0.2, 0.1), 0])
