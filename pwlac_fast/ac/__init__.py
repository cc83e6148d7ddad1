"""Exact AC: the residual check that decides what is solved, and the nonlinear solves."""

from pwlac_fast.ac.check import TOLERANCE, AcCheck, check_state, exact_flows
from pwlac_fast.ac.diagnosis import Diagnosis, find_causes
from pwlac_fast.ac.newton import power_flow
from pwlac_fast.ac.objectives import LoadCaps
from pwlac_fast.ac.solve import AcSolution, least_violation, solve_ac

__all__ = [
    "TOLERANCE",
    "AcCheck",
    "AcSolution",
    "Diagnosis",
    "LoadCaps",
    "check_state",
    "exact_flows",
    "find_causes",
    "least_violation",
    "power_flow",
    "solve_ac",
]
