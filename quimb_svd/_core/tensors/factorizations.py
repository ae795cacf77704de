"""Orthonormal bases and R factors of tensors, one block at a time."""

import numpy as np

from . import linalg as la
from .axes import AnyAxis, Charge
from .contractions import dot, project
from .noise import Noise
from .truncation import Truncation, heaviest
from .views import (
    Matrices,
    Tensor,
    axes_of,
    from_columns,
    from_row_blocks,
    group_sizes,
    matrices,
    side_by_side,
    stacked,
    stored,
)


def norm(t: Tensor) -> float:
    return la.norm(stored(t))


def _by_columns(t: Tensor) -> Matrices:
    return matrices(t, t.ndim - 1)


def _with_columns(t: Tensor, blocks: Matrices) -> Tensor:
    return from_columns(axes_of(t)[:-1], blocks, t)


def orthonormal(t: Tensor) -> Tensor:
    """An isometry that spans the columns, whatever their rank."""
    return _with_columns(t, {q: la.orthonormal(x) for q, x in _by_columns(t).items()})


def unit_columns(t: Tensor) -> Tensor:
    return _with_columns(t, {q: x / la.column_norms(x) for q, x in _by_columns(t).items()})


def fewer_columns(t: Tensor) -> Tensor:
    """With the same density matrix, and at most twice as many columns as rows."""
    blocks = _by_columns(t)
    wide = {q: la.triangular(x.T).T for q, x in blocks.items() if x.shape[1] > 2 * len(x)}
    return _with_columns(t, blocks | wide) if wide else t


def r_factor(t: Tensor) -> Tensor:
    """With the same Gram matrix on its last channel and bond, and as few rows as that takes."""
    blocks = stacked([t], 2)
    return from_row_blocks(
        {q: la.fewest_rows(x, la.column_norms(x)) for q, x in blocks.items()}, t, 2
    )


def eigenbasis(h: Tensor) -> Tensor:
    """Of a Hermitian matrix, with the lowest first in each block."""
    return _with_columns(h, {q: la.eigh(x)[1] for q, x in _by_columns(h).items()})


def random_columns(axes: tuple[AnyAxis, ...], counts: dict[Charge, int], noise: Noise) -> Tensor:
    """So many of each charge."""
    sizes = group_sizes(axes)
    blocks = {q: noise(size, counts[q]) for q, size in sizes.items() if counts.get(q)}
    return from_columns(axes, blocks, noise.example)


def without(t: Tensor, basis: Tensor) -> Tensor:
    """What is orthogonal to the columns of an isometry."""
    return t - dot(basis, project(basis, t))


def extended(basis: Tensor, columns: Tensor, most: int = 2**62) -> Tensor:
    """An isometry with the `most` strongest directions that the columns add beyond rounding."""
    rounding = 1e3 * la.eps(basis) * norm(columns)
    found = {q: la.gram_schmidt(x) for q, x in _by_columns(without(columns, basis)).items()}
    lengths = {q: np.minimum.accumulate(la.host(x[1])) for q, x in found.items()}
    if not (strong := sum(int((x > rounding).sum()) for x in lengths.values())):
        return basis
    count = min(strong, most)
    counts, *_ = heaviest(lengths, Truncation(0.0, count), count, 0.0)
    new = _with_columns(columns, {q: found[q][0][:, :n] for q, n in counts.items() if n})
    overlaps = project(basis, new)  # a weak direction keeps some of the basis, in proportion
    new = new - dot(basis, overlaps)
    if norm(overlaps) > 0.1 * la.eps(basis) ** 0.5:
        new = orthonormal(new)
    return side_by_side([basis, new], basis.ndim - 1)
