"""Keep BLAS threads from slowing the many small products down."""

import contextlib
import functools
import threading
from collections.abc import Iterator
from typing import Any

import threadpoolctl

WORTH_THREADS = 2e7
"""Multiplications in a projected product from which more threads are quicker."""


class _Owner:
    """The one Python thread that may change the limits, with the user's setting for each BLAS.

    The limits are those of the whole process, and threadpoolctl ignores all threads but the first
    to set them. So whoever sets them must restore them, and other solvers leave them alone.
    """

    def __init__(self) -> None:
        self.thread, self.threaded = threading.current_thread(), False
        self.allowed: dict[Any, int] = {}


_slot: dict[str, _Owner] = {}


@functools.cache
def _blas() -> Any:
    return threadpoolctl.ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def managed_threads() -> Iterator[None]:
    """Start on one thread, and restore the user's setting on leaving."""
    me = _Owner()
    try:
        if _slot.setdefault("owner", me) is me:  # atomic
            me.allowed = {library: library.num_threads for library in _blas().lib_controllers}
            with _blas().limit(limits=1):
                yield
        else:
            yield
    finally:
        if _slot.get("owner") is me:
            _slot.clear()


def adapt_threads(multiplications: float) -> None:
    """Give the user's threads to large products only."""
    owner, threaded = _slot.get("owner"), multiplications > WORTH_THREADS
    if owner and owner.threaded != threaded and owner.thread is threading.current_thread():
        owner.threaded = threaded
        for library, count in owner.allowed.items():
            # SciPy's wheels bring a second BLAS, whose idle threads would spin against NumPy's.
            if "scipy.libs" not in library.filepath and "scipy/" not in library.filepath:
                library.set_num_threads(count if threaded else 1)


def in_parts(kernel: Any, entries: int, *arguments: Any) -> None:
    kernel(*arguments, 0, 1)
