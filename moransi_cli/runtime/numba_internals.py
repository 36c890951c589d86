"""The uses of numba's private parts. They make a run start sooner, and let a damaged cache mend itself.

Where this module cannot be imported or fails, `numba_cache.py` does without it.
"""

import hashlib
import pickle
import secrets
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

_PACKAGE = Path(__file__).resolve().parent.parent
_LAYERS_WITH_COMPILED_CODE = ("runtime", "geometry", "weights", "stats")
_CHECKSUM_BYTES = 16


def entry_point(function: Callable[..., Any], options: dict[str, Any], on_unsaved: Callable[[], None]) -> Any:
    """The compiled function as Python calls it. `on_unsaved` is called if its machine code cannot be written."""
    dispatcher = numba.njit(function, no_cfunc_wrapper=True, **options)
    if not hasattr(dispatcher, "_cache"):
        raise AttributeError("numba keeps the cache of a function elsewhere.")
    dispatcher._cache = _Cache(function, on_unsaved)
    return dispatcher


def subroutine(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """The function as other compiled functions call it. It compiles faster without the wrappers for Python and C."""
    return numba.njit(function, no_cpython_wrapper=True, no_cfunc_wrapper=True, **options)


class _Cache(FunctionCache):  # type: ignore[misc]
    """numba's choice of folder and its form of the machine code, in files of our own."""

    def __init__(self, function: Callable[..., Any], on_unsaved: Callable[[], None]) -> None:
        super().__init__(function)
        self._cache_file = _ChecksummedFiles(Path(self.cache_path), f"{function.__module__}.{function.__qualname__}")
        self._on_unsaved = on_unsaved

    def load_overload(self, signature: Any, context: Any) -> Any:
        # numba would first ready its whole compiler, which takes a fifth of a short run. Finished machine code needs
        # only the memory runtime.
        rtsys.initialize(context)
        try:
            return self._load_overload(signature, context)
        except OSError:
            return None

    def save_overload(self, signature: Any, machine_code: Any) -> None:
        try:
            super().save_overload(signature, machine_code)
        except OSError:
            self._on_unsaved()


class _ChecksummedFiles:
    """One file for each signature and processor. Its checksum fails if it is damaged or made from other source.

    Names are no longer than those of Python's own cached files, as Windows allows a path 260 characters.
    """

    def __init__(self, folder: Path, function_name: str) -> None:
        self._folder = folder
        self._function_name = function_name

    def load(self, key: tuple[Any, ...]) -> Any:
        content = self._path(key).read_bytes()
        checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        return pickle.loads(payload) if checksum == _digest(_source_stamp() + payload) else None

    def save(self, key: tuple[Any, ...], machine_code: Any) -> None:
        payload = dumps(machine_code)
        draft = self._folder / f"{secrets.token_hex(6)}.tmp"
        try:
            draft.write_bytes(_digest(_source_stamp() + payload) + payload)
            draft.replace(self._path(key))
        finally:
            draft.unlink(missing_ok=True)

    def _path(self, key: tuple[Any, ...]) -> Path:
        signature, processor = key[:2]
        name = repr((self._function_name, signature, processor, sys.implementation.cache_tag))
        return self._folder / f"{_digest(name.encode()).hex()[:12]}.nbc"


def _digest(content: bytes) -> bytes:
    return hashlib.sha256(content).digest()[:_CHECKSUM_BYTES]


@cache
def _source_stamp() -> bytes:
    """A compiled function holds the code of all that it calls, so any of these files may change it."""
    files = sorted(path for layer in _LAYERS_WITH_COMPILED_CODE for path in (_PACKAGE / layer).rglob("*.py"))
    return _digest(b"".join([numba.__version__.encode(), *(path.read_bytes() for path in files)]))
