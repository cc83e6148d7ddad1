"""The MILP against one small LP for every switch state and choice of pieces, written out by hand."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linprog
from small_grids import triangle

import pwlac_fast as pw

SIDES = 8
SWITCHABLE = [2, 4]


def cost_of_choice(grid, surrogate, pieces):
    """`pieces[k]` is the piece of branch k, or None if it is open. Columns: v, angle, p, q, and 1."""
    buses, units = len(grid.buses), len(grid.generators)
    unit = np.eye(2 * buses + 2 * units + 1)
    v, theta, p, q, one = np.split(unit, np.cumsum([buses, buses, units, units]))
    one = one[0]
    balance, at_most_zero = np.zeros((buses, 2, len(unit))), []
    for g, bus in enumerate(grid.generators.bus):
        balance[bus - 1] -= p[g], q[g]
    for bus, mw, mvar in zip(grid.loads.bus, grid.loads.p_mw, grid.loads.q_mvar, strict=True):
        balance[bus - 1] += one * mw / 100, one * mvar / 100
    for k, piece in enumerate(pieces):
        if piece is None:
            continue
        i, j = grid.branches.from_bus[k] - 1, grid.branches.to_bus[k] - 1
        angle = theta[i] - theta[j]
        edges = [surrogate.outer[k, 2, 0], *surrogate.knots[k, 1:-1], surrogate.outer[k, 2, 1]]
        at_most_zero += [edges[piece] * one - angle, angle - edges[piece + 1] * one]
        flows = surrogate.coefficients[k, :, piece] @ np.array([v[i], v[j], angle, one])
        balance[i] += flows[:2]
        balance[j] += flows[2:]
        for end, turn in itertools.product((0, 2), np.arange(SIDES) * 2 * np.pi / SIDES):
            rating = grid.branches.rating_mva[k] / 100
            at_most_zero.append(flows[end] * np.cos(turn) + flows[end + 1] * np.sin(turn) - rating * one)
    generators = grid.generators
    bounds = [
        *zip(grid.buses.v_min_pu, grid.buses.v_max_pu, strict=True),
        *[(None, None)] * buses,
        *zip(generators.p_min_mw / 100, generators.p_max_mw / 100, strict=True),
        *zip(generators.q_min_mvar / 100, generators.q_max_mvar / 100, strict=True),
        (1, 1),
    ]
    cost = 100 * generators.cost_linear @ p + generators.cost_fixed.sum() * one
    equalities = balance.reshape(-1, len(unit))
    found = linprog(cost, at_most_zero, np.zeros(len(at_most_zero)), equalities, np.zeros(2 * buses), bounds)
    return found.fun if found.success else np.inf


@pytest.fixture(scope="module", params=[("conforming", 1), ("conforming", 3), ("paper", 2)])
def enumerated(request):
    method, pieces = request.param
    grid = triangle()
    surrogate = pw.fit(grid, pieces, method=method)
    options = [[*range(pieces), *[None] * (branch in SWITCHABLE)] for branch in grid.branches.id]
    costs = {choice: cost_of_choice(grid, surrogate, choice) for choice in itertools.product(*options)}
    return grid, surrogate, costs


@pytest.mark.parametrize("solver", ["cbc", "highs", "gurobipy"])
def test_optimum_equals_enumeration_and_open_branches_carry_nothing(enumerated, solver):
    grid, surrogate, costs = enumerated
    best = min(costs, key=costs.get)
    model = pw.build_model(grid, surrogate, switchable=SWITCHABLE, rating_sides=SIDES)
    solution = model.solve(solver, gap=0)

    assert solution.objective == pytest.approx(costs[best], rel=1e-7)
    state = model.state(solution.x)
    assert state.closed.tolist() == [piece is not None for piece in best]
    assert not state.closed[1]
    assert (state.flows[~state.closed] == 0).all()
    for name in ("p_from", "q_from", "p_to", "q_to"):
        assert abs(solution.x[model.columns(name)[2]]) < 1e-12


@pytest.mark.parametrize("closed", list(itertools.product([0, 1], repeat=2)))
def test_no_switch_state_is_cut_off(enumerated, closed):
    grid, surrogate, costs = enumerated
    expected = min(
        cost for choice, cost in costs.items() if tuple(choice[b - 1] is not None for b in SWITCHABLE) == closed
    )
    embedding = pw.build_model(grid, surrogate, switchable=SWITCHABLE, rating_sides=SIDES).to_mip()
    embedding.model.max_mip_gap = 0
    for branch, value in zip(SWITCHABLE, closed, strict=True):
        embedding.model.add_constr(embedding["closed"][branch] == value)
    status = embedding.optimize()
    assert (embedding.model.objective_value if status == "optimal" else np.inf) == pytest.approx(expected, rel=1e-6)
