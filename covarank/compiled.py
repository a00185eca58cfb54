"""Compiles a function with Numba, keeping the result on disk where that is possible."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Division is not checked for zero, since a path that may raise makes Numba count references in inner loops."""
    try:
        return cast(Function, numba.njit(cache=True, error_model="numpy")(function))
    except RuntimeError:  # nowhere to keep the cache
        return cast(Function, numba.njit(error_model="numpy")(function))
