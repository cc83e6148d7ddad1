"""From a relaxed optimum to whole steps of taps, phase shifters and shunt banks."""

import numpy as np

from pwlac_fast.ac.ipopt import Budget, Outcome, minimise
from pwlac_fast.ac.problem import AcProblem
from pwlac_fast.ac.program import ABSENT

_STAGES = 10
_REACHED = 1e-3  # of a step
_FIRST_PULL = 0.1  # cost of being one step from the target, in the scaled objective


def on_step(value: np.ndarray, low: np.ndarray, high: np.ndarray, step: np.ndarray) -> np.ndarray:
    """The nearest setting of a control; a step of 0 is continuous."""
    value, size = np.clip(value, low, high), np.where(step > 0, step, 1.0)
    count = np.minimum(np.round((value - low) / size), np.floor((high - low) / size + 1e-9))
    return np.where(step > 0, np.minimum(low + count * size, high), value)


class Steps:
    """The variables of a problem that move in steps."""

    def __init__(self, problem: AcProblem) -> None:
        ports, variables = problem.network.ports, problem.variables
        column = np.concatenate([variables["ratio"], variables["shift"], variables["sections"]])
        step = np.concatenate([ports.ratio_step, ports.shift_step, np.ones(len(problem.network.shunts))])
        moves = (column != ABSENT) & (step > 0) & (variables.lower[column] < variables.upper[column])
        self.problem, self.column, self.step = problem, column[moves], step[moves]
        self.low, self.high = variables.lower[self.column], variables.upper[self.column]
        self.at_start = problem.start[self.column]

    def __len__(self) -> int:
        return len(self.column)

    def rounded(self, relaxed: Outcome, budget: Budget) -> Outcome:
        """The optimum at the nearest steps; failing that at steps found in stages, or at the start's."""
        outcome = self._solve_at(relaxed.x[self.column], relaxed, budget)
        if not outcome.converged:
            pulled = self._pulled(relaxed, budget)
            outcome = self._solve_at(pulled.x[self.column], pulled, budget)
        if not outcome.converged:
            outcome = self._solve_at(self.at_start, relaxed, budget)
        return outcome

    def fix_nearest(self, x: np.ndarray) -> None:
        variables = self.problem.variables
        variables.lower[self.column] = variables.upper[self.column] = self._nearest(x[self.column])

    def _nearest(self, values: np.ndarray) -> np.ndarray:
        return on_step(values, self.low, self.high, self.step)

    def _solve_at(self, values: np.ndarray, previous: Outcome, budget: Budget) -> Outcome:
        return self._solve_between(self._nearest(values), self._nearest(values), previous, budget)

    def _solve_between(self, lower: np.ndarray, upper: np.ndarray, previous: Outcome, budget: Budget) -> Outcome:
        problem = self.problem
        problem.variables.lower[self.column], problem.variables.upper[self.column] = lower, upper
        problem.start = previous.x
        return minimise(problem, budget, previous.multipliers, patient=bool((lower < upper).any()))

    def _pulled(self, outcome: Outcome, budget: Budget) -> Outcome:
        """Pull each control to one end of the step that it is in, and turn round those that can't get there.

        Every stage starts from a feasible point, so none is spent on proving a rounding infeasible.
        """
        values = outcome.x[self.column]
        below = self._nearest(np.minimum(values, self.high - self.step / 2) - self.step / 2)
        above = self._nearest(below + self.step)
        upward = values - below > above - values
        random = np.random.default_rng(0)
        for stage in range(_STAGES):
            pull = _FIRST_PULL * 4.0 ** min(stage, 5)
            self.problem.linear[self.column] = np.where(upward, -pull, pull) / self.step
            attempt = self._solve_between(below, above, outcome, budget)
            if not attempt.converged:
                break
            outcome, values = attempt, attempt.x[self.column]
            if (np.abs(values - self._nearest(values)) < _REACHED * self.step).all():
                break
            stuck = np.abs(values - np.where(upward, above, below)) > _REACHED * self.step
            # Turning all of them every time would cycle where two controls block each other.
            upward ^= stuck & ((stage < 2) | (random.random(len(self)) < 0.6))
        self.problem.linear[self.column] = 0.0
        return outcome
