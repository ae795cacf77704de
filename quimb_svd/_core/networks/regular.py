"""The regular form of a sum of local terms, recovered from any gauge.

::

        ┌ I  B  D ┐      The first channel holds the identity on all sites to its left, and the
    W = │ 0  A  C │      last on all to its right. D is the term on the site. B begins a longer
        └ 0  0  I ┘      term, A passes it on, and C ends it.

Every step is exact within one core. A compression in the Frobenius norm would lose terms.
"""

import math
from itertools import pairwise

import numpy as np

from ..arrays import Array
from ..arrays import linalg as la
from .mpo import MPO

LOOSEST = 1e-11
"""The most that may be dropped as the rounding of a long chain in a gauge that mixes channels."""
MOST_CANCELLATION = 1e3
"""Beyond this, what is dropped as the rounding of the terms may matter beside their sum."""
LARGEST_BOND = 200
"""Beyond this, looking for the form costs more than it is likely to save."""


def regular_form(mpo: MPO, tol: float) -> MPO:
    """The same matrix in regular form, to far within `tol`, unless that needs a larger bond."""
    if mpo.row_dims != mpo.col_dims or len(mpo) < 6 or mpo.max_bond > LARGEST_BOND:
        return mpo
    if mpo.cancellation > MOST_CANCELLATION:
        return mpo
    (given, exponent), middle = levelled(mpo), len(mpo) // 2
    allowed = max(0.01 * tol, 10 * la.eps(mpo.cores[0]))
    loose, early = max(LOOSEST, noise_level(mpo)), min(middle, 4) + 1
    for side in given, flipped(given):  # most operators are ruled out at once
        if len(_identity_first(side[:early], loose, False)[0][-1]) > len(side[early - 1]):
            return mpo

    def attempt(noise: float) -> MPO | None:
        cores, lost = _identity_first(given, noise, False)
        cores, more = _identity_first(flipped(cores), noise, True)
        cores = [core[::-1, :, :, ::-1] for core in flipped(cores)]
        if len(cores[middle]) > len(given[middle]):
            return None
        reach = _reach(cores, noise)
        if reach is None and len(cores[middle]) > len(minimal(given, noise)[middle]):
            return None
        cores = [la.like(np.ascontiguousarray(core), mpo.cores[0]) for core in cores]
        return MPO(cores, exponent, (0, -1), reach, defect=math.hypot(lost, more))

    found = attempt(loose)
    if found and found.defect > noise_level(mpo):  # that may have been a tiny term
        found = attempt(noise_level(mpo)) or found
    return found if found and found.defect <= min(loose, allowed) else mpo


def levelled(mpo: MPO) -> tuple[list[np.ndarray], int]:
    """Cores in which the largest channel of each bond has about the rms size of the identity."""
    bits = np.log2([1, *mpo.row_dims[::-1]]).cumsum()[::-1]
    norms = mpo.mirror.channel_norms[::-1]
    powers = [
        x.exponent + round(math.log2(x.mantissas.max() or 1) - half)
        for x, half in zip(norms, bits / 2)
    ]
    cores = [in_double(core) * 2.0 ** (b - a) for core, (a, b) in zip(mpo.cores, pairwise(powers))]
    return cores, mpo.exponent + powers[0]


def flipped(cores: list[np.ndarray]) -> list[np.ndarray]:
    return [core.transpose(3, 1, 2, 0) for core in cores[::-1]]


def minimal(cores: list[np.ndarray], noise: float) -> list[np.ndarray]:
    """Without the channels that depend on others."""
    for _ in range(2):
        cores = list(cores)
        for n in range(len(cores) - 1):
            core = cores[n]
            basis, _ = row_basis(core.reshape(-1, core.shape[3]), noise * abs(core).max())
            cores[n : n + 2] = core @ la.dag(basis), np.tensordot(basis, cores[n + 1], 1)
        cores = flipped(cores)
    return cores


def noise_level(mpo: MPO) -> float:
    """The relative size of what a change of gauge, or a compression, leaves in a core."""
    return max(1e-13, 10 * la.eps(mpo.cores[0]), 3 * mpo.defect)


def in_double(core: Array) -> np.ndarray:
    core = la.host(core)
    return core.astype(np.result_type(core, float))


def row_basis(matrix: np.ndarray, noise: float) -> tuple[np.ndarray, float]:
    """Orthonormal rows that span those of a matrix but for `noise`, and the norm left out."""
    used = np.flatnonzero(abs(matrix).max(0, initial=0))
    units = np.eye(matrix.shape[1], dtype=matrix.dtype)[used]
    if not len(used):
        return units, 0.0
    _, values, rows = la.svd(matrix[:, used])
    rank = np.count_nonzero(values > noise)
    return units if rank == len(used) else rows[:rank] @ units, la.length(values[rank:])


def _identity_first(
    cores: list[np.ndarray], noise: float, keep_first: bool
) -> tuple[list[np.ndarray], float]:
    """Make channel 0 the identity on the left, and the others traceless and independent.

    With `keep_first`, the old channel 0 is mixed with no other, and comes last.
    """
    done, carry, lost = [], np.ones((1, 1)), 0.0
    for core in cores[:-1]:
        core = np.tensordot(carry, core, 1)
        a, d, _, b = core.shape
        size, unit = abs(core).max(), np.zeros((a, d, d, 1))
        unit[0, :, :, 0] = np.eye(d)
        traces = core[0].trace() / d
        rest = (core - unit * traces).reshape(-1, b)
        basis, dropped = row_basis(rest[:, keep_first:], noise * size)
        if keep_first:
            basis = np.vstack([np.pad(basis, [(0, 0), (1, 0)]), np.eye(1, b)])
        done.append(np.concatenate([unit, (rest @ la.dag(basis)).reshape(a, d, d, -1)], 3))
        carry, lost = np.vstack([traces, basis]), math.hypot(lost, dropped / (size or 1))
    return [*done, np.tensordot(carry, cores[-1], 1)], lost


def _reach(cores: list[Array], noise: float, most: int = 6) -> int | None:
    """The most bonds that any term spans, if that is small."""
    passing = [in_double(core)[1:-1, :, :, 1:-1] for core in cores[1:-1]]
    products = [np.eye(len(a)) for a in passing]
    for reach in range(1, most + 1):
        passing = passing[reach > 1 :]
        products = [
            np.tensordot(x, a, 1).reshape(len(x) * a.shape[1] ** 2, a.shape[3])
            for x, a in zip(products, passing)
        ]
        if max(map(la.norm, products), default=0) <= 10 * noise:
            return reach
        products = [la.triangular(x) if x.size else x for x in products]
    return None
