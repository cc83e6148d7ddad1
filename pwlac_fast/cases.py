"""`pw.read`: any case by its name."""

from typing import Any

from pwlac_fast.grid import Grid

_EXAMPLE = "example:"


def read(case: Any, *, accept_unmodelled: bool = False) -> Grid:
    """A path, `pglib:NAME`, `example:NAME`, a PYPOWER dictionary or a pandapower network, as a `Grid`.

    A file that holds elements which would change the answer, and which the library does not model, is
    refused unless `accept_unmodelled` is set. They are then left out, and counted in `Grid.notices`.
    """
    if isinstance(case, Grid):
        return case
    if isinstance(case, str) and case.startswith(_EXAMPLE):
        from pwlac_fast.examples import example

        return example(case.removeprefix(_EXAMPLE))
    from pwlac_fast.io import read_case

    return read_case(case, accept_unmodelled=accept_unmodelled)
