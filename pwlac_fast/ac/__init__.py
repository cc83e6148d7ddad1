"""Exact AC: the residual check that decides what is solved, and the nonlinear solves."""

from pwlac_fast.ac.check import TOLERANCE, AcCheck, check_state, exact_flows
from pwlac_fast.ac.solve import AcSolution, solve_ac

__all__ = ["TOLERANCE", "AcCheck", "AcSolution", "check_state", "exact_flows", "solve_ac"]
