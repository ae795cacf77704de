"""How much memory a run needs, and how much there is."""

import bisect
import contextlib
from pathlib import Path

import psutil

from .chain import Chain
from .train import ceil_div


def available() -> int:
    """Bytes that this process may still take: the least of free RAM, ulimit and cgroup limits."""
    limits = [psutil.virtual_memory().available]
    process = psutil.Process()
    if hasattr(psutil, "RLIMIT_AS"):
        usage = process.memory_info()
        for kind, used in (psutil.RLIMIT_AS, usage.vms), (psutil.RLIMIT_DATA, usage.data):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                limits.append(limit - used)
    with contextlib.suppress(OSError, ValueError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()) - process.memory_info().rss)
    return max(0, min(limits))


def needed(chain: Chain, k: int, bond: int, sites: int, factored: bool) -> int:
    """Bytes for sweeps at a given bond: environments, trains, a Krylov space and the residual."""
    a, d, whole = chain.max_bond, max(chain.row_dims + chain.col_dims), max(chain.shape)
    bond = min(bond, whole)
    rows = min(a * bond, whole) if factored else bond
    columns, images = (min(side**2 * d**sites, whole) for side in (bond, rows))
    environments = 2 * len(chain) * rows * a * bond
    trains = 4 * len(chain) * min(bond**2 * d, whole * k)
    krylov = 2 * max(4 * k, 16) * (columns + images) + 2 * k * a * max(columns, images)
    residual = 3 * d * min((a + 1) * bond, whole) * a * bond
    return (environments + trains + max(krylov, residual)) * chain.cores[0].dtype.itemsize


def affordable_bond(chain: Chain, k: int, cap: int, sites: int, factored: bool) -> int:
    """The largest bond up to `cap` that fits. Raises if even the least that k needs does not."""
    free, least = available(), ceil_div(k, max(chain.row_dims + chain.col_dims))
    if (size := needed(chain, k, least, sites, factored)) > free:
        raise MemoryError(
            f"k={k} on this operator (bond {chain.max_bond}) needs about {size / 2**30:.3g} GiB, "
            f"and {free / 2**30:.3g} GiB are available. Lower k, or the operator's bond."
        )
    bonds = range(least, min(max(cap, least), 2**31) + 1)
    fits = bisect.bisect_right(bonds, free, key=lambda b: needed(chain, k, b, sites, factored))
    return min(cap, bonds[fits - 1])
