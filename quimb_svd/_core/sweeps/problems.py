"""What a sweep solves: which environments to keep, and what to do with them on a site."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self, TypeVar

import numpy as np

from ..arrays import Array, Noise, Scaled, in_common_units
from ..local import (
    Effort,
    Info,
    LocalSolution,
    LocalSolver,
    eigenpairs,
    factored_triplets,
    largest_triplets,
    merit,
    partners,
)
from ..networks import (
    MPO,
    Braket,
    ChargedProjected,
    Frames,
    LocalOperator,
    Projected,
    check_room,
    first_frames,
    has_room,
    random_frames,
    room_in_sector,
    sector_frames,
)
from .by_sector import by_sector
from .exclusion import in_complement

T = TypeVar("T")


class Step(NamedTuple):
    """A solved local problem."""

    values: Scaled
    blocks: tuple[Array, ...]
    """The new vectors of each train, as rows."""
    sources: tuple[tuple[Projected, Array] | None, ...]
    """For each train, the operator and rows from which to enrich it."""
    info: Info


@dataclass(frozen=True)
class Problem:
    mpo: MPO
    which: str
    solver: LocalSolver = eigenpairs
    norm: Scaled | None = field(default=None, compare=False)
    """The scale for residuals, where the values themselves may be small."""
    excluded: tuple[MPO, ...] = ()
    """V is kept orthogonal to the rows of these."""
    excluded_left: MPO | None = None
    """Likewise for U. With it, the operator is P·A, where P projects these rows out."""
    held: tuple[Frames, Frames] | None = field(default=None, compare=False)
    """The frames of the first `excluded`, upright and mirrored, if V's must always span them."""
    sector: int | None = None
    """The code of V's charges. With None, and an operator that has charges, each keeps its own."""

    def brakets(self, mirrored: bool) -> tuple[Braket, ...]:
        """What to cache."""
        V = len(self.sides(0, 0)) - 1
        overlaps = (Braket(rows.facing(mirrored), None, V) for rows in self.excluded)
        return self._braket(mirrored), *overlaps

    def _braket(self, mirrored: bool) -> Braket:
        raise NotImplementedError

    def facing(self, mirrored: bool) -> Self:
        """The same problem, with its sites in that order."""
        return replace(
            self,
            mpo=self.mpo.facing(mirrored),
            excluded=tuple(rows.facing(mirrored) for rows in self.excluded),
            excluded_left=self.excluded_left and self.excluded_left.facing(mirrored),
            held=self.held and (self.held[::-1] if mirrored else self.held),
        )

    def solve(
        self, ops: list[Projected], guesses: list[Array], effort: Effort, noise: Noise
    ) -> Step:
        """Solve the local problem, given the `operators` of the `brakets`."""
        raise NotImplementedError

    def _solved(
        self,
        ops: list[Projected],
        guess: Array,
        effort: Effort,
        noise: Noise,
        beside: Sequence[Projected] = (),
    ) -> LocalSolution:
        """What the local solver makes of the first operator. The others are overlaps."""
        op, *overlaps = ops

        def solver(op: LocalOperator, guess: Array) -> LocalSolution:
            return self.solver(op, guess, self.which, effort, noise)

        solve = in_complement(solver, overlaps, beside, effort.slack, isinstance(self, Hermitian))
        if isinstance(op, ChargedProjected):
            return by_sector(
                solve, op, guess, self.which, self.sector, not isinstance(self, Hermitian)
            )
        return solve(op, guess)

    @property
    def shape(self) -> tuple[int, int]:
        """Of the matrix, or of its part that acts on the sector."""
        if self.sector is None or not self.mpo.charges:
            return self.mpo.shape
        sizes = self.mpo.charges.symmetry.counts[-1]
        return sizes.get(self.totals[0], 0), sizes.get(self.sector, 0)

    @property
    def totals(self) -> tuple[int, int]:
        """The codes of U and of V, in a sector."""
        assert self.mpo.charges and self.sector is not None
        return int(self.mpo.charges.symmetry.plus(self.sector, self.mpo.charges.shift)), self.sector

    def entries(self) -> tuple[np.ndarray, np.ndarray]:
        """For a small matrix, which rows and which columns belong to the sector."""
        if self.sector is None or not self.mpo.charges:
            return np.ones(self.mpo.shape[0], bool), np.ones(self.mpo.shape[1], bool)
        codes = self.mpo.charges.symmetry.of_basis()
        return codes == self.totals[0], codes == self.sector

    @property
    def room(self) -> int:
        """How many vectors there are to find."""
        return min(self.shape[0], self.shape[1] - sum(rows.shape[0] for rows in self.excluded))

    def random_frames(self, mirrored: bool, k: int, noise: Noise, bond: int = 1) -> list[Frames]:
        """For each train, with room for k vectors beside the excluded ones."""
        k += sum(rows.shape[0] for rows in self.excluded)
        if not (charges := self.mpo.facing(mirrored).charges):
            return [
                random_frames(d, min(k, math.prod(d)), noise, bond) for d in self.dims(mirrored)
            ]
        if self.sector is None:  # any will do that have definite charges
            return [first_frames(d, k, self.mpo.cores[0]) for d in self.dims(mirrored)]
        return [
            sector_frames(charges.symmetry, total, k, noise) for total in self.sides(*self.totals)
        ]

    def have_room(self, frames: Sequence[Frames], mirrored: bool, k: int) -> list[bool]:
        left = k + (self.excluded_left.shape[0] if self.excluded_left else 0)
        right = k + sum(rows.shape[0] for rows in self.excluded)
        needs = self.sides(*map(min, self.shape, (left, right)))
        if self.sector is None or not (charges := self.mpo.facing(mirrored).charges):
            return [*map(has_room, frames, self.dims(mirrored), needs)]
        rooms = (
            room_in_sector(charges.symmetry, *x) for x in zip(self.sides(*self.totals), frames)
        )
        return [room >= need for room, need in zip(rooms, needs)]

    def sides(self, rows: T, cols: T) -> tuple[T, ...]:
        """Of something for the rows and for the columns, what the trains need."""
        return (cols,)

    def dims(self, mirrored: bool) -> tuple[list[int], ...]:
        """The site sizes of each train."""
        mpo = self.mpo.facing(mirrored)
        return self.sides(mpo.row_dims, mpo.col_dims)

    def merits(self, *values: Scaled) -> list[np.ndarray]:
        """Scores, higher for better, of several sets of values in the same units."""
        return [merit(x, self.which) for x in in_common_units(*values)]

    def gain(self, old: Scaled, new: Scaled) -> float:
        """How much better the `new` values are, relative to their size."""
        before, after = self.merits(old, new)
        return float(after.sum() - before.sum()) / (float(abs(after).sum()) or 1.0)


