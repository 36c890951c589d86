"""Decorators for functions that numba compiles. numba is imported only when one of them is first called."""

import threading
from collections.abc import Callable
from functools import cached_property, update_wrapper
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

MAX_PLACES_UNCOMPILED = 4000
"""NumPy measures all pairs of this many places in about the time that it takes to import numba."""

_FIRST_CALL = threading.Lock()


def worth_compiling(places: int) -> bool:
    """Whether this many places go to compiled loops. Size alone decides, so no digit depends on what is cached."""
    return places > MAX_PLACES_UNCOMPILED


def compiled(function: Function) -> Function:
    """Compile a function on its first call. It releases the GIL and is cached on disk.

    It must not return a tuple of arrays to Python: numba crashes if Ctrl-C comes while it builds one.
    """
    return cast(Function, _CompiledFunction(function, fastmath={"contract"}))


def compiled_sum(function: Function) -> Function:
    """As `compiled`, but sums may be reordered, which lets them vectorize. The order is fixed once compiled."""
    return cast(Function, _CompiledFunction(function, fastmath={"contract", "reassoc", "nsz"}))


def inlined(function: Function) -> Function:
    """Mark a formula for use inside a compiled loop, which vectorizes only if it calls nothing.

    Called from Python it is not compiled, so the same formula can serve NumPy's arrays.
    """
    return cast(Function, _InlinedFunction(function, fastmath={"contract"}, forceinline=True))


class _CompiledFunction:
    """Wraps a function, and hands it to numba when Python or another compiled function first calls it."""

    __qualname__: str

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        update_wrapper(self, function)
        self._function = function
        self._options = {"error_model": "numpy", **options}
        self._entry: Callable[..., Any] | None = None

    def __call__(self, *arguments: Any) -> Any:
        with _FIRST_CALL:
            if self._entry is None:
                from moransi_cli.runtime.numba_cache import EntryPoint, accept_as_subroutines

                accept_as_subroutines(_CompiledFunction)
                self._entry = EntryPoint(self._function, self._options)
        return self._entry(*arguments)

    @cached_property
    def subroutine(self) -> Any:
        """What numba compiles in this object's place when it meets a call of it."""
        from moransi_cli.runtime.numba_cache import subroutine

        return subroutine(self._function, self._options)

    def __reduce__(self) -> str:
        """Pickle by name, as a plain function is."""
        return self.__qualname__


class _InlinedFunction(_CompiledFunction):
    def __call__(self, *arguments: Any) -> Any:
        return self._function(*arguments)
