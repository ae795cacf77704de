"""How much memory a run needs."""

import bisect
import math

import numpy as np

from ..krylov import DAVIDSON_BASIS, LARGEST_DENSE
from ..networks import MPO
from ..search import BEAM_WIDTH, EXTRA_WIDTH, MOST_GUARDS, MOST_NUMBERS, WIDEST_TRIAL
from ..subspaces import NARROW_BOND
from ..tensors import memory
from .request import Request

WORKSPACE = 5
"""A truncated projection needs this many copies of its largest tensor."""


def _count_bytes_to_sweep(
    mpo: MPO, k: int, bond: int, sites: int, factored: bool, exact: bool
) -> float:
    """Estimate the bytes of the environments, the MPSs, a Krylov space and the residual.

    The environments may be R factors (`factored`), and the residual may have to be `exact`. Tensors
    with charges take less than this, but the result is dense.
    """
    a = np.array([*(len(core) for core in mpo.cores), 1], float)
    d = np.maximum(mpo.row_dims, mpo.col_dims).astype(float)
    logs = np.concatenate([[0], np.log(d).cumsum()])
    # The sizes of the spaces left and right of each cut bound everything that lives there.
    left, right = (np.exp(np.minimum(x, 100)) for x in (logs, logs[-1] - logs))
    bonds = np.minimum(bond, k * np.minimum(left, right))
    factors = [np.minimum(a * bonds, side) for side in (left, right)]
    rows = factors if factored else [bonds, bonds]

    def count_local(before: np.ndarray, after: np.ndarray) -> np.ndarray:
        return np.minimum(before, left)[:-1] * d**sites * np.minimum(after, right)[1:]

    environments = ((rows[0] + rows[1]) * a * bonds).sum()
    vectors = 4 * (bonds[:-1] * d * bonds[1:]).sum()
    krylov = 2 * max(4 * k, DAVIDSON_BASIS) * (count_local(bonds, bonds) + count_local(*rows))
    residual = 3 * d * ((np.maximum(*factors) if exact else bonds) + bonds)[:-1] * (a * bonds)[1:]
    return (environments + vectors + max(krylov.max(), residual.max())) * mpo.cores[0].itemsize


def _count_bytes_to_start(mpo: MPO, k: int, search: int, factored: bool) -> float:
    """Estimate the bytes of the operator's copies, the widest trial state and the dense solves."""
    count, width = k + MOST_GUARDS * search, max(1, search) * (2 * k + EXTRA_WIDTH)
    a = np.array([*(len(core) for core in mpo.cores), 1], float)
    widest = max(
        count, min(3 * width, max(NARROW_BOND, WIDEST_TRIAL * max(1, search) // max(mpo.col_dims)))
    )

    def count_kept(dims: list[int], bond: np.ndarray | float) -> np.ndarray:
        """The size of each site together with the bond on its left."""
        reached = np.exp(np.minimum(np.log([1, *dims[:-1]]).cumsum(), 100))
        return np.minimum(reached, bond) * dims

    peaks = []
    for side, bonds in (mpo, a), (mpo.mirror, a[::-1]):
        rows = count_kept(side.row_dims, widest * bonds[:-1] if factored else widest)
        peaks.append(WORKSPACE * (rows * bonds[1:] * count_kept(side.col_dims, widest)).max())
    sizes = [math.prod(core.shape) for core in mpo.cores]
    entries = 3 * min(MOST_NUMBERS, BEAM_WIDTH * max(1, search) * max(sizes))
    dense = 4 * min(min(mpo.shape), LARGEST_DENSE // (1 if factored else 2)) ** 2
    numbers = memory.OPERATOR_COPIES * sum(sizes) + max(*peaks, entries, dense)
    return numbers * mpo.cores[0].itemsize + _count_bytes_to_sweep(
        mpo, count, width, 1, factored, True
    )


def find_affordable_bond(request: Request, max_bond: int) -> int:
    """Return the largest bond up to `max_bond` that fits in memory.

    It raises a MemoryError unless the start, and the least bond for k vectors, both fit.
    """
    problem, mpo, k, method = request.problem, request.mpo, request.k, request.method
    free, least = memory.available(), math.ceil(k / max(mpo.row_dims + mpo.col_dims))

    def count_start(search: int) -> float:
        if method.random_start:
            return 0.0
        return _count_bytes_to_start(mpo, k, min(search, 10**12), request.cheapest.keeps_r_factors)

    def count_sweep(bond: int) -> float:
        factored, exact = problem.keeps_r_factors, problem.may_need_exact_residual
        return _count_bytes_to_sweep(mpo, k, bond, method.sites, factored, exact)

    if (unavoidable := max(count_start(method.search), count_sweep(least))) > free:
        cause, cure = f"k={k}", "Lower k or the operator's bond"
        if max(count_start(1), count_sweep(least)) <= free:
            cause, cure = f"search={method.search}", "Lower search"
        elif count_sweep(least) <= free:
            cure += ", or skip the search with init='random'"
        raise MemoryError(
            f"{cause} on this operator (bond {mpo.max_bond}) needs about "
            f"{unavoidable / 2**30:.3g} GiB, and {free / 2**30:.3g} GiB are available. {cure}."
        )
    if count_sweep(max_bond) <= free:
        return max_bond
    bonds = range(least, min(max(max_bond, least), 2**31) + 1)
    return bonds[bisect.bisect_right(bonds, float(free), key=count_sweep) - 1]
