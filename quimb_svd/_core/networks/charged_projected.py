"""The projected operator with charges, of which a local solver sees one sector at a time."""

import copy
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..arrays import linalg as la
from .charged import ChargedEnv, Enlarged, Groups, extent
from .charges import Symmetry
from .mpo import MPO
from .projected import LocalOperator


class ChargedProjected:
    """The projected operator on all sectors. Its vectors are dense rows."""

    def __init__(self, mpo: MPO, sites: slice, left: ChargedEnv, right: ChargedEnv) -> None:
        assert mpo.charges
        self.mpo, self.sites, self.charges = mpo, sites, mpo.charges
        self.exponent = mpo.exponent + left.exponent + right.exponent
        self.left, self._envs = left.enlarged(mpo, sites.start), (left, right)
        self.right = Enlarged(right.blocks, right.rows, right.cols)
        if sites.stop > sites.start + 1:
            # The mirror image orders a pair as (bond, site), and a block as (site, bond).
            blocks, *sides = right.with_site(mpo.mirror, len(mpo) - sites.stop)
            d = mpo.row_dims[sites.stop - 1]
            self.right = Enlarged(
                blocks,
                *(
                    {q: x % d * (extent(side) // d) + x // d for q, x in side.items()}
                    for side in sides
                ),
            )
        self.multiplications = 0.0  # the blocks are too small for threads
        self.is_adjoint = False

    @property
    def shape(self) -> tuple[int, int]:
        return extent(self.left.rows) * extent(self.right.rows), extent(self.left.cols) * extent(
            self.right.cols
        )

    @cached_property
    def adjoint(self) -> "ChargedProjected":
        other = copy.copy(self)
        other.left, other.right = self.left.adjoint(), self.right.adjoint()
        other.charges, other.is_adjoint = self.charges.adjoint(), True
        return other

    def totals(self, rows: np.ndarray) -> np.ndarray:
        """The code of each vector."""
        left, right = (np.empty(extent(side.cols), int) for side in (self.left, self.right))
        for codes, side in (left, self.left), (right, self.right):
            for q, positions in side.cols.items():
                codes[positions] = q
        i, j = np.divmod(abs(rows).argmax(1), len(right))
        return self.charges.symmetry.plus(left[i], right[j])

    def all_totals(self) -> list[int]:
        left, right = (np.array([*side.cols]) for side in (self.left, self.right))
        return np.unique(self.charges.symmetry.plus(left[:, None], right)).tolist()

    def sector(self, total: int) -> "Sector":
        cols = Packing(self.left.cols, self.right.cols, self.charges.symmetry, total)
        left, right = self._envs
        alike = left.rows is left.cols and right.rows is right.cols and not self.charges.shift
        if alike and self._is_local_sum():
            return LocalSumSector(self, cols, left, right)
        bra = int(self.charges.symmetry.plus(total, self.charges.shift))
        rows = (
            cols if alike else Packing(self.left.rows, self.right.rows, self.charges.symmetry, bra)
        )
        return Sector(self.left, self.right, rows, cols, self.exponent)

    def _is_local_sum(self) -> bool:
        (mpo, n), inside = (
            (self.mpo, self.sites.start),
            0 < self.sites.start == self.sites.stop - 1 < len(self.mpo) - 1,
        )
        if not (mpo.ends and mpo.reach == 1 and inside and not self.is_adjoint):
            return False
        onsite = mpo.cores[n][mpo.ends[0], :, :, mpo.ends[1]]
        return np.count_nonzero(onsite) == np.count_nonzero(onsite.diagonal())


class Packing:
    """The entries that a vector of one sector can have, block after block."""

    def __init__(self, left: Groups, right: Groups, symmetry: Symmetry, total: int) -> None:
        self.places, self.dense, parts, start = (
            {},
            extent(left) * extent(right),
            [np.zeros(0, int)],
            0,
        )
        width = extent(right)
        for (q, rows), r in zip(
            left.items(), symmetry.minus(total, np.array([*left], int)).tolist()
        ):
            if r in right:
                parts.append((rows[:, None] * width + right[r]).ravel())
                self.places[q] = (
                    r,
                    slice(start, start := start + len(parts[-1])),
                    (len(rows), len(right[r])),
                )
        self.index, self.symmetry, self.total = np.concatenate(parts), symmetry, total

    def pack(self, rows: np.ndarray) -> np.ndarray:
        return rows.take(self.index, 1)

    def unpack(self, rows: np.ndarray) -> np.ndarray:
        dense = np.zeros((len(rows), self.dense), rows.dtype)
        dense[:, self.index] = rows
        return dense


class Sector(LocalOperator):
    """Σ L X Rᵀ over the channels and the blocks X of a packed vector."""

    def __init__(
        self, left: Enlarged, right: Enlarged, rows: Packing, cols: Packing, exponent: int
    ) -> None:
        self.left, self.right, self.rows, self.cols, self.exponent = (
            left,
            right,
            rows,
            cols,
            exponent,
        )
        self.shape, self.entries = (len(rows.index), len(cols.index)), (rows.index, cols.index)

    @cached_property
    def _terms(self) -> list[tuple]:
        terms = []
        for (b, q), (p, matrix) in self.left.blocks.items():
            if q in self.cols.places and p in self.rows.places:
                r, source, shape = self.cols.places[q]
                if (b, r) in self.right.blocks:
                    terms.append(
                        (
                            source,
                            shape,
                            matrix,
                            self.right.blocks[b, r][1].T,
                            self.rows.places[p][1],
                        )
                    )
        return terms

    def __call__(self, x: Array) -> Array:
        k = len(x)
        image = np.zeros((k, self.shape[0]), x.dtype)
        for source, shape, left, right, target in self._terms:
            image[:, target] += (left @ x[:, source].reshape(k, *shape) @ right).reshape(k, -1)
        return image

    @cached_property
    def adjoint(self) -> "Sector":
        return Sector(
            self.left.adjoint(), self.right.adjoint(), self.cols, self.rows, self.exponent
        )

    def images(self) -> Array:
        return self(
            np.eye(
                self.shape[1],
                dtype=np.result_type(np.float32, *(x for _, x in [*self.left.blocks.values()][:1])),
            )
        )

    def diagonal(self) -> Array:
        diagonal = np.zeros(self.shape[1])
        for source, _, left, right, target in self._terms:
            if source == target:
                diagonal[source] += (left.diagonal()[:, None] * right.diagonal()).real.ravel()
        return diagonal.astype(la.real_dtype(left)) if self._terms else diagonal


class LocalSumSector(Sector):
    """As `LocalSum`: the terms that end by the site, and those that begin from it on."""

    def __init__(
        self, op: ChargedProjected, cols: Packing, left: ChargedEnv, right: ChargedEnv
    ) -> None:
        super().__init__(op.left, op.right, cols, cols, op.exponent)
        mpo, n = op.mpo, op.sites.start
        assert mpo.ends
        (first, last), core = mpo.ends, mpo.cores[n]
        d, width = core.shape[1], extent(right.cols)
        starting = right.ending(mpo.mirror, len(mpo) - 1 - n)
        pairs = {q: x % d * width + x // d for q, x in starting.cols.items()}
        turned = Packing(left.cols, pairs, cols.symmetry, cols.total)
        lookup = np.empty(cols.dense, np.int32)
        lookup[cols.index] = np.arange(len(cols.index))
        self._turn = lookup[turned.index].astype(np.intp)
        ends, begins = last % core.shape[3], first % len(core)
        self._ending = [
            (at, shape, op.left.blocks[ends, q][1])
            for q, (_, at, shape) in cols.places.items()
            if (ends, q) in op.left.blocks
        ]
        self._starting = [
            (at, shape, starting.blocks[begins, r][1].T)
            for r, at, shape in turned.places.values()
            if (begins, r) in starting.blocks
        ]
        # Both sides hold the term on the site.
        self._twice = core[first, :, :, last].diagonal()[cols.index // width % d]

    def __call__(self, x: Array) -> Array:
        k, turned = len(x), x.take(self._turn, 1)
        image, rest = np.zeros_like(x), np.zeros_like(x)
        for at, shape, matrix in self._starting:
            rest[:, at] = (turned[:, at].reshape(k, *shape) @ matrix).reshape(k, -1)
        image[:, self._turn] = rest
        image -= self._twice * x
        for at, shape, matrix in self._ending:
            image[:, at] += (matrix @ x[:, at].reshape(k, *shape)).reshape(k, -1)
        return image

    def diagonal(self) -> Array:
        diagonal, rest = -self._twice, np.zeros_like(self._twice)
        for at, shape, matrix in self._starting:
            rest[at].reshape(shape)[:] = matrix.diagonal()
        diagonal[self._turn] += rest
        for at, shape, matrix in self._ending:
            diagonal[at].reshape(shape)[:] += matrix.diagonal()[:, None]
        return diagonal.real
