import numpy as np
import pytest
from ac_grids import solved, two_buses
from pytest import approx

from pwlac_fast.ac import check_state, power_flow
from pwlac_fast.errors import SolverError
from pwlac_fast.grid import Grid

pypower = pytest.importorskip("pypower.api")
QUIET = pypower.ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-10)


def as_grid(case):
    """Straight from PYPOWER's columns, so that no reader of ours is part of the comparison."""
    bus, gen, branch, cost = (case[name].T for name in ("bus", "gen", "branch", "gencost"))
    vm = bus[7].copy()
    vm[np.searchsorted(bus[0], gen[0])] = gen[5]
    generators = ("bus", "p_mw", "q_mvar", "q_max_mvar", "q_min_mvar")
    return Grid(
        buses={
            "id": bus[0],
            "reference": bus[1] == 3,
            "vm_pu": vm,
            "va_deg": bus[8],
            "v_max_pu": bus[11],
            "v_min_pu": bus[12],
        },
        loads={"bus": bus[0], "p_mw": bus[2], "q_mvar": bus[3]},
        shunts={"bus": bus[0], "g_mw": bus[4], "b_mvar": bus[5]},
        generators=dict(zip(generators, gen, strict=False))
        | dict(zip(("cost_quadratic", "cost_linear", "cost_fixed"), cost[4:], strict=True))
        | {"p_max_mw": gen[8], "p_min_mw": gen[9]},
        branches=dict(zip(("from_bus", "to_bus", "r_pu", "x_pu", "charging_pu", "rating_mva"), branch, strict=False))
        | {"ratio": np.where(branch[8] == 0, 1, branch[8]), "shift_deg": branch[9]},
    )


@pytest.mark.parametrize("name", ["case14", "case118", "case300"])
def test_power_flow(name):
    case = getattr(pypower, name)()
    case["branch"][7, 9] = 3.0  # these cases have no phase shifter
    network = as_grid(case).network
    state = power_flow(network, network.given)
    theirs, success = pypower.runpf(case, QUIET)
    assert success
    assert state.vm == approx(theirs["bus"][:, 7], abs=1e-8)
    assert np.degrees(state.va) == approx(theirs["bus"][:, 8], abs=1e-6)
    assert 100 * state.flows == approx(theirs["branch"][:, 13:17], abs=1e-5)
    assert 100 * state.source_p == approx(theirs["gen"][:, 1], abs=1e-5)
    assert check_state(network, state).max_mismatch_pu < 1e-8


@pytest.mark.parametrize("name", ["case9", "case30"])
def test_optimal_power_flow(name):
    case = getattr(pypower, name)()
    grid, theirs = as_grid(case), pypower.runopf(case, QUIET)
    solution = solved(grid)
    assert theirs["success"]
    assert grid.network.cost(solution.state) == approx(theirs["f"], rel=1e-6)
    assert solution.prices / 100 == approx(theirs["bus"][:, 13:15], abs=5e-3)


def test_a_power_flow_with_no_solution_is_an_error():
    network = two_buses(loads={"bus": 2, "p_mw": 5000}).network
    with pytest.raises(SolverError, match="diverged"):
        power_flow(network, network.given)
    with pytest.raises(SolverError, match="bus 2 has no running generator"):
        power_flow(network, network.given.replace(closed=np.array([False])))


def test_each_island_takes_up_its_own_slack():
    network = two_buses(generators={"bus": [1, 2, 2], "p_max_mw": [100, 100, 300]}).network
    state = power_flow(network, network.given.replace(closed=np.array([False])))
    assert state.source_p == approx([0, 0.125, 0.375])
    assert state.source_q == approx([0, 0.1, 0.1])
