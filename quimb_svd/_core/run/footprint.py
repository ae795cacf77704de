"""How much memory a run needs."""

import bisect
import math

import numpy as np

from ..networks import MPO
from ..tensors import memory
from .request import Request


def needed(mpo: MPO, k: int, bond: int, sites: int, factored: bool, exact: bool) -> float:
    """Bytes for sweeps at a given bond: environments, MPSs, a Krylov space and the residual.

    That may have to be `exact`. Blocks take less than this, but the result is dense.
    """
    a = np.array([*(len(core) for core in mpo.cores), 1], float)
    d = np.maximum(mpo.row_dims, mpo.col_dims).astype(float)
    logs = np.concatenate([[0], np.log(d).cumsum()])
    # The sizes of the spaces left and right of each cut bound everything that lives there.
    left, right = (np.exp(np.minimum(x, 100)) for x in (logs, logs[-1] - logs))
    bonds = np.minimum(bond, k * np.minimum(left, right))
    factors = [np.minimum(a * bonds, side) for side in (left, right)]
    rows = factors if factored else [bonds, bonds]

    def local(before: np.ndarray, after: np.ndarray) -> np.ndarray:
        return np.minimum(before, left)[:-1] * d**sites * np.minimum(after, right)[1:]

    environments = ((rows[0] + rows[1]) * a * bonds).sum()
    vectors = 4 * (bonds[:-1] * d * bonds[1:]).sum()
    krylov = 2 * max(4 * k, 20) * (local(bonds, bonds) + local(*rows))
    residual = 3 * d * ((np.maximum(*factors) if exact else bonds) + bonds)[:-1] * (a * bonds)[1:]
    return (environments + vectors + max(krylov.max(), residual.max())) * mpo.cores[0].itemsize


def needed_to_start(mpo: MPO, k: int, search: int, smallest: bool) -> float:
    """Bytes for the operator's copies, the widest beam, the rough sweeps and the dense solves."""
    count, width = k + 6 * search, max(1, search) * (2 * k + 12)
    a = np.array([*(len(core) for core in mpo.cores), 1], float)
    widest = max(count, min(3 * width, max(8, 512 * max(1, search) // max(mpo.col_dims))))

    def kept(dims: list[int], bond: np.ndarray | float) -> np.ndarray:
        """The size of each site together with the bond on its left."""
        reached = np.exp(np.minimum(np.log([1, *dims[:-1]]).cumsum(), 100))
        return np.minimum(reached, bond) * dims

    peaks = []
    for side, bonds in (mpo, a), (mpo.mirror, a[::-1]):
        rows = kept(side.row_dims, widest * bonds[:-1] if smallest else widest)
        peaks.append(5 * (rows * bonds[1:] * kept(side.col_dims, widest)).max())
    sizes = [math.prod(core.shape) for core in mpo.cores]
    entries = 3 * min(2**22, 768 * max(1, search) * max(sizes))
    dense = 4 * min(min(mpo.shape), 1500 if smallest else 750) ** 2
    numbers = 10 * sum(sizes) + max(*peaks, entries, dense)
    return numbers * mpo.cores[0].itemsize + needed(mpo, count, width, 1, smallest, True)


def affordable_bond(request: Request, cap: int) -> int:
    """The largest bond up to `cap` that fits. Raises unless k's least bond and the start fit."""
    mpo, k, sites, smallest = request.mpo, request.k, request.sites, request.which == "SM"
    free, least = memory.available(), math.ceil(k / max(mpo.row_dims + mpo.col_dims))
    factored = smallest or request.method.endswith("eig")

    def start(search: int) -> float:
        return needed_to_start(mpo, k, min(search, 10**12), smallest) * (request.init == "auto")

    def size(bond: int) -> float:
        return needed(mpo, k, bond, sites, factored, request.which in ("LM", "SM"))

    if (unavoidable := max(start(request.search), size(least))) > free:
        cause, cure = f"k={k}", "Lower k or the operator's bond"
        if max(start(1), size(least)) <= free:
            cause, cure = f"search={request.search}", "Lower search"
        elif size(least) <= free:
            cure += ", or skip the search with init='random'"
        raise MemoryError(
            f"{cause} on this operator (bond {mpo.max_bond}) needs about "
            f"{unavoidable / 2**30:.3g} GiB, and {free / 2**30:.3g} GiB are available. {cure}."
        )
    if size(cap) <= free:
        return cap
    bonds = range(least, min(max(cap, least), 2**31) + 1)
    return bonds[bisect.bisect_right(bonds, float(free), key=size) - 1]
