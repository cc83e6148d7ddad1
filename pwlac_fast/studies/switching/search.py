"""The search: single moves ranked by prices, then MILP moves and restarts whenever those run out."""

from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice

import numpy as np

from pwlac_fast.studies.switching.jury import Jury
from pwlac_fast.studies.switching.proposals import Neighbourhood, propose
from pwlac_fast.studies.switching.ranking import promise
from pwlac_fast.studies.switching.security import Guard
from pwlac_fast.studies.switching.topologies import Topology
from pwlac_fast.studies.switching.trials import Trial, beats

_AT_ONCE = 8  # not the number of cores, so that the answer does not depend on it
_WIDE, _NARROW = 96, 24  # failed moves that end a descent: from the best topology, and after a restart
_FAILURE_DISCOUNT = 0.3
_PATIENCE, _MOST_PATIENCE = 8, 1500  # trials without a gain: for each possible action, and in all
_MILP_ACTIONS, _MILP_RADIUS = 8, 1.0
_MILP_TRIALS, _MILP_SECONDS = 150, (5.0, 60.0)  # a MILP may take as long as this many trials, within this range
_ENUMERATED = 600  # topologies: trying them all is about as much work as the restarts


class Search:
    """`publish` gets each answer that is better than the last, once the guard has confirmed it."""

    def __init__(
        self,
        jury: Jury,
        base: Trial,
        saving: float,
        guard: Guard | None,
        publish: Callable[[Trial], None],
        spare_seconds: float,
    ) -> None:
        self.jury, self.space, self.saving, self.guard, self.publish = jury, jury.judge.space, saving, guard, publish
        self.history = [base]  # each beats the one before; only the first is confirmed
        self.insecure: set[Topology] = set()
        self.failures: Counter[int] = Counter()
        self.random = np.random.default_rng(0)
        self.spare_seconds, self.exhausted = spare_seconds, False
        self._audited_at = 0
        jury.scores[base.topology] = base.score

    @property
    def best(self) -> Trial:
        return self.history[-1]

    def run(self) -> Trial:
        """The best confirmed trial, early enough to leave time for weighing its actions."""
        everything = list(self.space.everything(_ENUMERATED))
        while self._has_time() and not self.exhausted:
            self._descend(self.best, _WIDE)
            improved = self._enumerate(everything) if everything else self._escape()
            self.exhausted = not improved and self._has_time() and self._confirm()
        self._confirm()
        return self.best

    def offer(self, trial: Trial | None) -> bool:
        """Whether a trial from elsewhere became the answer."""
        return bool(trial and self._chosen([trial], self.best) and self._confirm())

    def _has_time(self) -> bool:
        return self._time_left() > 0

    def _time_left(self) -> float:
        """Weighing tries every action two or three times, and each answer needs an audit."""
        trials = 2.6 * len(self.best.topology) + 2 * _AT_ONCE
        audits = 2.5 * self.guard.audit_seconds if self.guard else 0.0
        return self.jury.run.remaining - trials * self.jury.seconds_each - audits - self.spare_seconds

    def _descend(self, current: Trial, width: int, locked: Topology = frozenset()) -> None:
        """Take improving moves until `width` in a row have failed."""
        failed, hopeful = 0, list[int]()
        while failed < width and self._has_time():
            moves = list(islice(self._moves(current, hopeful, locked), _AT_ONCE))
            if not moves:
                return
            trials = self.jury.trials([topology for _, topology in moves], current)
            actions = [action for action, _ in moves]
            ranked = sorted(zip(actions, trials, strict=True), key=lambda move: move[1].score)
            better = [(action, trial) for action, trial in ranked if trial.beats(current, self.saving)]
            self.failures.update(set(actions) - dict(better).keys())
            found = self._chosen([*dict(better).values(), *self._combined(current, better)], current)
            if found is None:
                failed += len(moves)
                continue
            hopeful = [action for action, _ in better if action not in found.topology ^ current.topology]
            current, failed = found, 0
            if self.guard and self.jury.count - self._audited_at > self.guard.audit_size and not self._confirm():
                return

    def _moves(self, current: Trial, hopeful: list[int], locked: Topology) -> Iterator[tuple[int, Topology]]:
        """Single actions, the most promising first. At the limit on openings, each replaces another."""
        for action in dict.fromkeys([*hopeful, *self._ranked(current)]):
            moved = current.topology ^ {action}
            swaps = [moved - {other} for other in self.space.opened(current.topology - locked)]
            if len(self.space.opened(moved)) <= self.space.max_open:
                swaps = [moved]
            for topology in swaps if action not in locked else []:
                if self._may_beat(topology, current):
                    yield action, topology

    def _ranked(self, current: Trial) -> list[int]:
        network, actions = self.space.network, np.array(self.space.actions, dtype=int)
        worth = np.full(2 * len(network.ports), np.inf)  # a bypass has no estimate, and there are few
        if current.prices is not None:
            worth[: len(network.ports)] = promise(network, current.state, current.prices)
        worth = worth[actions]
        typical = np.median(np.sort(np.abs(worth[np.isfinite(worth)]))[-_NARROW:]) if np.isfinite(worth).any() else 1.0
        discount = _FAILURE_DISCOUNT ** np.minimum([self.failures[action] for action in actions], 4)
        worth = np.where(np.isinf(worth), typical, worth)
        return actions[np.argsort(-np.where(worth > 0, worth * discount, worth), kind="stable")].tolist()

    def _may_beat(self, topology: Topology, current: Trial) -> bool:
        known = self.jury.scores.get(topology)
        if topology in self.insecure or (known and not beats(known, current.score, self.saving)):
            return False
        return self.space.allows(topology)

    def _combined(self, current: Trial, better: list[tuple[int, Trial]]) -> list[Trial]:
        """The best two moves together, and all of them."""
        changes = [trial.topology ^ current.topology for _, trial in better]
        joined = [current.topology ^ frozenset().union(*changes[:count]) for count in sorted({2, len(changes)})]
        wanted = [topology for topology in joined if self._may_beat(topology, better[0][1])] if changes[1:] else []
        return self.jury.trials(wanted, better[0][1]) if wanted else []

    def _chosen(self, trials: list[Trial], current: Trial) -> Trial | None:
        """The best of `trials` that beats `current` and that the guard lets through."""
        for trial in sorted(trials, key=lambda trial: (trial.score, len(trial.topology))):
            if not trial.beats(current, self.saving):
                return None
            if self.guard and trial.feasible and not self.guard.passes(trial):
                self.insecure.add(trial.topology)
                continue
            if trial.beats(self.best, self.saving):
                self.history.append(trial)
                if not self.guard:
                    self._confirm()
            return trial
        return None

    def _confirm(self) -> bool:
        """Publish the best trial that survives every outage. False if that was not the best one."""
        best, self._audited_at = self.best, self.jury.count
        while (
            self.guard and len(self.history) > 1 and not (self.guard.passes(self.best) and self.guard.audit(self.best))
        ):
            self.insecure.add(self.history.pop().topology)
        if len(self.history) > 1:
            self.history = [self.best]
            self.publish(self.best)
        return self.best is best

    def _enumerate(self, everything: list[Topology]) -> bool:
        start = self.best
        for first in range(0, len(everything), 4 * _AT_ONCE):
            wanted = [t for t in everything[first : first + 4 * _AT_ONCE] if self._may_beat(t, self.best)]
            if self._has_time():
                self._chosen(self.jury.trials(wanted, self.best), self.best)
        return self.best is not start

    def _escape(self) -> bool:
        """Look for a way out of a local optimum, until one is found or patience ends."""
        start, patience = self.best, min(_PATIENCE * len(self.space.actions), _MOST_PATIENCE)
        for escape, trials in ((self._restart, patience // 2), (self._ask_milps, 1), (self._restart, patience // 2)):
            while trials > 0 and self.best is start and self._has_time():
                count = self.jury.count
                escape()
                trials -= max(self.jury.count - count, 1)
        return self.best is not start

    def _restart(self) -> None:
        """Undo a few actions or force a promising one, even at a loss, and descend from there."""
        best, kicks = self.best, []
        for _ in range(2):
            own, others = sorted(best.topology), [a for a in self._ranked(best) if a not in best.topology]
            forced = self._some(others[: 2 * _NARROW], self.random.integers(0, 2) if own else 2)
            undone = self._some(own, self.random.integers(0 if forced else 1, 4))
            kicks.append(best.topology ^ frozenset(forced + undone))
        kicks = [topology for topology in dict.fromkeys(kicks) if self.space.allows(topology)]
        for trial in self.jury.trials(kicks, best):
            if trial.prices is not None:
                self._chosen([trial], self.best)
                self._descend(trial, _NARROW, trial.topology ^ best.topology)

    def _ask_milps(self) -> None:
        best, jury = self.best, self.jury
        seconds = float(np.clip(_MILP_TRIALS * jury.seconds_each, *_MILP_SECONDS))
        seconds = min(seconds, self._time_left() / 2)
        others, tasks = [a for a in self._ranked(best) if a not in best.topology], []
        for own in (0, _MILP_ACTIONS // 2):
            undone = self._some(sorted(best.topology), own)
            free = undone + self._some(others[: 2 * _MILP_ACTIONS], _MILP_ACTIONS - len(undone))
            tried = tuple(t for t in jury.scores if t ^ best.topology <= set(free))
            rows = Neighbourhood(self.space, best.topology, tuple(free), tried)
            tasks.append(partial(propose, jury.judge, best, rows, _MILP_RADIUS, seconds))
        self._chosen([trial for trial in jury.results(tasks, seconds) if trial], best)

    def _some(self, actions: list[int], count: int | np.integer) -> list[int]:
        return self.random.permutation(np.array(actions, dtype=int))[:count].tolist()
