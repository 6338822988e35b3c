"""Loops compiled by Numba on first use, cached on disk where the disk allows."""

from collections.abc import Callable
from functools import cache, cached_property
from typing import Any, Generic, ParamSpec, TypeVar

import numpy as np

P = ParamSpec("P")
R = TypeVar("R")
A = TypeVar("A", bound=np.ndarray[Any, Any])

# These let sums vectorise, yet leave NaN and infinity their meaning.
_FAST_MATH = {"contract", "reassoc", "nsz"}

_loops: list["Loop[Any, Any]"] = []
_unregistered_helpers: list[Callable[..., Any]] = []


class Loop(Generic[P, R]):
    def __init__(self, function: Callable[P, R], signature: str) -> None:
        self._function = function
        self._signature = signature
        _loops.append(self)

    @cached_property
    def machine_code(self) -> Callable[P, R]:
        # Importing Numba is slow, and most commands never need it.
        import numba
        from numba.extending import register_jitable

        while _unregistered_helpers:
            register_jitable(fastmath=_FAST_MATH, error_model="numpy", forceinline=True)(
                _unregistered_helpers.pop()
            )
        options = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy"}
        code: Callable[P, R]
        try:
            code = numba.njit(self._signature, cache=True, **options)(self._function)
        except Exception:  # A read-only, full or damaged cache fails in many ways.
            code = numba.njit(self._signature, **options)(self._function)
        return code

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        return self.machine_code(*args, **kwargs)


def compiled(signature: str) -> Callable[[Callable[P, R]], Loop[P, R]]:
    return lambda function: Loop(function, signature)


def helper(function: Callable[P, R]) -> Callable[P, R]:
    """Let compiled loops call this function."""
    _unregistered_helpers.append(function)
    return function


@cache
def load_compiler() -> None:
    """The slow part of Numba's start, which touches no cache."""
    import numba

    numba.njit("void()")(lambda: None)


def compile_loops() -> None:
    for loop in _loops:
        _ = loop.machine_code


@helper
def row_of(block: A, index: int) -> A:
    """A row of a padded block, typed as contiguous so that loops over it vectorise. No copy."""
    return np.ascontiguousarray(block[index])  # type: ignore[return-value]
