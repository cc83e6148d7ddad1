"""Generators and controllable shunts: an injection between bounds, or nothing when off."""

from dataclasses import dataclass

import numpy as np

from pwlac_fast.model.context import Context
from pwlac_fast.model.costs import add_cost
from pwlac_fast.model.expression import Expr
from pwlac_fast.model.program import where


@dataclass(frozen=True)
class SourceVariables:
    on: Expr
    p: Expr
    q: Expr
    cost: Expr


def add_sources(context: Context) -> SourceVariables:
    sources, state, ceiling = context.network.sources, context.state, context.power_ceiling
    optional = context.choices.committable & sources.in_service & state.energised[sources.node]
    may_run = optional | state.source_on
    maybe, at = where(sources, optional), where(sources, may_run)
    on = context.on_off("on", maybe, state.source_on)

    def injection(name: str, low: np.ndarray, high: np.ndarray, movable: np.ndarray) -> Expr:
        lower, upper = (
            np.where(optional, np.minimum(low, 0), low),
            np.where(optional, np.maximum(high, 0), high),
        )
        rows = at[movable[at.rows]]
        power = rows.spread(context.limited(name, rows, lower[rows.rows], upper[rows.rows]))
        low, high = np.nan_to_num([low, high], neginf=-ceiling, posinf=ceiling)
        context.program.add_range(name, maybe, power[maybe.rows], (on * low)[maybe.rows], (on * high)[maybe.rows])
        return power

    p = injection("p", sources.p_min, sources.p_max, sources.generator)
    q = injection("q", sources.q_min, sources.q_max, may_run)
    if context.form.objective != "cost":
        return SourceVariables(on, p, q, Expr(np.zeros(len(sources))))
    near = None if context.around is None else context.around.source_p
    return SourceVariables(on, p, q, add_cost(context, "cost", sources, may_run, on, p, near))
