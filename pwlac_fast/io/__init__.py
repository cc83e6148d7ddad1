"""Readers and writers: the only place that knows a file format."""

from pwlac_fast.io.csv_rows import CsvRow, read_csv_rows
from pwlac_fast.io.reading import read_case
from pwlac_fast.io.text import read_text

__all__ = ["CsvRow", "read_case", "read_csv_rows", "read_text"]
