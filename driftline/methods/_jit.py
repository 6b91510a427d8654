"""Compile options shared by every numba kernel, and what happens while one compiles."""

import functools
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event, runtime

from driftline._digests import digest_of, with_imports

F = TypeVar("F", bound=Callable[..., Any])

log = logging.getLogger("driftline")


def kernel(cache: bool = True, **options: Any) -> Callable[[F], F]:
    """Compile on first use, without the GIL, and keep the machine code on disk.

    numba caches beside the source, or in the user's cache folder when the install is read-only.
    Where neither can be written the kernel is compiled anew in each process. `options` are numba's.
    """
    settings = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options}

    def compile_lazily(function: F) -> F:
        # numba notices an edit of the kernel's own file only, yet it compiles in the constants and
        # functions of other files. It names its cache after the function, so the name takes their digest.
        function.__qualname__ += f"_{_code_digest(function.__code__.co_filename)}"
        compiled = numba.njit(**settings)(function)
        if cache:
            with suppress(RuntimeError):  # No folder can be written.
                compiled._cache = _QuickCache(function)
        _watcher.kernels.add(compiled)
        return cast(F, compiled)

    return compile_lazily


@contextmanager
def before_compiling(action: Callable[[Any], None]) -> Iterator[None]:
    """Within this block, call `action(kernel)` just before the first kernel that is not on disk compiles."""
    _watcher.actions.append(action)
    try:
        yield
    finally:
        if action in _watcher.actions:
            _watcher.actions.remove(action)


@functools.cache
def _code_digest(file: str) -> str:
    return digest_of(with_imports(Path(file)))[:8] if Path(file).is_file() else ""


class _QuickCache(caching.FunctionCache):
    """numba's cache on disk, read without first setting up the compiler.

    That set-up takes a fifth of a small run, and machine code needs only numba's memory manager. A kernel
    that is not on disk is compiled as usual. These names are private to numba, so pyproject.toml bounds
    its version and tests/methods/test_jit.py guards them.
    """

    def load_overload(self, signature: Any, context: Any) -> Any:
        runtime.rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


class _Watcher(event.Listener):
    """Hears of each compilation. numba sends no event for a kernel that it loads from disk."""

    def __init__(self) -> None:
        self.kernels: set[Any] = set()
        self.actions: list[Callable[[Any], None]] = []
        self._announced = False

    def on_start(self, started: Any) -> None:
        compiling = started.data["dispatcher"]
        if compiling not in self.kernels:
            return
        if not self._announced:
            self._announced = True
            log.info("compiling for this machine, which takes some seconds and is needed once")
        while self.actions:
            self.actions.pop()(compiling)

    def on_end(self, ended: Any) -> None:
        """numba requires this method."""


_watcher = _Watcher()
event.register("numba:compile", _watcher)
