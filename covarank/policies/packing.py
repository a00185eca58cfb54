"""Large arrays in a policy file: base64 of little-endian numbers, which is exact and quick to read."""

import base64
from typing import Any

import numpy as np
from numpy.typing import NDArray

from covarank.arrays import Floats, Ints


def pack(array: NDArray[Any]) -> str:
    return base64.b64encode(array.astype("<f8" if array.dtype.kind == "f" else "<i4").tobytes()).decode()


def unpack_floats(text: str) -> Floats:
    return np.frombuffer(base64.b64decode(text, validate=True), "<f8").astype(np.float64)


def unpack_ints(text: str) -> Ints:
    return np.frombuffer(base64.b64decode(text, validate=True), "<i4").astype(np.int64)
