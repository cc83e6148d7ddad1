"""The model that users solve, export, or add to a model of their own."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pwlac_fast.errors import OptionError
from pwlac_fast.files import PathLike
from pwlac_fast.fitting import Surrogate
from pwlac_fast.grid import Grid, State
from pwlac_fast.grid.topology import blacked_out, supplied
from pwlac_fast.model import Choices, Formulation, GridModel
from pwlac_fast.model.program import Block
from pwlac_fast.solvers import Solution, solve
from pwlac_fast.solvers.mip_backend import optimise
from pwlac_fast.solvers.mip_loading import load, new_model
from pwlac_fast.solvers.model_files import write_model
from pwlac_fast.solvers.solving import mip_solver_named
from pwlac_fast.studies.operate import confirm
from pwlac_fast.studies.options import Options, require_whole
from pwlac_fast.studies.result import Answer, Result
from pwlac_fast.studies.run import Run

WINDOW_COST = 0.02


class ById(Mapping[Any, Any]):
    """One block of variables by the element's id, or by (element, id) for windings and the like.

    Where an element has several, as with its pieces, the value is a list.
    """

    def __init__(self, block: Block, items: Any, offset: int = 0) -> None:
        table, rows = block.where.table, block.where.rows
        self._items, self._positions = items, dict[Any, list[int]]()
        self._several = block.where.part is not None
        for position, key in enumerate(zip(table.element[rows].tolist(), table.id[rows].tolist(), strict=True)):
            short = key[0] in ("bus", "branch", "generator", "load", "shunt", "dc_line")
            self._positions.setdefault(key[1] if short else key, []).append(offset + block.start + position)

    def __getitem__(self, key: Any) -> Any:
        found = [self._items[position] for position in self._positions[key]]
        return found if self._several else found[0]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._positions)

    def __len__(self) -> int:
        return len(self._positions)


class LinearModel(GridModel):
    """A grid's MILP, in per unit and radians, with its cost per hour as the objective."""

    grid: Grid

    def columns(self, name: str) -> ById:
        """Where a block's variables are in `matrices()` and in a solution's `x`, by id."""
        return ById(self.block(name), range(self.variable_count))

    def block(self, name: str) -> Block:
        if name not in self.variables:
            raise OptionError(f"the model has no variables named {name!r}; it has {', '.join(self.variables)}")
        return self.variables[name]

    def solve(
        self,
        solver: str = "auto",
        *,
        time_limit: float | None = None,
        gap: float = 1e-6,
        verbose: bool = False,
    ) -> Solution:
        return solve(self, solver, time_limit=time_limit, gap=gap, verbose=verbose)

    def write(self, path: PathLike) -> None:
        """Write an .mps or .lp file."""
        write_model(self, path)

    def to_mip(
        self, model: Any = None, *, solver: str = "auto", weight: float = 1.0, prefix: str | None = None
    ) -> "MipEmbedding":
        """Add this model to a `mip.Model`, or to a new one, with `weight` times its cost in the objective.

        With a `prefix`, even an empty one, the solver also gets a name for every variable and row. That is slower.
        """
        if model is None:
            if (solver := mip_solver_named(solver)) == "gurobipy":
                raise OptionError("python-mip has no solver 'gurobipy': use solve('gurobipy') or matrices()")
            model = new_model(solver)
        data = self.matrices()
        weight *= -1 if model.sense == "MAX" else 1  # a cost stays a cost
        data = replace(data, cost=data.cost * weight, offset=data.offset * weight)
        names = None if prefix is None else (self.variable_names(prefix), self.row_names(prefix))
        return MipEmbedding(self, model, load(model, data, names))

    def check(self, solution: Solution | np.ndarray, **options: Any) -> Result:
        """Fix the solution's on/off decisions, solve exact AC from it, and check that.

        With `ac=False`, only measure how far the solution itself is from exact AC.
        """
        x = solution.x if isinstance(solution, Solution) else np.asarray(solution, dtype=float)
        if x is None or x.shape != (self.variable_count,) or not np.isfinite(x).all():
            raise OptionError(f"there is no solution to check: the model needs {self.variable_count} finite values")
        if unknown := options.keys() & {"out", "free", "load_exponents"}:
            raise OptionError(f"{unknown.pop()} changes the grid, so it belongs before the fit")
        answer = Answer(self.state(x), float(self.cost.value(x)[0]))
        with Run.start(Options.of(options)) as run:
            if run.ac:
                confirm(run, self.network, answer)
        return Result.of(self.grid, answer, run)

    def __repr__(self) -> str:
        return f"<LinearModel: {self.variable_count:,} variables, {self.row_count:,} rows>"


