"""From whatever the user names as a case to a `Grid`."""

import os
from pathlib import Path
from typing import Any

from pwlac_fast.errors import FileError, GridError
from pwlac_fast.grid import Grid
from pwlac_fast.io.findings import Findings
from pwlac_fast.io.matlab import read_fields
from pwlac_fast.io.matpower import from_matpower
from pwlac_fast.io.pglib import pglib_path
from pwlac_fast.io.text import read_text


def read_case(case: Any, *, accept_unmodelled: bool = False) -> Grid:
    """Read a file, a `pglib:` name, a PYPOWER dictionary or a pandapower network."""
    findings = Findings()
    label = os.fspath(case)
    path = pglib_path(label[6:]) if label.startswith("pglib:") else Path(label)
    text = read_text(path, findings.notices)
    try:
        fields, names = read_fields(text)
        grid = from_matpower(fields, findings, names)
        return grid.replace(
            name=path.stem.removeprefix("pglib_opf_"), notices=findings.settled(accept_unmodelled)
        )
    except (FileError, GridError) as error:
        raise type(error)(f"{label}: {error}") from None
