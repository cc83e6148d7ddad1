"""Columns of expressions against dense matrices, and the path bound against every topology."""

import itertools

import numpy as np
import pytest
from scipy.sparse.csgraph import shortest_path

import pwlac_fast as pw
from pwlac_fast.model import Expr, Program, Where
from pwlac_fast.model.angle_bounds import open_reach
from pwlac_fast.model.program import WHOLE_GRID


@pytest.mark.parametrize("seed", range(20))
def test_operations_equal_those_on_values(seed):
    random = np.random.default_rng(seed)
    x, size = random.normal(size=9), 6
    first, second = random.integers(9, size=(2, size))
    factor, group, picked = random.normal(size=size), random.integers(4, size=size), random.integers(size, size=11)

    def formula(a, b):
        return (2 - factor * a + b * 3 - a)[picked], (a - b)[factor > 0]

    built = formula(Expr.of_variables(first), Expr.of_variables(second))
    for expression, expected in zip(built, formula(x[first], x[second]), strict=True):
        assert expression.value(x) == pytest.approx(expected)
    summed = (Expr.of_variables(first) + factor).summed_into(group, 4)
    assert summed.value(x) == pytest.approx([(x[first] + factor)[group == k].sum() for k in range(4)])


def test_a_model_that_is_not_finite_never_reaches_a_solver():
    program = Program()
    x = program.add_variables("x", Where(WHOLE_GRID.table, np.array([0])))
    program.add_rows("limit", WHOLE_GRID, x * np.nan, "<=", 1.0)
    with pytest.raises(pw.SolverError, match="limit_grid_1"):
        program.matrices()


@pytest.mark.parametrize("seed", range(10))
def test_the_bound_across_an_open_branch_covers_every_topology(seed):
    random, buses, branches = np.random.default_rng(seed), 6, 9
    ends = np.array([random.choice(buses, 2, replace=False) for _ in range(branches)])
    grid = pw.Grid(buses={"id": range(buses)}, branches={"from_bus": ends[:, 0], "to_bus": ends[:, 1], "x_pu": 0.1})
    length = random.uniform(0.1, 0.5, branches)
    switchable = np.isin(np.arange(branches), random.choice(branches, 6, replace=False))
    bound = open_reach(grid.network, np.column_stack([-length, length]), ~switchable, switchable)

    for states in itertools.product([False, True], repeat=6):
        closed = ~switchable
        closed[switchable] = states
        graph = np.full((buses, buses), np.inf)
        np.minimum.at(graph, tuple(ends[closed].T), length[closed])
        widest = shortest_path(graph, directed=False)[tuple(ends[switchable].T)]
        assert (widest[np.isfinite(widest)] <= bound[np.isfinite(widest)]).all()
