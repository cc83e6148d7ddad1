"""Many small quadratic programs of one shape, as one block-diagonal problem for Clarabel."""

from typing import Any, NamedTuple

import numpy as np

from pwlac_fast.errors import SolverError

_SETTINGS: dict[str, Any] = {
    "tol_gap_abs": 1e-11,
    "tol_gap_rel": 1e-11,
    "tol_feas": 1e-11,
    "static_regularization_constant": 1e-11,
    "equilibrate_enable": False,  # each problem arrives scaled
    "presolve_enable": False,
    "direct_solve_method": "qdldl",  # serial, so that the bits do not depend on the machine's cores
}


class Blocks(NamedTuple):
    """A sparse matrix for each problem. All have the same pattern, which holds no entry twice."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray  # (problem, entry), or (entry,) when all problems share them

    def diagonal(self, problems: int, height: int, width: int) -> Any:
        from scipy.sparse import csc_matrix

        order, offsets = np.lexsort((self.rows, self.columns)), np.arange(problems)[:, None]
        values = np.broadcast_to(self.values, (problems, len(order)))[:, order]
        starts = np.searchsorted(self.columns[order], np.arange(width)) + len(order) * offsets
        parts = (
            values.ravel(),
            (self.rows[order] + height * offsets).ravel(),
            np.append(starts, values.size),
        )
        return csc_matrix(parts, shape=(problems * height, problems * width))


def solve_programs(
    hessian: Blocks,
    gradient: np.ndarray,
    equalities: Blocks | None = None,
    inequalities: Blocks | None = None,
    bounds: np.ndarray | None = None,
) -> np.ndarray:
    """For each problem, minimise x'Hx / 2 - gradient'x with equalities x = 0 and inequalities x <= bounds.

    `hessian` holds the upper triangle, which is all that Clarabel reads.
    """
    from qpsolvers import Problem, solve_problem

    problems, size = gradient.shape
    constraints = {}
    if equalities is not None and len(equalities.rows):
        height = int(equalities.rows.max()) + 1
        constraints.update(A=equalities.diagonal(problems, height, size), b=np.zeros(problems * height))
    if inequalities is not None and bounds is not None:
        constraints.update(G=inequalities.diagonal(problems, bounds.shape[1], size), h=bounds.ravel())
    if not constraints:  # qpsolvers would hand the problem to an iterative least-squares solver
        nothing = Blocks(np.zeros(1, int), np.zeros(1, int), np.zeros(1))
        constraints.update(A=nothing.diagonal(1, 1, problems * size), b=np.zeros(1))
    problem = Problem(hessian.diagonal(problems, size, size), -gradient.ravel(), **constraints)
    solution = solve_problem(problem, solver="clarabel", **_SETTINGS)
    if solution.x is None or not np.isfinite(solution.x).all():
        raise SolverError(f"Clarabel could not solve a fit: {solution.extras.get('status')}")
    return solution.x.reshape(problems, size)
