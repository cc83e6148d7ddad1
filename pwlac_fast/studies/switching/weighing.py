"""What each action of an answer is worth, and dropping those that are worth nothing."""

from collections.abc import Callable

from pwlac_fast.studies.switching.jury import Jury
from pwlac_fast.studies.switching.security import Guard
from pwlac_fast.studies.switching.trials import Trial


def weigh(
    jury: Jury,
    base: Trial,
    best: Trial,
    saving: float,
    guard: Guard | None,
    publish: Callable[[Trial], None],
    worth: dict[int, float],
) -> None:
    """Fill `worth` with the cost of undoing each action alone: infinite where the grid cannot do without it."""

    def idle(trial: Trial) -> bool:
        return trial.feasible and trial.cost <= min(best.cost + saving, base.cost)

    def secure(trial: Trial) -> bool:
        return not (guard and trial.topology) or (guard.passes(trial) and guard.audit(trial))

    while best.topology:
        actions = [action for action in sorted(best.topology) if jury.judge.space.allows(best.topology - {action})]
        undone = jury.trials([best.topology - {action} for action in actions], best, thorough=True)
        undone = [trial if trial.topology or not base.feasible else base for trial in undone]
        worth |= dict.fromkeys(best.topology, float("inf"))
        worth |= {action: trial.cost - best.cost for action, trial in zip(actions, undone, strict=True)}
        before = best
        for action, trial in sorted(zip(actions, undone, strict=True), key=lambda pair: pair[1].cost):
            if worth[action] > saving:
                break
            if best is not before:  # two actions may each make the other needless
                if not jury.judge.space.allows(best.topology - {action}):
                    continue
                (trial,) = jury.trials([best.topology - {action}], best)
                trial = trial if trial.topology or not base.feasible else base
            if idle(trial) and secure(trial):
                best = trial
                publish(best)
        if best is before:
            return
        worth.clear()
