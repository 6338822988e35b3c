"""Loops that Numba compiles on first use, and keeps in the cache."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Generic, ParamSpec, TypeVar

from nch_mpi.spectral.compiler import cache

P = ParamSpec("P")
R = TypeVar("R")

_loops: list["Loop[Any, Any]"] = []


class Loop(Generic[P, R]):
    def __init__(self, function: Callable[P, R], signature: Any, **options: Any) -> None:
        self._function, self._signature = function, signature
        self._options = {"nogil": True, "error_model": "numpy", **options}

    @cached_property
    def machine_code(self) -> Callable[P, R]:
        import numba  # Importing it is slow, and most commands never need it.

        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache.folder())
        code: Callable[P, R]
        try:
            code = numba.njit(self._signature, cache=True, **self._options)(self._function)
        except Exception:  # A full or damaged cache fails in many ways.
            code = numba.njit(self._signature, **self._options)(self._function)
        finally:
            numba.config.CACHE_DIR = usual
        return code

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        return self.machine_code(*args, **kwargs)


def compiled(signature: str) -> Callable[[Callable[P, R]], Loop[P, R]]:
    def register(function: Callable[P, R]) -> Loop[P, R]:
        _loops.append(loop := Loop(function, signature))
        return loop

    return register


def compile_loops() -> None:
    for loop in _loops:
        _ = loop.machine_code
