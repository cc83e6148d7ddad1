"""A surrogate as a NumPy .npz file. Sizes are checked before anything is read, and nothing is unpickled."""

import json
import math
import os
import zipfile
from typing import Any

import numpy as np
from numpy.lib import format as npy

from pwlac_fast.errors import FileError, SurrogateError
from pwlac_fast.files import PathLike, replacing
from pwlac_fast.fitting.surrogate import MAX_PIECES, METHODS, QP_SOLVERS, Reason, Surrogate
from pwlac_fast.fitting.windows import Windows

FORMAT, VERSION = "pwlac-fast surrogate", 1
MAX_BYTES = 16 * 2**30
MAX_INFLATION = 50  # for a file that was compressed after it was saved
_MAX_HEADER_BYTES = 4096
_MAX_DIRECTORY_BYTES = 2**16
_READ_BYTES = 2**22


def write_surrogate(surrogate: Surrogate, path: PathLike) -> None:
    header = {
        "format": FORMAT,
        "version": VERSION,
        "branches": len(surrogate),
        "pieces": surrogate.pieces,
        "method": surrogate.method,
        "qp_solver": surrogate.qp_solver,
        "passive": surrogate.passive,
        "windows": surrogate.windows is not None,
    }
    arrays = {name: getattr(surrogate, name) for name in Surrogate.layout(0, 0)}
    if surrogate.windows is not None:
        arrays.update(centre=surrogate.windows.centre, half_width=surrogate.windows.half_width)
    arrays = {name: np.ascontiguousarray(array) for name, array in arrays.items()}
    with replacing(path) as scratch, scratch.open("wb") as stream:
        np.savez(stream, header=np.frombuffer(json.dumps(header).encode(), dtype=np.uint8), **arrays)


def read_surrogate(path: PathLike) -> Surrogate:
    if not os.path.isfile(path):
        cause = "it is not a regular file" if os.path.exists(path) else "there is no such file"
        raise FileError(f"{path}: cannot be read: {cause}")
    try:
        with open(path, "rb") as stream:
            _check_directory_size(stream)
            with zipfile.ZipFile(stream) as archive:
                return _read(archive, os.path.getsize(path))
    except PermissionError as error:
        raise FileError(f"{path}: cannot be read: {error.strerror}") from None
    except SurrogateError as error:
        raise SurrogateError(f"{path}: {error}") from None
    except Exception as error:  # zipfile, zlib, json and NumPy each have their own ways to refuse bad bytes
        cause = repr(str(error)[:100])
        raise SurrogateError(f"{path}: it is damaged, or is not a saved fit: {cause}") from None


def _require(holds: Any, fault: str) -> None:
    if not holds:
        raise SurrogateError(f"it is damaged, or is not a saved fit: {fault}")


def _check_directory_size(stream: Any) -> None:
    """zipfile builds an object for every member before it can be asked how many there are."""
    end = zipfile._EndRecData(stream)  # type: ignore[attr-defined]
    _require(end is not None, "it is not a whole .npz file")
    _require(end[5] <= _MAX_DIRECTORY_BYTES, "it holds too many arrays")


def _read(archive: zipfile.ZipFile, file_size: int) -> Surrogate:
    members = archive.infolist()
    unpacked, limit = sum(member.file_size for member in members), max(MAX_INFLATION * file_size, 2**24)
    _require(unpacked <= min(limit, MAX_BYTES), f"it would unpack to {unpacked:,} bytes")
    plain = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)  # the others inflate without bound in one read
    _require(all(member.compress_type in plain for member in members), "its compression is not NumPy's")

    header = json.loads(_read_array(archive, "header", None, "|u1").tobytes())
    _require(header["format"] == FORMAT, "its header names another format")
    if header["version"] != VERSION:
        raise SurrogateError(
            f"it has format version {header['version']!r:.20}, and this release reads version {VERSION}. "
            "Upgrade pwlac-fast, or fit the grid again"
        )
    branches, pieces = header["branches"], header["pieces"]
    _require(type(branches) is int and type(pieces) is int and 1 <= pieces <= MAX_PIECES, "its sizes are wrong")
    _require(header["method"] in METHODS and header["qp_solver"] in QP_SOLVERS, "its method is unknown")
    arrays = {name: _read_array(archive, name, *form) for name, form in Surrogate.layout(branches, pieces).items()}
    _check_values(arrays)
    windows = None
    if header["windows"]:
        windows = Windows(*(_read_array(archive, name, (branches, 3), "<f8") for name in ("centre", "half_width")))
    return Surrogate(header["method"], header["qp_solver"], bool(header["passive"]), windows, **arrays)


def _read_array(archive: zipfile.ZipFile, name: str, shape: tuple[int, ...] | None, dtype: str) -> np.ndarray:
    _require(f"{name}.npy" in archive.namelist(), f"it has no {name}")
    with archive.open(f"{name}.npy") as stream:
        _require(npy.read_magic(stream) == (1, 0), f"{name} has an unknown layout")
        found, fortran, kind = npy.read_array_header_1_0(stream)
        expected = found == shape if shape else len(found) == 1 and found[0] <= _MAX_HEADER_BYTES
        _require(expected and kind == np.dtype(dtype) and not fortran, f"{name} has the wrong shape or type")
        size = math.prod(found) * kind.itemsize
        _require(size == archive.getinfo(f"{name}.npy").file_size - stream.tell(), f"{name} has the wrong size")
        data = bytearray()  # grows only as real bytes arrive
        while block := stream.read(_READ_BYTES):
            data += block
    return np.frombuffer(data, dtype=kind).reshape(found)


def _check_values(arrays: dict[str, np.ndarray]) -> None:
    for name in ("domain", "outer", "inner", "knots", "coefficients", "rmse"):
        _require(np.isfinite(arrays[name]).all(), f"{name} holds a number that is not finite")
    for name in ("domain", "outer", "inner"):
        _require((np.diff(arrays[name]) >= 0).all(), f"{name} has crossed bounds")
    _require((np.diff(arrays["knots"]) > 0).all(), "its knots do not increase")
    slopes = arrays["coefficients"][..., :2]
    _require((slopes == slopes[:, :, :1]).all(), "its pieces do not share their voltage slopes")
    _require((arrays["reason"] < len(Reason)).all(), "it holds an unknown reason code")
