from dataclasses import fields

import numpy as np
import pytest
from ac_grids import every_element, solved, two_buses

from pwlac_fast.ac import TOLERANCE, AcCheck, check_state, exact_flows, power_flow
from pwlac_fast.grid import State
from pwlac_fast.grid.causes import LIMITS, limited_values
from pwlac_fast.grid.topology import blacked_out

STAR, SHORT, OPEN, IDEAL, TO_DEAD_BUS, BYPASSED = 10, 3, 4, 5, 6, 11


@pytest.fixture(scope="module")
def sound():
    grid = every_element()
    return grid.network, solved(grid).state


def with_value(values, row, value):
    values = values.copy()
    values[row] = value
    return values


def doctored(state, name, row, value):
    return state.replace(**{name: with_value(getattr(state, name), row, value)})


def test_a_hand_derived_state_passes():
    # 1 pu at both ends of 0.1 pu, 0.05 rad apart: p = sin/x, and each end gives q = (1 - cos)/x.
    p, q = np.sin(0.05) / 0.1, (1 - np.cos(0.05)) / 0.1
    network = two_buses(loads={"bus": 2, "p_mw": 100 * p, "q_mvar": -100 * q}).network
    flows = np.array([[p, q, -p, q]])
    state = network.given.replace(va=np.array([0, -0.05]), flows=flows, source_p=np.array([p]), source_q=np.array([q]))
    assert check_state(network, state).max_mismatch_pu < 1e-12
    assert check_state(network, state).passed
    np.testing.assert_allclose(exact_flows(network, state), flows)


@pytest.mark.parametrize(
    ("name", "row"),
    [
        *((name, row) for name in ("vm", "va") for row in (1, 6, 7, STAR)),
        *((name, row) for name in ("ratio", "shift") for row in (1, SHORT, IDEAL)),
        *(("flows", (row, part)) for row in (0, SHORT, IDEAL, BYPASSED) for part in range(4)),
        *((name, 0) for name in ("source_p", "source_q", "link_p", "link_q_from", "link_q_to", "served")),
    ],
)
def test_a_small_error_anywhere_is_a_mismatch(sound, name, row):
    network, state = sound
    check = check_state(network, doctored(state, name, row, getattr(state, name)[row] - 1e-4))
    assert check.max_mismatch_pu > TOLERANCE
    assert not check.passed


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_a_number_that_is_not_finite_fails_even_where_it_is_unused(sound, bad):
    network, state = sound
    for name in (item.name for item in fields(State) if getattr(state, item.name).dtype != bool):
        for row in range(len(getattr(state, name))):
            assert not check_state(network, doctored(state, name, row, bad)).passed
    assert not AcCheck(bad, 0.0, "").passed
    assert not AcCheck(0.0, bad, "").passed


def test_a_state_of_another_shape_or_type_fails(sound):
    network, state = sound
    assert not check_state(network, two_buses().network.given).passed
    assert not check_state(network, state.replace(closed=state.closed.astype(int))).passed


@pytest.mark.parametrize("limit", LIMITS, ids=lambda limit: f"{limit.table}.{limit.column}")
def test_every_limit_is_held_to_the_tolerance(sound, limit):
    network, state = sound
    value, inward = limited_values(network, state, limit)[0], -1 if limit.upper else 1

    def checked(past):
        bounds = with_value(limit.bounds(network), 0, value + inward * past)
        return check_state(network.changed(limit.table, **{limit.column: bounds}), state)

    assert checked(0.5e-5).passed
    assert not checked(2e-5).passed
    assert checked(2e-5).worst.endswith(f" 1: past its {limit.field}")
    assert not checked(np.nan).passed


