"""A tensor seen as a dense array, as the rows of k vectors, or as one matrix for each charge.

A tensor is a `BlockSparse`, or a plain array of any library. That has one block, of charge ().
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from . import linalg as la
from .axes import AnyAxis, Axis, Charge, fuse_axes
from .block_sparse import BlockSparse
from .layouts import Layout, Totals, add_totals, as_totals, layout, list_possible_totals
from .linalg import Array

Tensor = Any
Space = Any
"""A space holds vectors on some sites and their two bonds. It is a `Layout`, or else a shape."""
Matrices = dict[Charge, Array]
"""These are the blocks of a tensor, by charge."""


def to_dense(t: Tensor) -> Array:
    return t.to_dense() if type(t) is BlockSparse else t


def stored_entries(t: Tensor) -> Array:
    """Return the entries that a tensor stores, in no special order."""
    return t.data if type(t) is BlockSparse else t


def dense_size(t: Tensor) -> int:
    """Return the number of entries of a plain array, and zero for a tensor with charges."""
    return 0 if type(t) is BlockSparse else math.prod(t.shape)


def cast(t: Tensor, example: Array) -> Tensor:
    """Convert a tensor on the host to the library and the dtype of `example`."""
    if type(t) is BlockSparse:
        return BlockSparse(t.layout, la.like(t.data, example))
    return la.like(np.ascontiguousarray(t), example) if isinstance(t, np.ndarray) else t


def axes_of(t: Tensor) -> tuple[AnyAxis, ...]:
    return t.data.shape[:-1] + t.layout.axes if type(t) is BlockSparse else tuple(t.shape)


def is_on(t: Tensor, site: AnyAxis) -> bool:
    """Return whether a tensor has charges, or else need not have any on a chain of such sites."""
    return type(t) is BlockSparse or not isinstance(site, Axis)


def totals_of(t: Tensor) -> Totals | None:
    """Return the total charges that a tensor may have, or None if it has no charges."""
    return t.layout.totals if type(t) is BlockSparse else None


def space(axes: tuple[AnyAxis, ...], totals: Totals | None = None) -> Space:
    """Return the space on these axes with these totals, or with all.

    Without charges it is a shape.
    """
    if isinstance(axes[0], Axis) and isinstance(axes[-1], Axis):
        return layout(axes, 2, totals or list_possible_totals(axes))
    assert not totals, "A sector needs bonds with charges."
    return tuple(map(int, axes))


def space_of(block: Tensor) -> Space:
    """Return the space in which the vectors of a block lie."""
    return space(axes_of(block)[1:], totals_of(block))


def sectors_of(space: Space) -> Totals | None:
    """Return the total charges of a space, or None if it has no charges."""
    return space.totals if type(space) is Layout else None


def find_range(axes: tuple[AnyAxis, ...], domain: Space, *envs: Tensor) -> Space:
    """Return the space on `axes` to which these environments take the vectors of `domain`."""
    if type(domain) is not Layout:
        return space(axes)
    totals = domain.totals
    for env in envs:
        totals = add_totals(totals, env.layout.totals, domain.rows.moduli)
    return space(axes, totals)


def dimension(space: Space) -> int:
    return space.size if type(space) is Layout else math.prod(space)


def entries(space: Space) -> Any:
    """Return where the coordinates of a space lie among the entries of a dense array."""
    if type(space) is not Layout:
        return slice(None)
    return coordinates(np.arange(float(math.prod(space.shape))), space).astype(int)


def coordinates(array: Array, space: Space) -> Array:
    """Return the coordinates of the part of one dense vector that lies in the space."""
    if type(space) is not Layout:
        return array.reshape(-1)
    return BlockSparse.from_dense(space, array.reshape(space.shape)).data


def to_rows(block: Tensor) -> Array:
    """Return the coordinates of a block's vectors, shaped (k, dimension of its space)."""
    return block.split_at(2).data if type(block) is BlockSparse else block.reshape(len(block), -1)


