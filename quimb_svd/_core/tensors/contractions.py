"""The contractions of a sweep. Each is one matrix product, or one for each charge.

Dense tensors are laid out so that no step needs a transpose. Those called `block` hold k vectors.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from . import linalg as la
from .axes import AnyAxis, Axis, end_bond
from .block_sparse import BlockSparse, Moves
from .layouts import layout
from .linalg import Array
from .views import Matrices, Tensor, match_kinds, to_matrices

Matrix = Any
"""This is a tensor that has been laid out for many products."""


class SiteTensor:
    """A linear map on small axes, such as one site of an MPO.

    It is made from an array shaped (*outputs, inputs), and the axes of its outputs.
    """

    def __init__(self, array: Array, axes: tuple[AnyAxis, ...]) -> None:
        self.axes, self.dims = axes, tuple(map(int, axes))
        self.matrix = array.reshape(-1).reshape(math.prod(self.dims), -1)
        self._moves: dict[tuple[int, int], Moves] = {}

    def moves(self, before: int = 1, after: int = 1) -> Moves:
        """Return its nonzero entries, for a tensor with small axes of these sizes around it."""
        if (before, after) not in self._moves:
            outputs, inputs = self.matrix.nonzero()
            x, y = np.arange(before)[:, None, None], np.arange(after)[:, None]
            ends = [
                (x * size + at) * after + y
                for at, size in zip((inputs, outputs), self.matrix.shape[::-1])
            ]
            weights = np.tile(self.matrix[outputs, inputs], before * after)
            self._moves[before, after] = np.stack(ends, -1).reshape(-1, 2), weights
        return self._moves[before, after]


def make_edge(channel: AnyAxis, example: Array) -> Tensor:
    """Return the environment at an end of a chain, where the MPO's bond is `channel`."""
    if not isinstance(channel, Axis):
        return la.eye(1, example).reshape(1, 1, 1)
    bond = end_bond(channel)
    return BlockSparse(
        layout((bond, channel, bond), 1, (*channel.keys,)), np.ones(1, example.dtype)
    )


def mirror(t: Tensor) -> Tensor:
    """Exchange the two bonds of an isometry or a block, for the mirror image of the chain."""
    if type(t) is BlockSparse:
        return t.transpose_bonds(2, mirror=True)
    return la.permute(t, 2, 1, 0) if t.ndim == 3 else la.permute(t, 0, 3, 2, 1)


def adjoint(env: Tensor) -> Tensor:
    """Exchange the bra and the ket of an environment."""
    if type(env) is BlockSparse:
        return env.transpose_bonds(1).conj()
    view = la.permute(env, 2, 1, 0).conj()
    return view.reshape(-1).reshape(view.shape)


def dot(a: Tensor, b: Tensor) -> Tensor:
    """Contract the last bond of `a`, which may be a block, with the first bond of `b`."""
    if type(a) is not type(b):
        a, b = match_kinds(a, b)
    if type(a) is BlockSparse:
        return a.split_at(len(a.layout.axes) - 1) @ b.split_at(1)
    inner = len(b)
    return (a.reshape(-1, inner) @ b.reshape(inner, -1)).reshape(a.shape[:-1] + b.shape[1:])


def dot_block(matrix: Tensor, block: Tensor) -> Tensor:
    """Multiply the left bond of each vector in a block by a matrix."""
    matrix, block = match_kinds(matrix, block)
    if type(block) is BlockSparse:
        return dot(matrix, block)
    k, l, *rest = block.shape
    return (matrix @ block.reshape(k, l, -1)).reshape(k, -1, *rest)


def project(basis: Tensor, t: Tensor) -> Tensor:
    """Return the coordinates of the first axes of `t` in the columns of the isometry `basis`."""
    if type(basis) is not type(t):
        basis, t = match_kinds(basis, t)
    if type(t) is BlockSparse:
        return basis.transpose_bonds(1).conj() @ t.split_at(basis.ndim - 1)
    matrix = basis.reshape(-1, basis.shape[-1])
    return (la.dag(matrix) @ t.reshape(len(matrix), -1)).reshape(-1, *t.shape[basis.ndim - 1 :])


def project_block(basis: Tensor, block: Tensor) -> Tensor:
    """Return the coordinates of each vector's first axes in the columns of the isometry `basis`."""
    if type(basis) is not type(block):
        basis, block = match_kinds(basis, block)
    if type(block) is BlockSparse:
        return project(basis, block)
    k, matrix = len(block), basis.reshape(-1, basis.shape[-1])
    product = la.dag(matrix) @ block.reshape(k, len(matrix), -1)
    return product.reshape(k, -1, *block.shape[basis.ndim :])


def prepare_left(env: Tensor, site_tensor: SiteTensor | None = None) -> Tensor:
    """Lay out a left environment for `contract_left`, after any map on its channels."""
    if type(env) is BlockSparse:
        bra, _, ket = env.layout.axes
        if not site_tensor:
            return env.split_at(2)
        return env.map_small_axes((bra, *site_tensor.axes, ket), 2, site_tensor.moves())
    return site_tensor.matrix @ env if site_tensor else env


