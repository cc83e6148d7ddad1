"""Many small quadratic programs of one shape, as one block-diagonal problem for Clarabel."""

import warnings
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

# The status is judged here. A filter for good, because `catch_warnings` is not safe among threads.
warnings.filterwarnings("ignore", "Clarabel.rs terminated with status AlmostSolved")


class Blocks(NamedTuple):
    """A sparse matrix for each problem. All have the same pattern, which holds no entry twice."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray  # (problem, entry), or (entry,) when all problems share them

    def order(self) -> np.ndarray:
        return np.lexsort((self.rows, self.columns))

    def diagonal(self, problems: int, height: int, width: int) -> Any:
        from scipy.sparse import csc_matrix

        order, offsets = self.order(), np.arange(problems)[:, None]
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
    constraints: dict[str, Any] = {}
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
    return _checked(solution.extras["status"], solution.x, gradient.shape)


class RepeatedPrograms:
    """Problems with the same equalities and pattern, again and again with new numbers. For one thread.

    Two thirds of a call through qpsolvers is Clarabel's set-up, which holds the GIL, and qpsolvers cannot
    keep a solver. So this speaks to Clarabel itself, and sets it up once.
    """

    def __init__(self, hessian: Blocks, problems: int, size: int, equalities: Blocks) -> None:
        import clarabel

        settings, height = clarabel.DefaultSettings(), int(equalities.rows.max(initial=0)) + 1
        for name, value in {**_SETTINGS, "verbose": False}.items():
            setattr(settings, name, value)
        self._order = hessian.order()
        self._solver = clarabel.DefaultSolver(
            hessian._replace(values=np.ones(len(hessian.rows))).diagonal(problems, size, size),
            np.zeros(problems * size),
            equalities.diagonal(problems, height, size),
            np.zeros(problems * height),
            [clarabel.ZeroConeT(problems * height)],
            settings,
        )

    def solve(self, hessian: Blocks, gradient: np.ndarray) -> np.ndarray:
        # Clarabel takes lists five times as fast as arrays.
        self._solver.update(P=hessian.values[:, self._order].ravel().tolist(), q=(-gradient).ravel().tolist())
        solution = self._solver.solve()
        return _checked(solution.status, np.fromiter(solution.x, float, gradient.size), gradient.shape)


def _checked(status: Any, x: Any, shape: tuple[int, ...]) -> np.ndarray:
    # The tolerances are far tighter than a fit needs, so "almost" is enough.
    if str(status) not in ("Solved", "AlmostSolved") or not np.isfinite(x).all():
        raise SolverError(f"Clarabel could not solve a fit: {status}")
    return x.reshape(shape)
