"""The projected operator, or effective Hamiltonian, between two environments.

::

    ╭─ u           ╭─     │     ─╮
    E─ a           L──────W──────R        rows on top, columns below
    ╰─ v           ╰──────x──────╯

An environment has axes (u, a, v) on either side of the block. Its scale is kept apart as a power
of two, so that a chain of any length neither overflows nor underflows.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

from ..arrays import Array, normalized
from ..arrays import linalg as la
from .mpo import MPO

CACHED = 2**16
"""Numbers in an intermediate array up to which vectors go together. Larger ones leave the cache,
and cost page faults each time that they are allocated."""


class Env(NamedTuple):
    array: Array
    exponent: int

    @classmethod
    def edge(cls, mpo: MPO) -> "Env":
        return cls(la.eye(1, mpo.cores[0]).reshape(1, 1, 1), 0)

    def grown(self, mpo: MPO, n: int, bra: Array | None, ket: Array) -> "Env":
        """Extended over site n.

        Without a `bra` no row is projected away: the result is the R factor of A·V, which has the
        singular values of A on V's frames without squaring them.
        """
        t, channels = push(self.array, mpo.gates[n : n + 1], ket[None]), mpo.gates[n].shape[1]
        if bra is None:
            return self.followed_by(la.fewest_rows(t, la.column_norms(t)), channels)
        return self.followed_by(la.dag(bra.reshape(len(t), -1)) @ t, channels)

    def grown_beside(self, mpo: MPO, n: int, ket: Array, columns: Array) -> tuple["Env", Array]:
        """The R factor of A·V together with further columns, and those in its coordinates."""
        t = push(self.array, mpo.gates[n : n + 1], ket[None])
        both, width = la.concat([t, columns], 1), t.shape[1]
        factor = la.fewest_rows(both, la.column_norms(both))
        return self.followed_by(factor[:, :width], mpo.gates[n].shape[1]), factor[:, width:]

    def followed_by(self, matrix: Array, channels: int) -> "Env":
        """The next environment, given as a matrix u × (a v) in this one's units."""
        matrix, shift = normalized(matrix)
        return Env(matrix.reshape(len(matrix), channels, -1), self.exponent + shift)

    def adjoint(self) -> "Env":
        view = la.permute(self.array, 2, 1, 0).conj()
        return Env(view.reshape(-1).reshape(view.shape), self.exponent)


def push(left: Array, gates: Sequence[Array], x: Array) -> Array:
    """Apply a left environment and gates to vectors: a matrix (k u rows) × (channel, right).

    The layouts are such that each step is one matrix product, with no transpose between.
    """
    u, a, v = left.shape
    t = left.reshape(u * a, v) @ x.reshape(len(x), v, -1)
    batch = len(x) * u
    for gate in gates:
        i, b, a, j = gate.shape
        t = gate.reshape(i * b, a * j) @ t.reshape(batch, a * j, -1)
        batch *= i
    return t.reshape(batch, -1)


class LocalOperator:
    """What a local solver sees: ``2**exponent`` times a map from rows to rows."""

    shape: tuple[int, int]
    exponent: int
    entries: tuple[Any, Any] = slice(None), slice(None)
    """Where its rows and its columns lie among all those of the sites and their bonds."""

    def __call__(self, x: Array) -> Array:
        raise NotImplementedError

    @cached_property
    def adjoint(self) -> "LocalOperator":
        raise NotImplementedError

    def images(self) -> Array:
        """The image of every unit vector: the transpose of the dense matrix."""
        raise NotImplementedError

    def diagonal(self) -> Array:
        """Its real part, for a square operator."""
        raise NotImplementedError

    def gram(self) -> Array:
        """The dense MᴴM."""
        images = self.images()
        return images.conj() @ images.T

    def typical(self, probe: Array) -> float:
        """The size of the operator on a random row."""
        return la.norm(self(probe)) / la.norm(probe)