class MipEmbedding:
    """One copy of a grid model inside `model`, a `mip.Model`. `embedding["p"][3]` is a `mip.Var`."""

    def __init__(self, linear_model: LinearModel, model: Any, first: int) -> None:
        self.linear_model, self.model, self._first = linear_model, model, first
        self._blocks: dict[str, ById] = {}

    def __getitem__(self, name: str) -> ById:
        if name not in self._blocks:
            self._blocks[name] = ById(self.linear_model.block(name), self.model.vars, self._first)
        return self._blocks[name]

    def optimize(self, time_limit: float | None = None) -> str:
        """Solve the whole `mip.Model` with no output from the solver, and return the status."""
        return optimise(self.model, time_limit)

    def values(self) -> np.ndarray:
        """This copy's part of the solution."""
        if self.model.status.name not in ("OPTIMAL", "FEASIBLE"):  # HiGHS would give the last solve's values
            raise OptionError(f"the mip.Model has no solution: its status is {self.model.status.name}")
        variables = self.model.vars[self._first : self._first + self.linear_model.variable_count]
        return np.array([variable.x for variable in variables], dtype=float)

    def check(self, **options: Any) -> Result:
        """`LinearModel.check` of this copy's part of the solution."""
        return self.linear_model.check(self.values(), **options)


def build_model(
    grid: Grid,
    surrogate: Surrogate,
    switchable: Iterable[int] = (),
    *,
    committable: Iterable[int] = (),
    sheddable: Iterable[int] = (),
    piece_binaries: bool | Iterable[int] = True,
    rating_sides: int = 16,
    window_cost: float = WINDOW_COST,
) -> LinearModel:
    """The paper's multiple-choice MILP of `grid`.

    `switchable` branches may open or close, `committable` generators may stop, and `sheddable` loads may be
    served in part. `piece_binaries` may name the only branches that get them; the rest may then mix pieces.
    `window_cost` is the price of leaving a local fit's window, as a share of the grid's typical price.
    """
    surrogate.check_belongs_to(grid)
    require_whole("rating_sides", rating_sides, 4, 1024)
    network = grid.network

    def mask(table: Any, ids: Iterable[int], size: int) -> np.ndarray:
        return np.isin(np.arange(size), table.rows(ids))

    choices = Choices(
        switchable=mask(grid.branches, switchable, len(network.ports)),
        committable=mask(grid.generators, committable, len(network.sources)),
        sheddable=mask(grid.loads, sheddable, len(network.loads)),
        bypassable=True,
    )
    binaries = (
        piece_binaries if isinstance(piece_binaries, bool) else mask(grid.branches, piece_binaries, len(network.ports))
    )
    form = Formulation(piece_binaries=binaries, rating_sides=rating_sides, window_cost=window_cost)
    state = _without_idle_islands(grid, choices.switchable)
    model = LinearModel(network, surrogate, state, _centre(grid, surrogate), choices, form)
    model.grid = grid
    return model


def _without_idle_islands(grid: Grid, switchable: np.ndarray) -> State:
    """An island that can get no generator is dark, unless it has load: that makes the model infeasible."""
    network, given = grid.network, grid.network.given
    drawing = given.served * np.abs(network.loads.nominal).sum(axis=1) > 0
    reachable = given.replace(closed=given.closed | switchable)
    return blacked_out(network, given, ~supplied(network, reachable, also_from=network.loads.node[drawing]))


def _centre(grid: Grid, surrogate: Surrogate) -> State | None:
    """The voltages that a local fit was made around."""
    if surrogate.windows is None:
        return None
    network, ports = grid.network, grid.network.ports
    vm = np.clip(1.0, network.nodes.v_min, network.nodes.v_max)
    for end, node in enumerate((ports.from_node, ports.to_node)):
        known = ports.closed & ((ports.ratio_min == ports.ratio_max) | (end == 1))
        vm[node[known]] = surrogate.windows.centre[known, end]
    return network.given.replace(
        vm=vm, source_p=np.full(len(network.sources), np.nan), link_p=np.full(len(network.links), np.nan)
    )