def from_rows(rows: Array, space: Space) -> Tensor:
    """Return the block whose vectors have these coordinates in the space."""
    return BlockSparse(space, rows) if type(space) is Layout else rows.reshape(len(rows), *space)


def with_rows(block: Tensor, rows: Array) -> Tensor:
    """Return a block of other vectors in the same space."""
    if type(block) is BlockSparse:
        return BlockSparse(layout(block.layout.axes, 2, block.layout.totals), rows)
    return rows.reshape(len(rows), *block.shape[1:])


def restrict(array: Array, space: Space) -> Tensor:
    """Return the block for the part of some dense vectors that lies in the space."""
    return BlockSparse.from_dense(space, array) if type(space) is Layout else array


def split_sectors(block: Tensor) -> list[Tensor]:
    """Return for each total a block of the vectors that have weight there.

    A zero vector is in all.
    """
    if type(block) is not BlockSparse or len(block.layout.totals) == 1:
        return [block]
    (axes, split, totals), found = (block.layout.axes, block.layout.split, block.layout.totals), []
    lost = ~block.data.any(1)
    for total, (start, stop) in zip(totals, pairwise(block.layout.bounds)):
        if (members := block.data[:, start:stop].any(1) | lost).any():
            found.append(
                BlockSparse(layout(axes, split, (total,)), block.data[members, start:stop])
            )
    return found


def split_vectors(block: Tensor) -> list[Tensor]:
    """Return each vector's part in each sector, as a tensor of its own."""
    return [part[n] for part in split_sectors(block) for n in range(len(part))]


def gather(blocks: Sequence[BlockSparse], order: list[int]) -> BlockSparse:
    """Join the blocks of several sectors into one, which holds only the vectors number `order`."""
    owners = np.repeat(np.arange(len(blocks)), [*map(len, blocks)])[order]
    given, used = [row for block in blocks for row in to_rows(block)], np.unique(owners).tolist()
    whole = layout(blocks[0].layout.axes, 2, tuple(blocks[n].layout.totals[0] for n in used))
    rows = np.zeros((len(order), whole.size), blocks[0].dtype)
    starts = dict(zip(used, whole.bounds))
    for row, owner, number in zip(rows, owners.tolist(), order):
        row[starts[owner] : starts[owner] + len(given[number])] = given[number]
    return BlockSparse(whole, rows)


def group_sizes(axes: Sequence[AnyAxis]) -> dict[Charge, int]:
    """Return how many indices of a bond, together with any small axes, have each charge."""
    if not isinstance(axes[0], Axis):
        return {(): math.prod(axes)}
    rows = fuse_axes(axes[0], tuple(axes[1:])) if axes[1:] else axes[0]
    return dict(zip(rows.keys, rows.sizes.tolist()))


def to_matrices(t: Tensor, split: int) -> Matrices:
    """Return the matrix for each charge, with the first `split` axes as its rows."""
    if type(t) is not BlockSparse:
        return {(): t.reshape(math.prod(t.shape[:split]), -1)}
    t = t.split_at(split)
    (blocks,), data = t.layout.blocks.tolist(), t.data
    return {
        charge: data[start : start + height * width].reshape(height, width)
        for charge, (start, height, width, _) in zip(t.layout.rows.keys, blocks)
        if width
    }


def from_columns(axes: Sequence[AnyAxis], blocks: Matrices, example: Tensor) -> Tensor:
    """Return the tensor on these `axes` whose last bond is made of the columns of the blocks."""
    if not isinstance(axes[0], Axis):
        return blocks[()].reshape(*axes, blocks[()].shape[1])
    rows = fuse_axes(axes[0], tuple(axes[1:]))
    ordered = [blocks.get(charge) for charge in rows.keys]
    bond = rows.with_sizes([0 if x is None else x.shape[1] for x in ordered])
    whole = layout((*axes, bond), len(axes), ((0,) * len(bond.moduli),))
    return BlockSparse(whole, _join([x for x in ordered if x is not None], example))


