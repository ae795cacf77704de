"""Orthonormal bases and R factors of tensors, one block at a time."""

from . import linalg as la
from .views import (
    Matrices,
    Tensor,
    axes_of,
    from_columns,
    from_row_blocks,
    stored_entries,
    to_matrices,
)


def norm(t: Tensor) -> float:
    return la.norm(stored_entries(t))


def _to_blocks(t: Tensor) -> Matrices:
    return to_matrices(t, t.ndim - 1)


def _from_blocks(t: Tensor, blocks: Matrices) -> Tensor:
    return from_columns(axes_of(t)[:-1], blocks, t)


def orthonormalize(t: Tensor) -> Tensor:
    """Return an isometry that spans the tensor's columns, whatever their rank."""
    return _from_blocks(t, {q: la.orthonormalize(x) for q, x in _to_blocks(t).items()})


def normalize_columns(t: Tensor) -> Tensor:
    """Scale each index of the last bond to norm one, unless it is zero."""
    return _from_blocks(t, {q: x / la.column_norms(x) for q, x in _to_blocks(t).items()})


def reduce_columns(t: Tensor) -> Tensor:
    """Return a tensor with the same density matrix, and at most twice as many columns as rows."""
    blocks = _to_blocks(t)
    wide = {q: la.r_factor(x.T).T for q, x in blocks.items() if x.shape[1] > 2 * len(x)}
    idle = t.shape[-1] > sum([x.shape[1] for x in blocks.values()])  # Charges that have no rows.
    return _from_blocks(t, blocks | wide) if wide or idle else t


def r_factor(applied: Tensor) -> Tensor:
    """Return the environment with the fewest rows that has the same Gram matrix.

    That matrix is over its channel and its last bond.
    """
    blocks = {q: la.reduce_rows(x) for q, x in to_matrices(applied, 2).items()}
    return from_row_blocks(blocks, applied)
