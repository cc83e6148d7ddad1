"""The one place where users' bytes become text."""

import codecs
import os
import stat

from pwlac_fast.errors import FileError
from pwlac_fast.files import PathLike

MAX_FILE_BYTES = 512 * 2**20

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_BINARY_STARTS = {
    b"PK\x03\x04": "a zip archive or a workbook; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Office document; save the sheet as CSV",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
}


def read_bytes(path: PathLike) -> bytes:
    """A whole file, within the size limit. A pipe will do."""
    try:
        status = os.stat(path)
        if stat.S_ISDIR(status.st_mode):
            raise FileError(f"{path}: is a folder, not a file")
        if status.st_size <= MAX_FILE_BYTES:
            with open(path, "rb") as file:
                data = file.read() if stat.S_ISREG(status.st_mode) else file.read(MAX_FILE_BYTES + 1)
            if len(data) <= MAX_FILE_BYTES:
                return data
    except FileNotFoundError:
        raise FileError(f"{path}: no such file") from None
    except (OSError, ValueError) as error:
        raise FileError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}") from None
    raise FileError(f"{path}: is larger than the limit of {MAX_FILE_BYTES // 2**20} MiB")


def read_text(path: PathLike, notices: list[str] | None = None) -> str:
    """A file's text with `\\n` line endings, whatever its encoding.

    A file that is not Unicode is taken as Windows-1252, which `notices` is told.
    """
    data = read_bytes(path)
    try:
        return decode_text(data, [] if notices is None else notices)
    except FileError as error:
        raise FileError(f"{path}: {error}") from None


def decode_text(data: bytes, notices: list[str]) -> str:
    text = _decode(data, notices)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.lstrip("\ufeff").rstrip("\x1a\0")  # DOS programs end a file with Ctrl-Z
    if "\0" in text:
        raise FileError("is not a text file")
    return text


def line_at(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


def _decode(data: bytes, notices: list[str]) -> str:
    for start, kind in _BINARY_STARTS.items():
        if data.startswith(start):
            raise FileError(f"is {kind}")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None) or _unmarked(data[:4096])
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise FileError(f"is cut off or damaged: it is not valid {encoding.upper()}") from None
        line = data.count(b"\n", 0, error.start) + 1
    lenient = data.decode("utf-8", errors="replace")
    if len(lenient) - len(lenient.encode("ascii", errors="ignore")) >= 2 * lenient.count("\ufffd"):
        notices.append(f"The text is UTF-8 but for some stray bytes, the first in line {line}. They were replaced.")
        return lenient
    notices.append(
        f"The text is not UTF-8 (line {line}), so it was read as Windows-1252. "
        "If names look wrong, save the file as UTF-8."
    )
    return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def _unmarked(head: bytes) -> str:
    """Grid data is mostly ASCII, so UTF-16 without a mark shows as a zero in every other byte."""
    even, odd, half = head[0::2].count(0), head[1::2].count(0), len(head) // 4
    if odd > half > even:
        return "utf-16-le"
    return "utf-16-be" if even > half > odd else "utf-8"
