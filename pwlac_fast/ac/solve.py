"""The exact AC solve: Ipopt from a given state, with that state's discrete choices fixed."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pwlac_fast.ac.check import AcCheck, check_state, is_consistent
from pwlac_fast.ac.ipopt import Budget, Multipliers, minimise
from pwlac_fast.ac.objectives import least_cost, most_load
from pwlac_fast.ac.problem import AcProblem
from pwlac_fast.ac.start import prepared
from pwlac_fast.ac.steps import Steps
from pwlac_fast.grid.network import Network
from pwlac_fast.grid.state import State

MAX_ITERATIONS = 300


@dataclass(frozen=True, eq=False)
class AcSolution:
    state: State = field(repr=False)
    check: AcCheck
    converged: bool  # Ipopt found a local optimum; only the check says that the state is sound
    prices: np.ndarray = field(repr=False)  # (node, 2): marginal objective of 1 pu more p and q demand
    iterations: int
    multipliers: Multipliers | None = field(default=None, repr=False)

    @property
    def solved(self) -> bool:
        return self.check.passed


def solve_ac(
    network: Network,
    start: State,
    *,
    shed: bool = False,
    served_bounds: tuple[Any, Any] | None = None,
    time_limit: float | None = None,
    max_iterations: int = MAX_ITERATIONS,
    warm: AcSolution | None = None,
) -> AcSolution:
    """The cheapest AC state near `start` or, with `shed`, the one that serves the most load."""
    budget = Budget(time_limit, max_iterations)
    start = prepared(network, start)
    objective = most_load(network, start, served_bounds) if shed else least_cost(network, start)
    start = start.replace(served=np.clip(start.served, *objective.served_bounds))
    if not (start.energised.any() and is_consistent(network, start)):
        check = check_state(network, start)
        return AcSolution(start, check, check.passed, np.zeros((len(network.nodes), 2)), 0)
    problem = AcProblem(network, start, objective)
    steps = Steps(problem)
    outcome = minimise(problem, budget, warm.multipliers if warm and warm.converged else None)
    if outcome.converged and len(steps):
        outcome = steps.rounded(outcome, budget)
    state = problem.state_at(outcome.x)
    prices = problem.prices(outcome.row_multipliers)
    check = check_state(network, state)
    return AcSolution(state, check, outcome.converged, prices, budget.iterations, outcome.multipliers)