@dataclass(frozen=True)
class Singular(Problem):
    """Maximize trace(UᴴAV). The trains are U and V."""

    solver: LocalSolver = largest_triplets

    def _braket(self, mirrored: bool) -> Braket:
        return Braket(self.mpo.facing(mirrored), 0, 1)

    def sides(self, rows: T, cols: T) -> tuple[T, ...]:
        return rows, cols

    def solve(
        self, ops: list[Projected], guesses: list[Array], effort: Effort, noise: Noise
    ) -> Step:
        op, (s, v, u, info) = ops[0], self._solved(ops, guesses[1], effort, noise)
        return Step(Scaled(s, op.exponent), (u, v), ((op, v), (op.adjoint, u)), info)


@dataclass(frozen=True)
class Hermitian(Problem):
    """Extremize trace(VᴴHV). The one train is V."""

    def _braket(self, mirrored: bool) -> Braket:
        return Braket(self.mpo.facing(mirrored), 0, 0)

    def solve(
        self, ops: list[Projected], guesses: list[Array], effort: Effort, noise: Noise
    ) -> Step:
        op = ops[0]
        if self.norm is not None:
            effort = effort._replace(scale=float(self.norm.at(op.exponent)[0]))
        w, v, _, info = self._solved(ops, guesses[0], effort, noise)
        return Step(Scaled(w, op.exponent), (v,), ((op, v),), info)


@dataclass(frozen=True)
class Factored(Problem):
    """Extremize ‖AV‖: the eigenproblem of AᴴA, held as R factors. The one train is V."""

    solver: LocalSolver = factored_triplets

    def _braket(self, mirrored: bool) -> Braket:
        beside = self.excluded_left and self.excluded_left.facing(mirrored).adjoint
        return Braket(self.mpo.facing(mirrored), None, 0, beside)

    def solve(
        self, ops: list[Projected], guesses: list[Array], effort: Effort, noise: Noise
    ) -> Step:
        op, *others = ops
        beside = [others.pop(0)] if self.excluded_left else []
        s, v, u, info = self._solved([op, *others], guesses[0], effort, noise, beside)
        return Step(Scaled(s, op.exponent), (v,), ((op.adjoint, u),), info)


@dataclass(frozen=True, kw_only=True)
class Partners(Singular):
    """Fit U to a V whose singular values `s` are small. V only follows the block."""

    s: Scaled

    def brakets(self, mirrored: bool) -> tuple[Braket, ...]:
        """Of Aᴴu, what lies along the vectors that V excludes does not count."""
        p = self.facing(mirrored)
        beside = p.excluded[0].adjoint if p.excluded else None
        overlaps = [Braket(p.excluded_left, None, 0)] if p.excluded_left else []
        return Braket(p.mpo, 0, 1), Braket(p.mpo.adjoint, None, 0, beside), *overlaps

    def solve(
        self, ops: list[Projected], guesses: list[Array], effort: Effort, noise: Noise
    ) -> Step:
        (mixed, factor, *overlaps), (guess, v) = ops, guesses
        beside = [overlaps.pop(0)] if self.excluded else []
        # The clips matter only while U's frames are so poor that the scales have parted.
        ratio = float(2.0 ** np.clip(mixed.exponent - factor.exponent, -1000, 20))
        s = np.minimum(self.s.at(factor.exponent), 2.0**20)

        def solver(op: LocalOperator, guess: Array, targets: Array) -> LocalSolution:
            return partners(op, guess, effort, targets, s)

        solve = in_complement(solver, overlaps, beside, effort.slack)
        if isinstance(mixed, ChargedProjected) and isinstance(factor, ChargedProjected):
            forward, backward = mixed.sector(self.totals[1]), factor.sector(self.totals[0])
            check_room(backward.shape[1], len(guess))
            targets = forward(forward.cols.pack(v)) * ratio
            _, u, images, info = solve(backward, backward.cols.pack(guess), targets)
            u, images = backward.cols.unpack(u), backward.rows.unpack(images)
        else:
            _, u, images, info = solve(factor, guess, mixed(v) * ratio)
        return Step(self.s, (u, v), ((factor.adjoint, images), None), info)
