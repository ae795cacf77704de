"""The effective operator between two environments.

::

    ╭─ u           ╭─     │     ─╮
    E─ a           L──────W──────R        rows on top, columns below
    ╰─ v           ╰──────x──────╯

An environment has axes (u, a, v) on either side of the block. Its scale is kept apart as a power
of two, so that a chain of any length neither overflows nor underflows.
"""

import copy
import math
from functools import cached_property
from typing import NamedTuple

from .. import tensors as tn
from ..krylov import LinearMap
from ..tensors import Array, Matrices, SiteTensor, Space, Tensor, Totals
from ..tensors import linalg as la
from .mpo import MPO
from .terms import Terms, sort_terms

CACHED = 2**16
"""Vectors are multiplied together while an intermediate array stays within so many numbers. A
larger one leaves the cache, and costs page faults each time that it is allocated."""
MOSTLY_ZERO = 3
"""A dense matrix is built from the dense environments, unless their space is this many times larger
than the sector."""


class Env(NamedTuple):
    """One environment: ``2**exponent`` times a tensor shaped (bra's bond, channel, ket's bond)."""

    tensor: Tensor
    exponent: int = 0

    @classmethod
    def edge(cls, mpo: MPO) -> "Env":
        """Return the environment to the left of the first site."""
        return cls(tn.make_edge(mpo.channels[0], mpo.cores[0]))

    def extend_ket(self, mpo: MPO, n: int, ket: Tensor) -> Tensor:
        """Contract site n of the MPO and the ket, but no bra. This gives (u, row, channel, v)."""
        return tn.contract_left(self.tensor, mpo.site_tensors[n : n + 1], ket[None])[0]

    def grow(self, mpo: MPO, n: int, bra: Tensor | None, ket: Tensor) -> "Env":
        """Return the environment after site n, given that site's isometries of the bra and the ket.

        Without a `bra` no row is projected away: the result is the R factor of A·V, which has the
        singular values of A on V's isometries without squaring them.
        """
        applied = self.extend_ket(mpo, n, ket)
        # It is laid out once for `contract_left`, which expansion and the next site both call.
        tensor = tn.prepare_left(tn.r_factor(applied) if bra is None else tn.project(bra, applied))
        # An identity channel keeps the scale as it is.
        keeps_scale = mpo.is_local_sum and bra is ket
        return Env(tensor, self.exponent) if keeps_scale else self.rescale(tensor)

    def rescale(self, tensor: Tensor) -> "Env":
        """Return the next environment from its tensor, which is given in this one's units."""
        tensor, shift = tn.split_exponent(tensor)
        return Env(tensor, self.exponent + shift)

    def adjoint(self) -> "Env":
        return Env(tn.adjoint(self.tensor), self.exponent)


