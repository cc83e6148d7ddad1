"""Readers and writers: the only place that knows a file format."""

from pwlac_fast.io.reading import read_case
from pwlac_fast.io.text import read_text

__all__ = ["read_case", "read_text"]
