"""From a `Program` to python-mip, gurobipy, and MPS and LP files."""

from pwlac_fast.solvers.solution import Basis, Solution
from pwlac_fast.solvers.solving import SOLVERS, solve, solver_named

__all__ = ["SOLVERS", "Basis", "Solution", "solve", "solver_named"]
