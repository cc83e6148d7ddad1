"""Solving through python-mip, on HiGHS, CBC or Gurobi."""

from typing import Any

import numpy as np

from pwlac_fast.errors import MissingDependencyError, SolverError
from pwlac_fast.model.program import Matrices, Program
from pwlac_fast.solvers.mip_loading import GUROBI_REMEDY, c_array, is_highs, load, load_arrays, new_model
from pwlac_fast.solvers.quiet import silenced
from pwlac_fast.solvers.solution import Basis, Solution, Status

_STATUSES: dict[str, Status] = {
    "OPTIMAL": "optimal",
    "FEASIBLE": "feasible",
    "INFEASIBLE": "infeasible",
    "INT_INFEASIBLE": "infeasible",
    "UNBOUNDED": "unbounded",
    "NO_SOLUTION_FOUND": "timeout",
    "TRUNCATED": "timeout",
}
_DEVEX = 1


def optimise(model: Any, time_limit: float | None = None) -> Status:
    """Run a `mip.Model` in silence, unless it is verbose."""
    import mip

    solver = model.solver_name.lower()
    try:
        with silenced(not model.verbose and solver != "highs"):
            status = model.optimize(max_seconds=mip.INF if time_limit is None else max(time_limit, 1e-3))
    except mip.MipBaseException as error:
        if "licen" in str(error):
            raise MissingDependencyError(f"Gurobi did not accept its licence. {GUROBI_REMEDY}") from None
        raise SolverError(f"the solver {solver} failed: {error}") from None
    if status.name not in _STATUSES:
        raise SolverError(f"the solver {solver} failed, with the status {status.name}")
    return _STATUSES[status.name]


def solve_with_mip(
    program: Program,
    data: Matrices,
    solver: str,
    time_limit: float | None,
    gap: float,
    threads: int | None,
    basis: Basis | None,
    verbose: bool,
) -> Solution:
    model = new_model(solver, verbose)
    model.max_mip_gap = gap
    if threads and solver != "highs":  # HiGHS fails if its thread count ever changes within a process
        model.threads = threads
    linear = not data.integer.any()
    if is_highs(model) and load_arrays(model, data):
        model.objective_const = data.offset
        return _solve_highs(model, program, time_limit, basis, linear)
    load(model, data)
    status = optimise(model, time_limit)
    if status not in ("optimal", "feasible"):  # python-mip may still hold values, which mean nothing
        return Solution(status)
    x = np.array([variable.x for variable in model.vars], dtype=float)
    if not linear:
        return Solution(status, x, bound=model.objective_bound)
    return Solution(status, x, duals=np.array([row.pi or 0.0 for row in model.constrs], dtype=float))


def _solve_highs(model: Any, program: Program, time_limit: float | None, basis: Basis | None, linear: bool) -> Solution:
    """The same on whole arrays, with the basis that python-mip has no way to pass in or out."""
    from mip.highs import ffi

    solver, lib, highs = model.solver, model.solver._lib, model.solver._model
    if linear and basis is not None:
        lib.Highs_setBasis(highs, *(c_array(ffi, status) for status in basis.laid_out_for(program)))
        # Steepest-edge weights for a given basis cost more than the few iterations that they would save.
        lib.Highs_setIntOptionValue(highs, b"simplex_dual_edge_weight_strategy", _DEVEX)
    status = optimise(model, time_limit)
    if status not in ("optimal", "feasible"):
        return Solution(status)
    x, duals = np.zeros(program.variable_count), np.zeros(program.row_count)
    lib.Highs_getSolution(highs, c_array(ffi, x), ffi.NULL, ffi.NULL, c_array(ffi, duals))
    iterations = solver._get_int_info_value("simplex_iteration_count")
    if not linear:
        return Solution(status, x, bound=model.objective_bound, iterations=iterations)
    variables, rows = np.zeros(len(x), np.int32), np.zeros(len(duals), np.int32)
    lib.Highs_getBasis(highs, c_array(ffi, variables), c_array(ffi, rows))
    return Solution(status, x, duals=duals, basis=Basis.of(program, variables, rows), iterations=iterations)
