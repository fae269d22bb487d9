"""Numba options, and a disk cache that is safe to share and never stale."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

from numba import njit
from numba.extending import overload

OPTIONS: Any = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
# Hot code allocates nothing, so it can do without reference counts.
HOT: Any = {**OPTIONS, "_nrt": False, "forceinline": True}


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call."""
    return njit(**OPTIONS)(function)


def hot(function: Callable[..., Any]) -> Any:
    """Compile a function that is inlined into a kernel's inner loop."""
    return njit(**HOT)(function)


def implements(function: Callable[..., Any]) -> Any:
    """Register a selector that, given the arguments' types, returns hot code for ``function``."""
    return overload(function, jit_options=HOT, strict=False)


@cache
def source_digest(folder: Path) -> str:
    """A short hash of the Python files under ``folder``."""
    text = "".join(file.read_text("utf-8") for file in sorted(folder.rglob("*.py")))
    return hashlib.sha256(text.encode()).hexdigest()[:12]


@cache
def kernel(function: Any, variant: str = "") -> Any:
    """Compile ``function`` for calls from Python, once for each ``variant`` of its arguments.

    Numba names its cache files after the function and watches only the function's own file. The
    name given here holds a hash of every kernel source, so that an edited score is recompiled,
    and the variant, so that workers compiling different schemes never write to one file.
    """
    named = FunctionType(function.__code__, function.__globals__, function.__name__)
    named.__qualname__ = f"{function.__name__}_{variant}_{source_digest(Path(__file__).parent)}"
    options: dict[str, Any] = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
    try:
        return njit(cache=True, **options)(named)
    except RuntimeError:  # nowhere to write a cache: compile in each process
        return njit(**options)(named)
