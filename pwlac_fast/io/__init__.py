"""Readers and writers: the only place that knows a file format."""

from pwlac_fast.io.csv_rows import CsvRow, read_csv_rows
from pwlac_fast.io.reading import read_case
from pwlac_fast.io.text import read_text
from pwlac_fast.io.writing import write_back, write_grid, write_solved_case

__all__ = [
    "CsvRow",
    "read_case",
    "read_csv_rows",
    "read_text",
    "write_back",
    "write_grid",
    "write_solved_case",
]
