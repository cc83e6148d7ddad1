"""`pwlac deliver` and `pwlac restore`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from pwlac_fast.cli.arguments import Cluster, ids
from pwlac_fast.cli.study import study_command


@study_command
def deliver(
    grid: Any,
    options: dict[str, Any],
    *,
    priorities: Annotated[Path | None, typer.Option(metavar="FILE", help="CSV: bus, priority.")] = None,
    scenarios: Annotated[Path | None, typer.Option(metavar="FILE", help="CSV: scenario, branches, ...")] = None,
    cluster: Cluster = None,
) -> Any:
    """Find the most load that a damaged grid can serve."""
    from pwlac_fast.studies.deliver import deliver

    return deliver(grid, priorities=priorities, scenarios=scenarios, cluster=cluster, **options)


@study_command
def restore(
    grid: Any,
    options: dict[str, Any],
    *,
    black_start: Annotated[str, typer.Option(metavar="IDS", help="Generators that start unaided, as 1,5.")] = "",
    allocate: Annotated[int | None, typer.Option(metavar="N", help="Choose this many more to equip.")] = None,
    budget: Annotated[float | None, typer.Option(help="The most that equipping them may cost.")] = None,
    steps: Annotated[int | None, typer.Option(metavar="N", help="The most steps.", show_default="all")] = None,
    units: Annotated[Path | None, typer.Option(metavar="FILE", help="CSV: generator, black_start, ...")] = None,
    minutes_per_step: Annotated[float, typer.Option(help="The length of a step.")] = 10.0,
    pickup_share: Annotated[float, typer.Option(help="Load picked up in a step, over running capacity.")] = 0.1,
) -> Any:
    """Plan a sequence out of a blackout."""
    from pwlac_fast.studies.restore import restore

    return restore(
        grid,
        black_start=ids("--black-start", black_start),
        allocate=allocate,
        budget=budget,
        steps=steps,
        units=units,
        minutes_per_step=minutes_per_step,
        pickup_share=pickup_share,
        **options,
    )
