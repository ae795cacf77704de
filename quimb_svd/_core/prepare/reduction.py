"""Dropping the channels that depend on others, by steps that are exact within one core.

A compression in the Frobenius norm would lose a term of low rank. These steps take `levelled`
cores, in which whatever is small within one core is small in the spectral norm too.
"""

import math

import numpy as np

from ..networks import MPO, noise_level
from ..tensors import linalg as la
from .balancing import flip, level_channels

LARGEST_BOND = 1000
"""Beyond this, looking for structure costs more than it is likely to save."""


def find_row_basis(matrix: np.ndarray, noise: float) -> tuple[np.ndarray, float]:
    """Orthonormal rows that span those of a matrix but for `noise`, and the norm left out.

    Columns that share no row are never mixed, which keeps a core's zeros, and so its charges.
    """
    used = np.flatnonzero(abs(matrix).max(0, initial=0))
    units, matrix = np.eye(matrix.shape[1], dtype=matrix.dtype)[used], matrix[:, used]
    if not len(used) or np.count_nonzero(la.singular_values(matrix) > noise) == len(used):
        return units, 0.0
    parts, lost = [], 0.0
    for members in group_columns(matrix):
        _, values, rows = la.svd(matrix[:, members])
        rank = np.count_nonzero(values > noise)
        parts.append(units[members] if rank == len(members) else rows[:rank] @ units[members])
        lost = math.hypot(lost, la.length(values[rank:]))
    return np.vstack(parts), lost


def group_columns(matrix: np.ndarray) -> list[np.ndarray]:
    """Groups of columns that share no row with each other."""
    filled = (matrix != 0).astype("float32")
    linked = filled.T @ filled + np.eye(len(filled.T), dtype="float32") > 0
    while ((wider := linked.astype("float32") @ linked > 0) != linked).any():
        linked = wider
    return [np.flatnonzero(linked[n]) for n in sorted({*linked.argmax(1).tolist()})]


def minimize_bonds(cores: list[np.ndarray], noise: float) -> list[np.ndarray]:
    """Without the channels that depend on others."""
    for _ in range(2):
        cores = list(cores)
        for n in range(len(cores) - 1):
            core, size = cores[n], abs(cores[n]).max()
            basis, _ = find_row_basis(core.reshape(-1, core.shape[3]), noise * size)
            if not len(basis):  # the operator is zero, and still needs a channel
                basis = np.eye(1, core.shape[3])
            cores[n] = np.tensordot(core, la.dag(basis), 1)
            cores[n + 1] = np.tensordot(basis, cores[n + 1], 1)
        cores = flip(cores)
    return cores


def form_gram_operator(mpo: MPO) -> MPO:
    """AᴴA, in double precision. It has only half the digits of A's small values."""
    if "gram" not in mpo.cache:
        cores = [np.einsum("amib,cmjd->acijbd", x.conj(), x) for x in map(la.to_double, mpo.cores)]
        cores = [x.reshape(len(x) ** 2, *x.shape[2:4], -1) for x in cores]
        mpo.cache["gram"] = MPO(minimize_bonds(cores, 1e-13), 2 * mpo.exponent)
    return mpo.cache["gram"]


def equals_adjoint(mpo: MPO) -> bool:
    """Whether A − Aᴴ is surely mere rounding, in the spectral norm. It may be so anyway."""
    if mpo.adjoint is mpo:
        return True
    if "equals adjoint" not in mpo.cache:
        mpo.cache["equals adjoint"] = mpo.row_dims == mpo.col_dims and (
            asymmetry_bound(mpo) <= noise_level(mpo)
            or (mpo.max_bond <= LARGEST_BOND and _agrees_with_adjoint(mpo))
        )
    return mpo.cache["equals adjoint"]


def asymmetry_bound(mpo: MPO) -> float:
    """On the spectral norm of A − Aᴴ over that of A, by Frobenius norms. It serves short chains."""
    root = 2.0 ** min(mpo.shape[0].bit_length() / 2, 1000)
    return max(mpo.asymmetry, la.eps(mpo.cores[0])) * root


def _agrees_with_adjoint(mpo: MPO) -> bool:
    """Follow the span of the channel vectors that the sites so far produce in A and Aᴴ together.

    It forgets their weights, so a term counts however little of the Frobenius norm it has.
    """
    if not (level := level_channels(mpo)):
        return False
    span, noise = np.ones((1, 2)), noise_level(mpo)
    for core in level[0]:
        a, *_, b = core.shape
        ours = (span[:, :a] @ core.reshape(a, -1)).reshape(-1, b)
        theirs = (span[:, a:] @ core.conj().swapaxes(1, 2).reshape(a, -1)).reshape(-1, b)
        limit = noise * abs(core).max()
        basis, _ = find_row_basis(np.hstack([ours, theirs]), limit)
        if len(basis) > b:
            return False
        # Rounding would grow along the chain. The projector shows where it stands for a zero.
        span = la.dag(basis) @ basis
        span[abs(span) < 0.1 * noise] = 0
    return bool(abs(ours - theirs).max(initial=0) <= limit)