def from_row_blocks(blocks: Matrices, like: Tensor) -> Tensor:
    """Return an environment with these rows, and with the last channel and bond of `like`."""
    if type(like) is not BlockSparse:
        return blocks[()].reshape(len(blocks[()]), *like.shape[-2:])
    moduli = like.layout.rows.moduli
    charges = np.array([*blocks], np.int64).reshape(len(blocks), len(moduli))
    bond = Axis(charges, np.array([*map(len, blocks.values())], np.int64), moduli)
    whole = layout((bond, *like.layout.axes[-2:]), 1, like.layout.totals)
    return BlockSparse(whole, _join([*blocks.values()], like))


def _join(blocks: list[np.ndarray], example: Tensor) -> np.ndarray:
    return np.concatenate(blocks, None) if blocks else np.zeros(0, example.dtype)


def unfold(block: Tensor, split: int) -> Tensor:
    """Turn a block into one tensor: its first `split` axes, and one bond for all the rest and k."""
    if type(block) is not BlockSparse:
        k, *axes = block.shape[: split + 1]
        return la.permute(block.reshape(k, math.prod(axes), -1), 1, 0, 2).reshape(*axes, -1)
    block = block.split_at(split)
    old = block.layout
    if len(block) == len(old.totals) == 1:  # The entries stay where they are.
        bond = old.rows.with_sizes(old.blocks[0, :, 2])
        new = layout((*old.axes[:split], bond), split, ((0,) * len(bond.moduli),))
        return BlockSparse(new, block.data[0])
    return stack_columns(split_vectors(block), split)


def stack_columns(tensors: Sequence[Tensor], split: int) -> Tensor:
    """Put side by side the columns of several tensors that share their first `split` axes."""
    tensors = match_kinds(*tensors)
    blocks = _concatenate([to_matrices(t, split) for t in tensors], 1)
    return from_columns(axes_of(tensors[0])[:split], blocks, tensors[0])


def stack_rows(tensors: Sequence[Tensor], split: int) -> Matrices:
    """Stack the rows of tensors that agree from axis `split` on.

    All are treated as if they had the total charges of the first.
    """
    sets = [to_matrices(t, split) for t in tensors]
    for n, t in enumerate(tensors):
        if sets[n] and totals_of(t) != totals_of(tensors[0]):
            change = np.subtract(tensors[0].layout.totals, t.layout.totals)
            sets[n] = dict(
                zip(as_totals(np.add([*sets[n]], change), t.layout.rows.moduli), sets[n].values())
            )
    return _concatenate(sets, 0)


def _concatenate(sets: list[Matrices], axis: int) -> Matrices:
    lists: dict[Charge, list[Array]] = {}
    for blocks in sets:
        for charge, block in blocks.items():
            lists.setdefault(charge, []).append(block)
    return {q: la.concat(x, axis) if len(x) > 1 else x[0] for q, x in lists.items()}


def sort_by_charge(t: Tensor, axes: Sequence[AnyAxis]) -> Tensor:
    """Cut each column of a dense tensor on these `axes` into its parts of definite charge."""
    if type(t) is BlockSparse or not isinstance(axes[0], Axis):
        return t
    rows, matrix = fuse_axes(axes[0], tuple(axes[1:])), t.reshape(-1, t.shape[-1])
    blocks = {charge: matrix[at] for charge, at in zip(rows.keys, rows.positions)}
    return from_columns(axes, {q: x[:, x.any(0)] for q, x in blocks.items()}, t)


def match_kinds(*tensors: Tensor) -> Sequence[Tensor]:
    """Make all the tensors dense, unless they are all of one kind already."""
    return tensors if len({*map(type, tensors)}) == 1 else [*map(to_dense, tensors)]