class EffectiveOperator(LinearMap):
    """The operator on one or two sites. It acts on all sectors, unless `within` picks some.

    `same_sides` says that the environments have the same isometries for the bra and the ket. A sum
    of local terms is then applied in two parts, as `terms.py` draws them: the terms that pass
    through these sites, and two matrices, the halves, for those that end or start here.
    """

    def __init__(
        self, mpo: MPO, sites: slice, left: Env, right: Env, same_sides: bool = False
    ) -> None:
        self.mpo, self.sites, self.left, self.right, self.same_sides = (
            mpo,
            sites,
            left,
            right,
            same_sides,
        )
        self.site_tensors = mpo.site_tensors[sites]
        self.exponent = mpo.exponent + left.exponent + right.exponent
        terms = sort_terms(mpo, sites) if same_sides else Terms(self.site_tensors)
        self._passing, self._halves = terms.site_tensors, None
        if terms.site_tensors:
            self._passing_left = tn.prepare_left(left.tensor, terms.ins)
            self._passing_right = tn.prepare_right(right.tensor, terms.outs)
        if terms.ending and terms.starting:
            self._halves = (
                tn.enlarge_left(left.tensor, terms.ending),
                tn.enlarge_right(right.tensor, terms.starting),
            )
        self._totals: Totals | None = None
        self._spaces: tuple[Space, Space] | None = None

    def within(self, totals: Totals | None) -> "EffectiveOperator":
        """Restrict it to the vectors that have these total charges."""
        if totals == self._totals:
            return self
        other = copy.copy(self)
        other._totals, other._spaces = totals, None
        vars(other).pop("adjoint", None)
        return other

    def on(self, block: Tensor) -> "EffectiveOperator":
        """Restrict it to the sectors that hold these vectors."""
        return self.within(tn.totals_of(block))

    @property
    def spaces(self) -> tuple[Space, Space]:
        """These are the spaces of its rows and of its columns."""
        if self._spaces is None:
            (u, _, v), (x, _, y) = tn.axes_of(self.left.tensor), tn.axes_of(self.right.tensor)
            mpo, sites = self.mpo, self.sites
            cols = tn.space((v, *mpo.col_axes[sites], tn.dual(y)), self._totals)
            axes = u, *mpo.row_axes[sites], tn.dual(x)
            rows = tn.find_range(axes, cols, self.left.tensor, self.right.tensor)
            self._spaces = rows, cols
            self._shape = tn.dimension(rows), tn.dimension(cols)
            self._step = max(1, CACHED // (max(*self._shape, 1) * self.site_tensors[0].dims[1]))
        return self._spaces

    @property
    def shape(self) -> tuple[int, int]:
        return self.spaces and self._shape

    @property
    def multiplications(self) -> float:
        """This is about the cost of its dense products, for each vector."""
        sites = math.prod(self.mpo.row_dims[self.sites])
        return 2 * len(self.left.tensor) * sites * tn.dense_size(self.right.tensor)

    def apply(self, block: Tensor) -> Tensor:
        """Apply it to a block, shaped (k, left, *sites, right)."""
        applied = None
        if self._passing:
            applied = tn.contract_right(
                tn.contract_left(self._passing_left, self._passing, block), self._passing_right
            )
        if self._halves:
            rest = tn.act_left(self._halves[0], block) + tn.act_right(block, self._halves[1])
            applied = rest if applied is None else rest + applied
        return applied

    def __call__(self, x: Array) -> Array:
        cols, step = self.spaces[1], self._step
        if len(x) > step:
            return la.concat([self(x[n : n + step]) for n in range(0, len(x), step)])
        return tn.to_rows(self.apply(tn.from_rows(x, cols)))

    @cached_property
    def adjoint(self) -> "EffectiveOperator":
        envs = self.left.adjoint(), self.right.adjoint()
        whole = EffectiveOperator(self.mpo.adjoint, self.sites, *envs, self.same_sides)
        return whole.within(tn.sectors_of(self.spaces[0]))

    def diagonal(self) -> Array:
        t = self._diagonals[0].T
        for core in self.mpo.cores[self.sites]:
            steps = la.permute(core.diagonal(0, 1, 2), 0, 2, 1)
            t = (t @ steps.reshape(len(core), -1)).reshape(-1, core.shape[3])
        return tn.coordinates(t @ self._diagonals[1], self.spaces[1]).real

    @cached_property
    def _diagonals(self) -> list[Array]:
        return [tn.read_diagonals(env.tensor) for env in (self.left, self.right)]

    @cached_property
    def left_half(self) -> Matrices:
        """This holds the terms on the left bond and the first site. The rest is traced out."""
        if self._halves:
            return tn.as_blocks(self._halves[0])
        trace, (first, *others) = self._diagonals[1].sum(1), self.mpo.cores[self.sites]
        for core in others:
            trace = core.diagonal(0, 1, 2).sum(2) @ trace
        site = self.mpo.row_axes[self.sites.start]
        site_tensor = SiteTensor(la.permute(first @ trace, 1, 2, 0), (site, tn.dual(site)))
        return tn.as_blocks(tn.enlarge_left(self.left.tensor, site_tensor))

    def transpose_matrix(self) -> Array:
        if self._is_mostly_zero():
            return self(la.eye(self.shape[1], self.mpo.cores[0]))
        t, right = self._absorb_cores(), tn.to_dense(self.right.tensor)
        rows, b, cols = t.shape
        t = la.permute(t, 2, 0, 1).reshape(-1, b) @ la.permute(right, 1, 2, 0).reshape(b, -1)
        t = la.permute(t.reshape(cols, rows, right.shape[2], -1), 0, 2, 1, 3)
        return self._pick(t.reshape(cols * right.shape[2], -1), *self.spaces[::-1])

    def gram(self) -> Array:
        """Form MᴴM from the environments, unless M has fewer rows than there are channel pairs."""
        if self._is_mostly_zero() or self.shape[0] < self.right.tensor.shape[1] ** 2:
            products = self.transpose_matrix()
            return products.conj() @ products.T
        sides = []
        for t in self._absorb_cores(), tn.to_dense(self.right.tensor):
            rows, b, cols = t.shape
            square = la.dag(t.reshape(rows, -1)) @ t.reshape(rows, -1)
            sides.append(la.permute(square.reshape(b, cols, b, cols), 0, 2, 1, 3))
        l, r = sides[0].shape[2], sides[1].shape[2]
        t = sides[0].reshape(-1, l * l).T @ sides[1].reshape(-1, r * r)
        t = la.permute(t.reshape(l, l, r, r), 0, 2, 1, 3).reshape(l * r, l * r)
        return self._pick(t, self.spaces[1], self.spaces[1])

    def _is_mostly_zero(self) -> bool:
        bonds = self.left.tensor.shape[2] * self.right.tensor.shape[2]
        dense = bonds * math.prod(self.mpo.col_dims[self.sites])
        return not self.shape[0] or dense > MOSTLY_ZERO * self.shape[1]

    @staticmethod
    def _pick(matrix: Array, rows: Space, cols: Space) -> Array:
        """Select the entries of a dense matrix that lie between these two spaces."""
        return matrix[tn.entries(rows)][:, tn.entries(cols)]

    def _absorb_cores(self) -> Array:
        """Contract the cores into the left environment.

        The result is shaped (u and rows, channel, v and columns).
        """
        t = tn.to_dense(self.left.tensor)
        for core in self.mpo.cores[self.sites]:
            t = absorb(t, core)
            rows, b, j, v = t.shape
            t = la.permute(t, 0, 1, 3, 2).reshape(rows, b, v * j)
        return t


def absorb(left: Array, core: Array) -> Array:
    """Contract a core into a dense left environment. This gives (u and row, channel, column, v)."""
    a, i, j, b = core.shape
    u, _, v = left.shape
    return (la.permute(core, 1, 3, 2, 0).reshape(-1, a) @ left).reshape(u * i, b, j, v)
