"""Grids: the user's tables, their per-unit form, and operating states."""

from pwlac_fast.grid.causes import Cause
from pwlac_fast.grid.grid import CONTROLS, TABLES, Grid
from pwlac_fast.grid.network import Network
from pwlac_fast.grid.state import State
from pwlac_fast.grid.tables import (
    Branches,
    Buses,
    ControllableShunts,
    CostPoints,
    DcCostPoints,
    DcLines,
    Generators,
    Loads,
    SectionedShunts,
    SeriesCompensators,
    Shunts,
    Windings,
)

__all__ = [
    "CONTROLS",
    "TABLES",
    "Branches",
    "Buses",
    "Cause",
    "ControllableShunts",
    "CostPoints",
    "DcCostPoints",
    "DcLines",
    "Generators",
    "Grid",
    "Loads",
    "Network",
    "SectionedShunts",
    "SeriesCompensators",
    "Shunts",
    "State",
    "Windings",
]
