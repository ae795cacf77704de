"""The user's BLAS threads go to large dense products, and as many of ours to large blocks.

The many small products run on one thread, since more would slow them down.
"""

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import threadpoolctl

WORTH_THREADS = 2e7
"""From this many multiplications in a dense product, more threads are quicker."""
WORTH_SHARING = 40_000
"""From this many entries in a tensor, it pays to hand some of its blocks to another thread."""
MOST_THREADS = 4
"""More threads than this would idle, since a few blocks hold most of the work."""


class _Owner:
    """The one Python thread that may change the limits, with the user's setting for each BLAS.

    The limits are those of the whole process, and threadpoolctl ignores all threads but the first
    to set them. So whoever sets them must restore them, and other solvers leave them alone.
    """

    def __init__(self) -> None:
        self.thread, self.threaded = threading.current_thread(), False
        self.allowed: dict[Any, int] = {}
        self.count = 1
        self.pool = ThreadPoolExecutor(MOST_THREADS)  # It starts them only at need.


_slot: dict[str, _Owner] = {}


@functools.cache
def _blas() -> Any:
    return threadpoolctl.ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def manage_threads() -> Iterator[None]:
    """Start on one thread, and restore the user's setting on leaving."""
    me = _Owner()
    try:
        if _slot.setdefault("owner", me) is me:  # Atomic.
            me.allowed = {library: library.num_threads for library in _blas().lib_controllers}
            me.count = min([MOST_THREADS, *me.allowed.values()]) if me.allowed else 1
            with _blas().limit(limits=1), me.pool:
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


def run_in_parts(kernel: Callable, entries: int, *arguments: Any) -> None:
    """Run a compiled loop that fills so many `entries`, with its blocks dealt out to threads."""
    owner = _slot.get("owner") if entries > WORTH_SHARING else None
    if not owner or owner.count < 2 or owner.thread is not threading.current_thread():
        return kernel(*arguments, 0, 1)
    others = [owner.pool.submit(kernel, *arguments, n, owner.count) for n in range(1, owner.count)]
    kernel(*arguments, 0, owner.count)
    for other in others:
        other.result()


def map_blocks(function: Callable[[Any], Any], sizes: dict[Any, int]) -> dict:
    """Call a function on each charge, whose block has that many entries.

    Large ones go to threads.
    """
    if len(sizes) < 2 or (total := 4 * sum(sizes.values())) <= WORTH_SHARING:
        return {q: function(q) for q in sizes}
    queue, found = iter(sorted(sizes, key=sizes.__getitem__, reverse=True)), dict.fromkeys(sizes)

    def work(*_: int) -> None:
        for q in queue:
            found[q] = function(q)

    run_in_parts(work, total)
    return found
