"""Decorators that compile per-sample loops with numba."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])


def _compile(function: F, liberties: set[str]) -> F:
    # Never full fastmath: a trial step that overflows must show as NaN, so that the solver can reject it.
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "arcp", "nsz"} | liberties}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no writable folder for the cache
        return cast(F, numba.njit(**options)(function))


def kernel(function: F) -> F:
    """Compile the function on first use, cache the result on disk, and run it without the GIL."""
    return _compile(function, set())


def summing_kernel(function: F) -> F:
    """Compile a kernel whose sums may be reordered, which lets the compiler vectorise them."""
    return _compile(function, {"reassoc"})


def inlined(function: F) -> F:
    """Compile a helper that is inlined into the kernels that call it."""
    return cast(F, numba.njit(forceinline=True, error_model="numpy", fastmath={"contract"})(function))


@contextmanager
def clock_without_compiling() -> Iterator[Callable[[], float]]:
    """Yield a clock, in seconds, that stands still while kernels compile.

    This keeps the first fit after installing from being cut short.
    """
    timer = event.TimingListener()
    with event.install_listener("numba:compile", timer):
        yield lambda: time.monotonic() - (timer.duration if timer.done else 0.0)
