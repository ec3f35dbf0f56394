"""Compiles kernels with numba. They are cached on disk, and they run without the GIL.

The names of a kernel's cache files hold a hash of its sources: its own file, and each file of the
package that this imports, directly or not. So kernels can share pieces across files, and a cache
that was made from other sources is never opened. It is deleted when the new one is written.
"""

import ast
import hashlib
import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event

log = logging.getLogger(__name__)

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
    """A piece that is compiled into each kernel that calls it. It makes no arrays."""
    return cast(F, _njit(**_PIECE, **_LEAN)(function))


def called(function: F) -> F:
    """A larger piece that only kernels call. It makes no arrays."""
    return cast(F, _njit(**_PIECE | {"forceinline": False}, **_LEAN)(function))


def _cached(function: F, **options: Any) -> F:
    compiled = _njit(**options)(function)
    try:
        _KernelCache(function).attach(compiled)
    except (RuntimeError, OSError):  # numba finds no folder to write to, or there is no source.
        _warn_of_no_cache()
    return cast(F, compiled)


class _KernelCache(caching.FunctionCache):
    """One kernel's files in numba's cache folder. It relies on names that numba keeps private."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)  # type: ignore[no-untyped-call]
        self._source = Path(function.__code__.co_filename)
        self._hash = _hash_of_sources(self._source, function.__globals__.get("__package__") or "")
        python = sys.implementation.cache_tag
        self._prefix = f"{self._source.stem}.{function.__name__}.{self._hash}.{python}"
        self._cache_file = caching.IndexDataCacheFile(self.cache_path, self._prefix, self._hash)

    def attach(self, compiled: Any) -> None:
        compiled._cache = self

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)  # type: ignore[no-untyped-call]
        except Exception as error:  # Unpickling bad bytes can raise any error.
            files = Path(self.cache_path, self._prefix)
            log.warning(
                "The cached kernel %s is damaged, so it is compiled again: %r", files, error
            )
            self._delete(lambda name: name.startswith(f"{self._prefix}."))
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        self._delete(self._is_stale)
        try:
            super().save_overload(sig, data)  # type: ignore[no-untyped-call]
        except Exception:  # A full disk, or a damaged index that could not be deleted.
            _warn_of_no_cache()

    def _is_stale(self, name: str) -> bool:
        """Whether a file is from another version of this module, or from a module that is gone."""
        module = name.partition(".")[0]
        if module == self._source.stem:
            return self._hash not in name
        return not self._source.with_name(f"{module}.py").exists()

    def _delete(self, unwanted: Callable[[str], bool]) -> None:
        for file in Path(self.cache_path).glob("*.nb[ic]*"):
            with suppress(OSError):
                if unwanted(file.name):
                    file.unlink()


def _hash_of_sources(file: Path, package: str) -> str:
    """A hash of `file` in `package`, and of all that it imports from its top-level package."""
    sources: dict[Path, bytes] = {}
    pending = [(file, package)]
    while pending:
        file, package = pending.pop()
        if file not in sources:
            sources[file], imported = _read_source(file, package)
            pending += imported
    return hashlib.sha256(b"".join(sources.values())).hexdigest()[:16]


@cache
def _read_source(file: Path, package: str) -> tuple[bytes, list[tuple[Path, str]]]:
    """A file's hash, and the file and package of each module that it imports at its top level."""
    source = file.read_bytes()
    names: list[str] = []
    for node in ast.parse(source).body:
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            names += [base, *(f"{base}.{alias.name}" for alias in node.names)]
    root, imported = file.parents[package.count(".")], []
    for name in names:
        top, *inside = name.split(".")
        if top != package.partition(".")[0]:
            continue
        path = root.joinpath(*inside)
        if (path / "__init__.py").is_file():
            imported.append((path / "__init__.py", name))
        elif path.with_suffix(".py").is_file():
            imported.append((path.with_suffix(".py"), name.rpartition(".")[0]))
    return hashlib.sha256(source).digest(), imported


@cache
def _warn_of_no_cache() -> None:
    log.warning(
        "The kernels cannot be cached, and are compiled at each start; "
        "set NUMBA_CACHE_DIR to a writable folder"
    )


@contextmanager
def on_first_compile(tell: Callable[[], object]) -> Iterator[None]:
    """Within this, `tell` is called once if a kernel that is not in the cache is compiled."""
    untold = [tell]

    class _CompileListener(event.Listener):
        def on_start(self, _: Any) -> None:
            while untold:
                untold.pop()()

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", _CompileListener()):
        yield
