"""MATPOWER cases in MATLAB's binary format."""

import io
import warnings
from typing import Any

from pwlac_fast.errors import FileError


def read_mat_fields(data: bytes) -> dict[str, Any]:
    from scipy.io import loadmat

    if data.startswith(b"MATLAB 7.3"):
        raise FileError("is in MATLAB's HDF5 format; save it again with save(file, 'mpc', '-v7')")
    try:
        with warnings.catch_warnings(action="ignore"):
            variables = loadmat(io.BytesIO(data), simplify_cells=True)
    except Exception as error:
        raise FileError(f"is cut off, damaged or not a MAT-file: {error}") from None
    return variables["mpc"]