class Projected(LocalOperator):
    """The operator on one or two sites, between two environments. Vectors are rows."""

    def __init__(self, mpo: MPO, sites: slice, left: Env, right: Env) -> None:
        self.mpo, self.sites, self.left, self.right = mpo, sites, left, right
        self.gates = mpo.gates[sites]
        self.exponent = mpo.exponent + left.exponent + right.exponent
        self._closing = right.array.reshape(len(right.array), -1).T
        self.shape = (
            left.array.shape[0] * math.prod(mpo.row_dims[sites]) * right.array.shape[0],
            left.array.shape[2] * math.prod(mpo.col_dims[sites]) * right.array.shape[2],
        )
        self._largest = max(self.shape) * right.array.shape[1]
        self.multiplications = self._largest * (len(left.array) + len(right.array))

    def __call__(self, x: Array) -> Array:
        step = max(1, CACHED // self._largest)
        if len(x) > step:
            return la.concat([self(x[n : n + step]) for n in range(0, len(x), step)])
        t = push(self.left.array, self.gates, x)
        return (t.reshape(-1, len(self._closing)) @ self._closing).reshape(len(x), -1)

    @cached_property
    def adjoint(self) -> "Projected":
        return Projected(self.mpo.adjoint, self.sites, self.left.adjoint(), self.right.adjoint())

    def _open_left(self) -> Array:
        """The left environment with the gates in it: (u rows, channel, v columns)."""
        t = self.left.array
        for core in self.mpo.cores[self.sites]:
            t = absorb(t, core)
            rows, b, j, v = t.shape
            t = la.permute(t, 0, 1, 3, 2).reshape(rows, b, v * j)
        return t

    def diagonal(self) -> Array:
        sides = [env.array.diagonal(0, 0, 2).T for env in (self.left, self.right)]
        t = sides[0]
        for core in self.mpo.cores[self.sites]:
            steps = la.permute(core.diagonal(0, 1, 2), 0, 2, 1)
            t = (t @ steps.reshape(len(core), -1)).reshape(-1, core.shape[3])
        return (t @ sides[1].T).reshape(-1).real

    def reduced_left(self) -> Array:
        """The operator on the left bond and the first site, traced over all to their right."""
        trace = self.right.array.diagonal(0, 0, 2).sum(1)
        for core in self.mpo.cores[self.sites][:0:-1]:
            trace = core.diagonal(0, 1, 2).sum(2) @ trace
        return kron_sum(self.left.array, self.mpo.cores[self.sites.start] @ trace)

    def images(self) -> Array:
        t, right = self._open_left(), self.right.array
        rows, b, cols = t.shape
        t = la.permute(t, 2, 0, 1).reshape(-1, b) @ la.permute(right, 1, 2, 0).reshape(b, -1)
        t = t.reshape(cols, rows, right.shape[2], -1)
        return la.permute(t, 0, 2, 1, 3).reshape(self.shape[::-1])

    def gram(self) -> Array:
        """Formed without M, which may be far taller."""
        sides = []
        for t in self._open_left(), self.right.array:
            rows, b, cols = t.shape
            square = la.dag(t.reshape(rows, -1)) @ t.reshape(rows, -1)
            sides.append(la.permute(square.reshape(b, cols, b, cols), 0, 2, 1, 3))
        l, r = sides[0].shape[2], sides[1].shape[2]
        t = sides[0].reshape(-1, l * l).T @ sides[1].reshape(-1, r * r)
        return la.permute(t.reshape(l, l, r, r), 0, 2, 1, 3).reshape(l * r, l * r)


def absorb(left: Array, core: Array) -> Array:
    """Take a core into a left environment: (u row, channel, column, v)."""
    a, i, j, b = core.shape
    u, _, v = left.shape
    return (la.permute(core, 1, 3, 2, 0).reshape(-1, a) @ left).reshape(u * i, b, j, v)


def kron_sum(env: Array, operators: Array) -> Array:
    """Σ env[:, a, :] ⊗ operators[a]."""
    u, (a, i, j) = len(env), operators.shape
    t = operators.reshape(a, i * j).T @ env
    return la.permute(t.reshape(u, i, j, u), 0, 1, 3, 2).reshape(u * i, u * j)
