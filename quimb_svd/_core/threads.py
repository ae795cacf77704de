"""Keep BLAS threads from slowing the many small products down."""

import contextlib
import functools
import threading
from collections.abc import Iterator
from typing import Any

import threadpoolctl

from .environments import Projected

WORTH_THREADS = 2e7
"""Multiplications in a projected product from which more threads are quicker."""

_lock = threading.Lock()
_users = 0
_allowed: dict[Any, int] = {}
"""The user's thread count for each BLAS, while any solver runs."""
_threaded = False


@functools.cache
def _libraries() -> list[Any]:
    return threadpoolctl.ThreadpoolController().select(user_api="blas").lib_controllers


@contextlib.contextmanager
def managed_threads() -> Iterator[None]:
    """Start on one thread, and restore the user's setting when the last solver leaves."""
    global _users, _threaded
    try:
        with _lock:
            _users += 1
            if _users == 1:
                _threaded = False
                for library in _libraries():
                    _allowed[library] = library.num_threads
                    library.set_num_threads(1)
        yield
    finally:
        with _lock:
            _users -= 1
            while _allowed and not _users:
                library, count = _allowed.popitem()
                library.set_num_threads(count)


def adapt_threads(op: Projected, k: int) -> None:
    """Give the user's threads to large products only."""
    global _threaded
    u, a, _ = op.left.array.shape
    threaded = k * op.shape[1] * a * (u + len(op.right.array)) > WORTH_THREADS and _users == 1
    if threaded != _threaded:
        with _lock:
            _threaded = threaded
            for library, count in _allowed.items():
                # SciPy's wheels bring a second BLAS, whose idle threads would spin against NumPy's.
                if "scipy.libs" not in library.filepath and "scipy/" not in library.filepath:
                    library.set_num_threads(count if threaded else 1)
