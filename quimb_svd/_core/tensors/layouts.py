"""Where the blocks of a tensor lie in one flat array.

::

      left ──●── right        Every tensor has two bonds, and small axes between them. An entry
            ╱ ╲               may be nonzero if  left + small charges − right  is its total.
         small axes

It is stored as a block-diagonal matrix, whose rows are the left bond with the first small axes.
A tensor with several totals holds the blocks of each in turn.
"""

import functools
from functools import cached_property

import numpy as np

from . import kernels
from .axes import Axis, Charge, fuse_axes, reduce_charges

Totals = tuple[Charge, ...]


class Layout:
    """The index tables of one shape of tensor, with its first `split` axes as the rows.

    Attributes
    ----------
    blocks : array (total, group of rows, 4)
        The start, height and width of each block, and its group of columns or -1.
    pieces : array (total, small index, group of the left bond, 3)
        The start and stride of the matrix between the bonds, and its group on the right or -1.
    """

    def __init__(self, axes: tuple[Axis, ...], split: int, totals: Totals) -> None:
        self.axes, self.split, self.totals = axes, split, totals
        self.shape = tuple([axis.size for axis in axes])
        self.rows = rows = fuse_axes(axes[0], axes[1:split])
        self.cols = cols = fuse_axes(axes[-1], tuple([axis.dual for axis in axes[split:-1]]))
        self.size, self.blocks, self.pieces = kernels.place(
            *(rows.charges, rows.sizes, rows.table),
            *(cols.charges, cols.sizes, cols.table),
            _as_array(totals, len(rows.moduli)),
            rows.moduli,
        )

    @cached_property
    def dense_pieces(self) -> np.ndarray:
        """This table says where the `pieces` lie in a dense array."""
        (left, *_, right), pieces = self.axes, self.pieces.copy()
        count = pieces.shape[1]
        rows = left.starts * count + np.arange(count)[:, None]
        pieces[..., 0] = rows * right.size + np.append(right.starts, 0)[pieces[..., 2]]
        pieces[..., 1] = count * right.size
        return pieces

    @property
    def bounds(self) -> list[int]:
        """These say where the entries of each total begin, and where those of the last end."""
        return [*self.blocks[:, 0, 0].tolist(), self.size]


layout = functools.lru_cache(maxsize=256)(Layout)
"""A site's products all share their tables, which are built once."""


@functools.lru_cache(maxsize=256)
def product_layout(a: Layout, b: Layout) -> Layout:
    """Return the layout of the matrix product of two tensors."""
    assert a.cols is b.rows or a.cols.keys == b.rows.keys, "The charges of two bonds differ."
    assert a.cols.sizes.tolist() == b.rows.sizes.tolist(), "The sizes of two bonds differ."
    totals = add_totals(a.totals, b.totals, a.rows.moduli)
    return layout(a.axes[: a.split] + b.axes[b.split :], a.split, totals)


def add_totals(ours: Totals, theirs: Totals, moduli: np.ndarray) -> Totals:
    """Add the total charges of two tensors, one of which has only a single total."""
    if len(theirs) == 1 and not any(theirs[0]):
        return ours
    if len(ours) == 1 and not any(ours[0]):
        return theirs
    return as_totals(np.add(ours, theirs), moduli)


def as_totals(charges: np.ndarray, moduli: np.ndarray) -> Totals:
    return tuple(map(tuple, reduce_charges(charges, moduli).tolist()))


def list_possible_totals(axes: tuple[Axis, ...]) -> Totals:
    """Return every total charge that a tensor on these axes can have."""
    left, right = fuse_axes(axes[0], axes[1:-1]), axes[-1]
    differences = (left.charges[:, None] - right.charges).reshape(-1, len(left.moduli))
    return tuple(sorted({*as_totals(differences, left.moduli)}))


@functools.lru_cache(maxsize=256)
def _as_array(totals: Totals, count: int) -> np.ndarray:
    return np.array(totals, np.int64).reshape(len(totals), count)
