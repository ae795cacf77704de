"""How much memory a run needs, and how much there is."""

import bisect
import contextlib
from pathlib import Path

import numpy as np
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
        limits.append(
            int(Path("/sys/fs/cgroup/memory.max").read_text()) - process.memory_info().rss
        )
    return max(0, min(limits))


def needed(chain: Chain, k: int, bond: int, sites: int, factored: bool) -> float:
    """Bytes for sweeps at a given bond: environments, trains, a Krylov space and the residual."""
    a = np.array([*(len(core) for core in chain.cores), 1], float)
    d = np.maximum(chain.row_dims, chain.col_dims).astype(float)
    logs = np.concatenate([[0], np.log(d).cumsum()])
    # The sizes of the spaces left and right of each cut bound everything that lives there.
    left, right = (np.exp(np.minimum(x, 100)) for x in (logs, logs[-1] - logs))
    bonds = np.minimum(bond, k * np.minimum(left, right))
    factors = [np.minimum(a * bonds, side) for side in (left, right)]
    rows = factors if factored else [bonds, bonds]

    def local(before: np.ndarray, after: np.ndarray) -> np.ndarray:
        return np.minimum(before, left)[:-1] * d**sites * np.minimum(after, right)[1:]

    environments = ((rows[0] + rows[1]) * a * bonds).sum()
    trains = 4 * (bonds[:-1] * d * bonds[1:]).sum()
    krylov = 2 * max(4 * k, 20) * (local(bonds, bonds) + local(*rows))
    residual = 3 * d * (np.maximum(*factors) + bonds)[:-1] * (a * bonds)[1:]
    return (environments + trains + max(krylov.max(), residual.max())) * chain.cores[0].itemsize


def affordable_bond(chain: Chain, k: int, cap: int, sites: int, factored: bool) -> int:
    """The largest bond up to `cap` that fits. Raises if even the least that k needs does not."""
    free, least = available(), ceil_div(k, max(chain.row_dims + chain.col_dims))

    def size(bond: int) -> float:
        return needed(chain, k, bond, sites, factored)

    if size(least) > free:
        raise MemoryError(
            f"k={k} on this operator (bond {chain.max_bond}) needs about "
            f"{size(least) / 2**30:.3g} GiB, and {free / 2**30:.3g} GiB are available. "
            "Lower k, or the operator's bond."
        )
    if size(cap) <= free:
        return cap
    bonds = range(least, min(max(cap, least), 2**31) + 1)
    return bonds[bisect.bisect_right(bonds, float(free), key=size) - 1]
