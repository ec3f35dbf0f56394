"""The ways in which kernels are compiled: cached on disk, and run without the GIL."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar, cast

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])

_njit: Any = numba.njit
_KERNEL = {"nogil": True, "error_model": "numpy"}
_LEAN = {"_nrt": False, "no_cfunc_wrapper": True}
_PIECE = {"forceinline": True, "error_model": "numpy", "no_cpython_wrapper": True}


def kernel(function: F) -> F:
    """Compile `function` on its first call."""
    return _cached(function, **_KERNEL)


def lean_kernel(function: F) -> F:
    """A kernel that makes no arrays, and so counts no references to those that it is given."""
    return _cached(function, **_KERNEL, **_LEAN)


def inlined(function: F) -> F:
    """A piece of the kernels in the same file. It makes no arrays."""
    return cast(F, _njit(**_PIECE, **_LEAN)(function))


def _cached(function: F, **options: Any) -> F:
    try:
        return cast(F, _njit(cache=True, **options)(function))
    except RuntimeError:  # numba can write neither beside the package nor in the user's home.
        _warn_of_no_cache()
        return cast(F, _njit(**options)(function))


@cache
def _warn_of_no_cache() -> None:
    logging.getLogger(__name__).warning(
        "The kernels cannot be cached, and are compiled at each start; "
        "set NUMBA_CACHE_DIR to a writable folder"
    )


@contextmanager
def on_first_compile(tell: Callable[[], object]) -> Iterator[None]:
    """Within this, `tell` is called once if a kernel that is not in the cache is compiled."""
    untold = [tell]

    class CompileListener(event.Listener):
        def on_start(self, _: Any) -> None:
            while untold:
                untold.pop()()

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", CompileListener()):
        yield