@pytest.mark.parametrize(
    ("name", "row", "value", "named"),
    [
        ("ratio", 1, 1.01, "branch 2: the ratio"),
        ("ratio", 1, 0.925, "branch 2: the ratio"),
        ("ratio", 0, 1.001, "branch 1: the ratio"),
        ("shift", 1, np.radians(0.5), "branch 2: the shift"),
        ("shift", 1, np.radians(5), "branch 2: the shift"),
        ("sections", 2, 1.5, "sectioned shunt 1: the sections"),
        ("sections", 2, 5, "sectioned shunt 1: the sections"),
        ("sections", 2, -1, "sectioned shunt 1: the sections"),
        ("sections", 0, 2, "shunt 1: the sections"),
        ("served", 0, 1.01, "load 1: the share"),
        ("served", 0, -0.01, "load 1: the share"),
        ("served", 3, 1, "load 4: on, but out of service"),
        ("source_on", 2, True, "generator 3: on, but out of service"),
        ("bypassed", BYPASSED, False, "series compensator 1: its bypass"),
        ("closed", OPEN, True, None),
        ("sections", 0, 0, None),
        ("served", 0, 0.5, None),
    ],
)
def test_a_balanced_state_fails_only_for_a_forbidden_choice(sound, name, row, value, named):
    network, state = sound
    network = network.changed("nodes", v_min=network.nodes.v_min - 0.2, v_max=network.nodes.v_max + 0.2)
    network = network.changed("ports", rating=10 * network.ports.rating)
    network = network.changed("sources", q_min=np.full(4, -9.0), q_max=np.full(4, 9.0))
    check = check_state(network, power_flow(network, doctored(state, name, row, value)))
    assert check.max_mismatch_pu < 1e-6
    assert check.passed == (named is None)
    assert named is None or check.worst.startswith(named)


@pytest.mark.parametrize(
    ("name", "row", "value", "named"),
    [
        ("flows", (OPEN, 0), 1e-12, "branch 5: open or dead, but with a flow"),
        ("sections", 1, 1, "shunt 2: on, but out of service"),
        ("vm", 9, 1e-12, "bus 10: dead, but with a voltage"),
        ("energised", 9, True, "bus 10: live"),
        ("closed", TO_DEAD_BUS, True, "branch 7: closed onto"),
        ("closed", 7, False, "bus 9: live, but with no running generator"),
        ("source_q", 2, 1e-12, "generator 3: off, but with an output"),
        ("source_on", 1, False, "generator 2: off, but with an output"),
        ("link_on", 0, False, "dc line 1: off, but with a flow"),
    ],
)
def test_what_is_off_holds_nothing(sound, name, row, value, named):
    network, state = sound
    check = check_state(network, doctored(state, name, row, value))
    assert not check.passed
    assert check.worst.startswith(named)


def test_darkness_passes_unless_something_is_on(sound):
    network, state = sound
    dark = blacked_out(network, state, state.energised)
    assert check_state(network, dark).passed
    for name, value in (("served", 1e-9), ("sections", 1), ("source_on", True), ("link_on", True)):
        assert not check_state(network, doctored(dark, name, 0, value)).passed


def test_a_dead_bus_may_not_hang_on_a_closed_branch(sound):
    network, state = sound
    cut_off = blacked_out(network, state, np.arange(11) == 8)
    assert check_state(network, cut_off).passed
    check = check_state(network, doctored(cut_off, "closed", 7, True))
    assert (check.passed, check.worst) == (False, "branch 8: joins a live and a dead bus")


def test_a_dc_line_out_of_service_may_not_run(sound):
    network, state = sound
    assert not check_state(network.changed("links", in_service=np.array([False])), state).passed


def test_a_shunt_cannot_hold_an_island_up():
    shunt = {"bus": 1, "q_min_mvar": -1, "q_max_mvar": 1}
    network = two_buses(controllable_shunts=shunt).network
    state = network.given.replace(source_on=np.array([False, True]), served=np.zeros(1))
    check = check_state(network, state)
    assert check.max_mismatch_pu == 0
    assert "no running generator" in check.worst
