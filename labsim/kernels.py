"""How functions are compiled with Numba and kept between runs."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import is_jitted

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first call, release the GIL, and cache beside the source or in the user's cache folder.

    Define a kernel after the kernels it calls. There is no fast-math, so that results are the same
    on every processor.
    """
    return _compile(function)


def lean_kernel(function: Function) -> Function:
    """A kernel that creates no array, so that it can do without reference counts.

    Those are atomic operations, made each time an array is taken from a tuple or sliced.
    """
    return _compile(function, _nrt=False)


def inlined(function: Function) -> Function:
    """A small helper that becomes part of the kernel that calls it, so that loops around it vectorise."""
    return _compile(function, forceinline=True)


def _compile(function: Function, **options: bool) -> Function:
    # Numba checks only the kernel's own file for changes. The cache is filed under the kernel's
    # name, so a digest in the name makes a change to a kernel it calls in another file count too.
    function.__qualname__ += "_" + _callees_digest(function)
    compiler = {"nogil": True, "no_cfunc_wrapper": True, "error_model": "numpy", **options}
    try:
        return cast(Function, numba.njit(cache=True, **compiler)(function))
    except RuntimeError:  # No folder is writable: compile in every run.
        return cast(Function, numba.njit(**compiler)(function))


def _callees_digest(function: Callable[..., Any]) -> str:
    digest = hashlib.blake2b(digest_size=4)
    code = function.__code__
    for scope in (code, *(inner for inner in code.co_consts if isinstance(inner, type(code)))):
        for name in scope.co_names:
            if is_jitted(callee := function.__globals__.get(name)):
                source = callee.py_func  # type: ignore[union-attr]
                digest.update(source.__qualname__.encode())
                if source.__module__ != function.__module__:
                    digest.update(Path(source.__code__.co_filename).read_bytes())
    return digest.hexdigest()


@contextmanager
def on_compile(notify: Callable[[], None]) -> Iterator[None]:
    """Call `notify` whenever a kernel is not in the cache and starts to compile."""

    class Listener(event.Listener):
        def on_start(self, _: object) -> None:
            notify()

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
