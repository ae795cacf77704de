"""A tensor that stores its charges and its blocks.

It has two operations, and both are compiled: a product of block-diagonal matrices, and a linear
map on the small axes, which also changes how the axes are split into rows and columns.
"""

import functools
from typing import Any

import numpy as np

from . import kernels
from .axes import Axis
from .layouts import Layout, as_totals, layout, product_layout
from .threads import run_in_parts

Moves = tuple[np.ndarray, np.ndarray]
"""A sparse map on small axes has pairs of flat indices (from, to), and a weight for each."""


class BlockSparse:
    """A tensor with charges, which is never changed.

    Its `data` holds all entries that the `layout` allows in one flat array, or in a row for each of
    k vectors.
    """

    __slots__ = "data", "layout"
    __array_ufunc__ = None

    def __init__(self, layout: Layout, data: np.ndarray) -> None:
        assert data.shape[-1] == layout.size
        self.layout, self.data = layout, np.ascontiguousarray(data)

    @classmethod
    def from_dense(cls, layout: Layout, array: np.ndarray) -> "BlockSparse":
        """Take those entries of a dense array that the layout has, and drop the others."""
        count = array.shape[: array.ndim - len(layout.axes)]
        flat = np.ascontiguousarray(array).reshape(*count, -1)
        return cls(layout, _scatter(flat, layout, layout.dense_pieces, layout.pieces, layout.size))

    def to_dense(self) -> np.ndarray:
        ours, size = self.layout, int(np.prod(self.layout.shape))
        return _scatter(self.data, ours, ours.pieces, ours.dense_pieces, size).reshape(self.shape)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.data.shape[:-1] + self.layout.shape

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def dtype(self) -> np.dtype:
        return self.data.dtype

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, vectors: Any) -> "BlockSparse":
        """Select some of the k vectors. An index of None makes a single tensor a block of one."""
        assert (vectors is None) == (self.data.ndim == 1)
        return BlockSparse(self.layout, self.data[vectors])

    def conj(self) -> "BlockSparse":
        return BlockSparse(self.layout, self.data.conj())

    def __mul__(self, factor: Any) -> "BlockSparse":
        return BlockSparse(self.layout, self.data * factor)

    def __add__(self, other: "BlockSparse") -> "BlockSparse":
        return BlockSparse(self.layout, self.data + self._align(other))

    def __sub__(self, other: "BlockSparse") -> "BlockSparse":
        return BlockSparse(self.layout, self.data - self._align(other))

    def _align(self, other: "BlockSparse") -> np.ndarray:
        """Return the other tensor's entries in the order of this one's."""
        assert self.layout.totals == other.layout.totals
        return other.split_at(self.layout.split).data

    def __matmul__(self, other: "BlockSparse") -> "BlockSparse":
        """Multiply the two as matrices, each with its axes split as they are."""
        a, b, result = self.data, other.data, product_layout(self.layout, other.layout)
        if a.dtype != b.dtype:
            a, b = (x.astype(np.result_type(a, b)) for x in (a, b))
        c = np.empty((*max(a.shape[:-1], b.shape[:-1]), result.size), a.dtype)
        tables = self.layout.blocks, other.layout.blocks, result.blocks
        run_in_parts(kernels.multiply, c.size, _as_rows(a), _as_rows(b), _as_rows(c), *tables)
        return BlockSparse(result, c)

    def split_at(self, split: int) -> "BlockSparse":
        """Return the same tensor, stored as a matrix whose rows are its first `split` axes."""
        return self if split == self.layout.split else self.map_small_axes(self.layout.axes, split)

    def map_small_axes(
        self, axes: tuple[Axis, ...], split: int, moves: Moves | None = None
    ) -> "BlockSparse":
        """Apply `moves`, or else the identity, from its small axes to those of `axes`."""
        old, new = self.layout, layout(axes, split, self.layout.totals)
        return BlockSparse(new, _scatter(self.data, old, old.pieces, new.pieces, new.size, moves))

    def weigh_small_axes(self) -> np.ndarray:
        """Return the squared norm for each index of the small axes, in an array of their shape."""
        ours = self.layout
        sums, bonds = np.zeros(ours.pieces.shape[1]), (ours.axes[0].sizes, ours.axes[-1].sizes)
        kernels.sum_squares(_as_rows(self.data), ours.pieces, *bonds, sums)
        return sums.reshape(ours.shape[1:-1])

    def transpose_bonds(self, split: int, mirror: bool = False) -> "BlockSparse":
        """Exchange the two bonds, around at most one small axis.

        That reverses the flow of charge. To make up for it the small axis and the totals change
        their signs, or in a `mirror` image the bonds do.
        """
        old = self.layout
        left, *smalls, right = old.axes
        assert len(smalls) <= 1
        if mirror:
            new = layout((right.dual, *smalls, left.dual), split, old.totals)
        else:
            totals = old.totals
            if len(totals) > 1 or any(totals[0]):
                totals = as_totals(-np.array(totals), left.moduli)
            new = layout((right, *[axis.dual for axis in smalls], left), split, totals)
        data = _scatter(self.data, old, old.pieces, new.pieces, new.size, None, True)
        return BlockSparse(new, data)


def _as_rows(data: np.ndarray) -> np.ndarray:
    return data if data.ndim == 2 else data[None]


def _scatter(
    source: np.ndarray,
    bonds: Layout,
    origins: np.ndarray,
    places: np.ndarray,
    size: int,
    moves: Moves | None = None,
    transposed: bool = False,
) -> np.ndarray:
    """Return a new flat array, with the pieces of `source` moved from `origins` to `places`."""
    pairs, weights = moves or _identity(origins.shape[1], source.dtype)
    target = np.zeros((*source.shape[:-1], size), source.dtype)
    tables = origins, places, bonds.axes[0].sizes, bonds.axes[-1].sizes, pairs, weights
    run_in_parts(
        kernels.scatter, target.size, _as_rows(source), _as_rows(target), *tables, transposed
    )
    return target


@functools.lru_cache(maxsize=256)
def _identity(size: int, dtype: np.dtype) -> Moves:
    return np.arange(size).repeat(2).reshape(size, 2), np.ones(size, dtype)
