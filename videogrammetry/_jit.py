"""Compilation of the hot loops."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def jit(function: Function) -> Function:
    """Compile `function` on first use, free of the GIL, and keep the code on disk where that is possible."""
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither the installation nor the home folder is writable
        return cast(Function, numba.njit(**options)(function))


def jit_helper(function: Function) -> Function:
    """For a function that only compiled code calls: it needs no wrapper, which halves the time to compile it."""
    return cast(Function, numba.njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)(function))


def awaits_compiling(function: Any) -> bool:
    """Whether a `jit` function's code can be kept on disk, and is not there yet."""
    folder = function.stats.cache_path if hasattr(function, "stats") else None
    return folder is not None and not any(Path(folder).glob(f"*.{function.__name__}-*.nbi"))
