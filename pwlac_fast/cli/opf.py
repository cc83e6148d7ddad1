"""`pwlac opf` and `pwlac energise`."""

from typing import Annotated, Any

import typer

from pwlac_fast.cli.arguments import Rounds
from pwlac_fast.cli.study import study_command


@study_command
def opf(grid: Any, options: dict[str, Any], *, rounds: Rounds = None) -> Any:
    """Find the cheapest dispatch."""
    from pwlac_fast.studies.opf import opf

    return opf(grid, rounds=rounds, **options)


@study_command
def energise(
    grid: Any,
    options: dict[str, Any],
    *,
    branch: Annotated[int, typer.Option(metavar="ID", help="The branch to close.")],
    open_end: Annotated[Any, typer.Option(metavar="from|to", parser=str, help="Leave this end open.")] = None,
    rounds: Rounds = None,
) -> Any:
    """Find out whether a branch can be energised."""
    from pwlac_fast.studies.energise import energise

    return energise(grid, branch, open_end=open_end, rounds=rounds, **options)
