"""Compiling functions with numba, and keeping them in a cache on disk whose faults never end a run."""

import logging
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import numba
from numba.core import event
from numba.extending import typeof_impl

_NEWEST_TRIED_NUMBA = (0, 68)
"""`numba_internals.py` is used up to this version. Raise it once the tests pass with a newer one."""

_COMPILING = "Compiling kernels for this machine. This takes some seconds, and happens once."
_UNSAVED = (
    "The compiled kernels cannot be saved, so every run compiles them. Set NUMBA_CACHE_DIR to a folder with room."
)


class EntryPoint:
    """A compiled function as Python calls it. It uses the first cache that works: ours, numba's own, or none."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self._function = function
        self._options = {"nogil": True, **options}
        self._untried = [self._with_our_cache, self._with_numbas_cache, self._without_cache]
        self._lock = threading.Lock()
        self.dispatcher: Any = None
        self._replace(None)

    def __call__(self, *arguments: Any) -> Any:
        while True:
            dispatcher = self.dispatcher
            try:
                return dispatcher(*arguments)
            except (MemoryError, SystemError):
                raise
            except Exception:
                # Running code raises only the two above (the second after Ctrl-C), so the function has not begun.
                self._replace(dispatcher)
                if self.dispatcher is dispatcher:
                    raise

    def _replace(self, failed: Any) -> None:
        """Go on to the next way, unless another thread has done so."""
        with self._lock:
            while self.dispatcher is failed and self._untried:
                with suppress(Exception):
                    self.dispatcher = self._untried.pop(0)()

    def _with_our_cache(self) -> Any:
        return _internals().entry_point(self._function, self._options, lambda: _say_once(_UNSAVED))

    def _with_numbas_cache(self) -> Any:
        return numba.njit(self._function, cache=True, **self._options)

    def _without_cache(self) -> Any:
        _say_once(_UNSAVED)
        return numba.njit(self._function, **self._options)


def subroutine(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """The function as other compiled functions call it. It is cached as part of its callers."""
    with suppress(Exception):
        return _internals().subroutine(function, options)
    return numba.njit(function, **options)


@cache
def accept_as_subroutines(wrapper: type) -> None:
    """Let compiled code call objects of this class. It then calls their attribute `subroutine`."""
    typeof_impl.register(wrapper)(lambda value, _: numba.typeof(value.subroutine))


def _internals() -> Any:
    if tuple(map(int, numba.__version__.split(".")[:2])) > _NEWEST_TRIED_NUMBA:
        raise ImportError("The private parts of this version of numba have not been tried.")
    from moransi_cli.runtime import numba_internals

    return numba_internals


@cache
def _say_once(message: str) -> None:
    logging.getLogger(__name__).info(message)


class _CompilationListener(event.Listener):  # type: ignore[misc]
    """Tells the user why the first run takes longer."""

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"].py_func.__module__.startswith("moransi_cli"):
            _say_once(_COMPILING)

    def on_end(self, ended: Any) -> None:
        """Required by numba's interface."""


event.register("numba:compile", _CompilationListener())