def contract_left(env: Tensor, site_tensors: Sequence[SiteTensor], block: Tensor) -> Tensor:
    """Contract a block with a left environment, and then with the MPO's site tensors.

    ::

          u    rows
        ╭─      │
        E───────W── channel       It gives (k, u, *rows, channel, *any further sites, right).
        ╰───────■── right
    """
    if type(env) is not type(block):
        env, block = match_kinds(env, block)
    if type(block) is BlockSparse:
        t = env.split_at(2) @ block.split_at(1)
        for n, site_tensor in enumerate(site_tensors, 1):
            axes, dims = t.layout.axes, t.layout.shape
            moves = site_tensor.moves(math.prod(dims[1:n]), math.prod(dims[n + 2 : -1]))
            t = t.map_small_axes(axes[:n] + site_tensor.axes + axes[n + 2 :], n + 1, moves)
        return t
    (u, a, v), (k, _, *rest) = env.shape, block.shape
    t, shape = env.reshape(u * a, v) @ block.reshape(k, v, -1), [k, u]
    for site_tensor in site_tensors:
        t = site_tensor.matrix @ t.reshape(math.prod(shape), site_tensor.matrix.shape[1], -1)
        shape.append(site_tensor.dims[0])
    return t.reshape(*shape, site_tensors[-1].dims[1], *rest[len(site_tensors) :])


def prepare_right(env: Tensor, site_tensor: SiteTensor | None = None) -> Matrix:
    """Lay out a right environment for `contract_right`, after any map on its channels."""
    if type(env) is BlockSparse:
        mapped = prepare_left(env, site_tensor) if site_tensor else env
        return mapped.transpose_bonds(2, mirror=True)
    return prepare_left(env, site_tensor).reshape(len(env), -1).T


def contract_right(t: Tensor, matrix: Matrix) -> Tensor:
    """Apply a right environment to the last channel and bond."""
    if type(t) is BlockSparse:
        return t.split_at(len(t.layout.axes) - 2) @ matrix
    return (t.reshape(-1, len(matrix)) @ matrix).reshape(*t.shape[:-2], -1)


def enlarge_left(env: Tensor, site_tensor: SiteTensor) -> Matrix:
    """Return an operator on the left bond and a site.

    The site tensor maps a channel to (row, column).
    """
    if type(env) is BlockSparse:
        bra, _, ket = env.layout.axes
        return env.map_small_axes((bra, *site_tensor.axes, ket), 2, site_tensor.moves())
    u, (i, j) = len(env), site_tensor.dims
    enlarged = (site_tensor.matrix @ env).reshape(u, i, j, u)
    return la.permute(enlarged, 0, 1, 3, 2).reshape(u * i, u * j)


def enlarge_right(env: Tensor, site_tensor: SiteTensor) -> Matrix:
    """Return an operator on a site and the right bond.

    The site tensor maps a channel to (column, row).
    """
    if type(env) is BlockSparse:
        return enlarge_left(env.transpose_bonds(2, mirror=True), site_tensor)
    u, (j, i) = len(env), site_tensor.dims
    enlarged = (site_tensor.matrix @ env).reshape(u, j, i, u)
    return la.permute(enlarged, 1, 3, 2, 0).reshape(j * u, i * u)


def act_left(matrix: Matrix, block: Tensor) -> Tensor:
    """Apply an operator from `enlarge_left` to each vector of a block."""
    if type(block) is BlockSparse:
        return matrix @ block.split_at(2)
    return (matrix @ block.reshape(len(block), len(matrix), -1)).reshape(block.shape)


def act_right(block: Tensor, matrix: Matrix) -> Tensor:
    """Apply an operator from `enlarge_right` to each vector of a block."""
    if type(block) is BlockSparse:
        return contract_right(block, matrix)
    return (block.reshape(-1, len(matrix)) @ matrix).reshape(block.shape)


def read_diagonals(env: Tensor) -> Array:
    """Return the diagonals of an environment between equal bonds, as (channel, bond)."""
    if type(env) is not BlockSparse:
        return env.diagonal(0, 0, 2)
    groups, within = env.layout.axes[0].indices
    starts, strides, partners = env.layout.pieces[0].take(groups, 1).transpose(2, 0, 1)
    found, inside = np.zeros(starts.shape, env.dtype), partners == groups
    found[inside] = env.data[(starts + (strides + 1) * within)[inside]]
    return found


def equalize_channels(t: Tensor) -> Tensor:
    """Scale what `contract_left` gives for one site, so that every channel has the same norm."""

    def invert(squares: Array) -> Array:
        return (squares + (squares < la.eps(t) ** 4)) ** -0.5

    if type(t) is not BlockSparse:
        array = t.reshape(math.prod(t.shape[:3]), t.shape[3], -1)
        return (array * invert(la.squares(array).sum((0, 2)))[:, None]).reshape(t.shape)
    squares = t.weigh_small_axes()
    factors = invert(squares.reshape(*squares.shape[:2], -1).sum((0, 2), keepdims=True))
    weights = np.broadcast_to(factors, (*squares.shape[:2], squares[0, 0].size)).ravel()
    pairs = np.arange(len(weights)).repeat(2).reshape(-1, 2)
    return t.map_small_axes(t.layout.axes, t.layout.split, (pairs, weights.astype(t.dtype)))


def as_blocks(matrix: Matrix) -> Matrices:
    """Return the matrix for each charge of an operator from `enlarge_left`."""
    return to_matrices(matrix, matrix.ndim // 2)
