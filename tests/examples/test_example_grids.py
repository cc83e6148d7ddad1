import numpy as np
import pytest
from pytest import approx

from pwlac_fast.ac import power_flow, solve_ac
from pwlac_fast.errors import OptionError
from pwlac_fast.examples import EXAMPLES, example
from pwlac_fast.examples.chilean_like import chilean_like
from pwlac_fast.grid.topology import blacked_out, islands


@pytest.fixture(scope="module")
def chilean():
    grid = example("chilean-like")
    return grid, solve_ac(grid.network, grid.network.given)


def test_an_unknown_name_lists_the_known_ones():
    with pytest.raises(OptionError, match="'chile'.*" + ", ".join(EXAMPLES)):
        example("chile")


def test_long_line_gives_the_papers_figure():
    grid = example("long-line")
    state = power_flow(grid.network, grid.network.given)
    assert state.vm[1] == approx(1.01693, abs=1e-5)
    assert 100 * state.source_p[0] == approx(0.091, abs=1e-3)
    assert 100 * state.source_q[0] == approx(-119.90, abs=0.01)
    assert "reconstruction" in grid.notices[0]


def test_small_mesh_is_cheaper_with_one_line_open():
    network = example("small-mesh").network
    base = solve_ac(network, network.given)
    opened = [solve_ac(network, base.state.replace(closed=network.ports.id != i)) for i in network.ports.id]
    assert base.solved and all(solution.solved for solution in opened)
    savings = 1 - np.array([network.cost(solution.state) for solution in opened]) / network.cost(base.state)
    assert network.ports.id[savings.argmax()] == 7
    assert 0.02 < savings.max() < 0.06


def test_small_mesh_can_be_energised_outward_from_the_dam():
    network = example("small-mesh").network
    for last_live in range(1, 9):
        start = blacked_out(network, network.given, network.nodes.id > last_live)
        assert solve_ac(network, start.replace(served=0 * start.served)).solved


def test_chilean_like_has_the_papers_counts(chilean):
    grid, _ = chilean
    branches, windings, lines = grid.branches, grid.windings, ~grid.branches.transformer
    assert len(grid.buses) == 1548
    assert (grid.buses.base_kv.min(), grid.buses.base_kv.max()) == (0.3, 500)
    assert (lines.sum(), (~lines).sum()) == (1114, 433)
    assert (branches.r_pu > branches.x_pu)[lines].sum() == 84
    assert np.bincount(windings.transformer)[1:].tolist() == [3] * 131
    assert (branches.ratio_positions > 1).sum() + (windings.ratio_positions > 1).sum() == 509
    assert (branches.shift_positions > 1).sum() == 7
    shunts = [len(grid.shunts), len(grid.sectioned_shunts), len(grid.controllable_shunts)]
    assert sum(shunts) == 159 and all(shunts)
    assert (len(grid.series_compensators), len(grid.generators), len(grid.loads)) == (14, 297, 605)
    assert (grid.loads.p_exponent.mean(), grid.loads.q_exponent.mean()) == approx((1, 3), abs=0.05)
    assert grid.network.ports.short.any()
    assert not islands(grid.network, grid.network.given.closed).any()


def test_chilean_like_is_seeded_and_labelled(chilean):
    grid, _ = chilean
    assert grid == example("chilean-like") != chilean_like(seed=5)
    assert "synthetic" in grid.name and "synthetic" in grid.notices[0]


def test_chilean_like_is_feasible_and_cheaper_with_free_controls(chilean):
    grid, fixed = chilean
    network = grid.replace(free="taps,shifters,shunts").network
    free = solve_ac(network, fixed.state)
    assert fixed.solved and free.solved
    assert network.cost(free.state) < 0.99 * network.cost(fixed.state)
