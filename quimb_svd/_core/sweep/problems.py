"""What a sweep solves: which environments to keep, and what to do with them on a site."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self, TypeVar

import numpy as np

from .. import tensors as tn
from ..krylov import (
    LinearMap,
    Solved,
    Solver,
    SolverOptions,
    SolverReport,
    find_eigenpairs,
    find_factor_triplets,
    find_largest_triplets,
    fit_left_vectors,
    merit,
)
from ..networks import MPO, EffectiveOperator, Isometries, Sandwich, Sector, check_room
from ..tensors import Array, Charge, Noise, Scaled, Tensor, to_common_units
from .by_sector import solve_by_sector
from .deflation import deflate

T = TypeVar("T")


class LocalSolution(NamedTuple):
    """A solved local problem."""

    values: Scaled
    blocks: tuple[Tensor, ...]
    """The new vectors of each MPS."""
    sources: tuple[tuple[EffectiveOperator, Tensor] | None, ...]
    """For each MPS, the operator and vectors from which to expand it."""
    info: SolverReport


@dataclass(frozen=True)
class Problem:
    mpo: MPO
    which: str
    solver: Solver = find_eigenpairs
    norm: Scaled | None = field(default=None, compare=False)
    """The scale for residuals, where the values themselves may be small."""
    excluded: tuple[MPO, ...] = ()
    """V is kept orthogonal to the rows of these."""
    excluded_left: MPO | None = None
    """Likewise for U. With it, the operator is P·A, where P projects these rows out."""
    held: tuple[Isometries, Isometries] | None = field(default=None, compare=False)
    """Those of the first `excluded`, upright and mirrored, if V's must always span them."""
    sector: Charge | None = None
    """V's total charges. With None, vectors that have charges each keep their own."""

    @property
    def seeks_energies(self) -> bool:
        """Whether it asks for an end of the spectrum of a sum of local terms."""
        return bool(self.mpo.ends) and self.which != "SM"

    def sandwiches(self, mirrored: bool) -> tuple[Sandwich, ...]:
        """What to cache."""
        V = len(self.sides(0, 0)) - 1
        overlaps = (Sandwich(rows.orient(mirrored), None, V) for rows in self.excluded)
        return self._sandwich(mirrored), *overlaps

    def _sandwich(self, mirrored: bool) -> Sandwich:
        raise NotImplementedError

    def orient(self, mirrored: bool) -> Self:
        """The same problem, with its sites in that order."""
        return replace(
            self,
            mpo=self.mpo.orient(mirrored),
            excluded=tuple(rows.orient(mirrored) for rows in self.excluded),
            excluded_left=self.excluded_left and self.excluded_left.orient(mirrored),
            held=self.held and (self.held[::-1] if mirrored else self.held),
        )

    def solve(
        self,
        ops: list[EffectiveOperator],
        guesses: list[Tensor],
        effort: SolverOptions,
        noise: Noise,
    ) -> LocalSolution:
        """Solve the local problem, given the `operators` of the `brakets`."""
        raise NotImplementedError

    def _solved(
        self,
        ops: list[EffectiveOperator],
        guess: Tensor,
        effort: SolverOptions,
        noise: Noise,
        beside: Sequence[EffectiveOperator] = (),
    ) -> Solved:
        """What the local solver makes of the first operator. The others are overlaps."""
        op, *overlaps = ops

        def solver(op: LinearMap, guess: Array) -> Solved:
            return self.solver(op, guess, self.which, effort, noise)

        solve = deflate(solver, overlaps, beside, effort.slack, isinstance(self, Hermitian))
        return solve_by_sector(solve, op, guess, self.which, isinstance(self, Singular))

    def spaces(self, mirrored: bool = False) -> tuple[Sector, Sector]:
        """Those of U and of V: in a sector if one was asked for, and otherwise whole."""
        mpo, total = self.mpo, self.sector
        if (key := ("spaces", total)) not in mpo.cache:
            if total is None or not mpo.charges:
                mpo.cache[key] = Sector(mpo.row_dims), Sector(mpo.col_dims)
            else:
                cols, shifted = Sector(mpo.col_axes, total), mpo.charges.shift_total(total)
                mpo.cache[key] = cols if shifted == total else Sector(mpo.row_axes, shifted), cols
        rows, cols = mpo.cache[key]
        return (rows.mirror, cols.mirror) if mirrored else (rows, cols)

    def sectors(self, mirrored: bool) -> tuple[Sector, ...]:
        """The space of each MPS."""
        return self.sides(*self.spaces(mirrored))

    @property
    def shape(self) -> tuple[int, int]:
        """Of the matrix, or of its part that acts on the sector."""
        rows, cols = self.spaces()
        return rows.size, cols.size

    @property
    def room(self) -> int:
        """How many vectors there are to find."""
        return min(self.shape[0], self.shape[1] - self.taken)

    @property
    def taken(self) -> int:
        """How many vectors are excluded."""
        return sum(rows.shape[0] for rows in self.excluded)

    def random_isometries(
        self, mirrored: bool, k: int, noise: Noise, bond: int = 1, filters: Sequence = (None, None)
    ) -> list[Isometries]:
        """For each MPS, with room for k vectors beside the excluded ones."""
        pairs, k = zip(self.sectors(mirrored), filters), k + self.taken
        return [x.random_isometries(min(k, x.size), noise, bond, f) for x, f in pairs]

    def have_room(self, isometries: Sequence[Isometries], mirrored: bool, k: int) -> list[bool]:
        left = k + (self.excluded_left.shape[0] if self.excluded_left else 0)
        needs = self.sides(*map(min, self.shape, (left, k + self.taken)))
        rooms = map(Sector.room, self.sectors(mirrored), isometries)
        return [room >= need for room, need in zip(rooms, needs)]

    def sides(self, rows: T, cols: T) -> tuple[T, ...]:
        """Of something for the rows and for the columns, what the MPSs need."""
        return (cols,)

    def merits(self, *values: Scaled) -> list[np.ndarray]:
        """Scores, higher for better, of several sets of values in the same units."""
        return [merit(x, self.which) for x in to_common_units(*values)]

    def gain(self, old: Scaled, new: Scaled) -> float:
        """How much better the `new` values are, relative to their size."""
        before, after = (x.tolist() for x in self.merits(old, new))
        return (sum(after) - sum(before)) / (sum(map(abs, after)) or 1.0)


@dataclass(frozen=True)
class Singular(Problem):
    """Maximize trace(UᴴAV). The MPSs are U and V."""

    solver: Solver = find_largest_triplets

    def _sandwich(self, mirrored: bool) -> Sandwich:
        return Sandwich(self.mpo.orient(mirrored), 0, 1)

    def sides(self, rows: T, cols: T) -> tuple[T, ...]:
        return rows, cols

    def solve(
        self,
        ops: list[EffectiveOperator],
        guesses: list[Tensor],
        effort: SolverOptions,
        noise: Noise,
    ) -> LocalSolution:
        op, (s, v, u, info) = ops[0], self._solved(ops, guesses[1], effort, noise)
        return LocalSolution(Scaled(s, op.exponent), (u, v), ((op, v), (op.adjoint, u)), info)


@dataclass(frozen=True)
class Hermitian(Problem):
    """Extremize trace(VᴴHV). The one MPS is V."""

    def _sandwich(self, mirrored: bool) -> Sandwich:
        return Sandwich(self.mpo.orient(mirrored), 0, 0)

    def solve(
        self,
        ops: list[EffectiveOperator],
        guesses: list[Tensor],
        effort: SolverOptions,
        noise: Noise,
    ) -> LocalSolution:
        op = ops[0]
        if self.norm is not None:
            effort = effort._replace(scale=float(self.norm.at(op.exponent)[0]))
        w, v, _, info = self._solved(ops, guesses[0], effort, noise)
        return LocalSolution(Scaled(w, op.exponent), (v,), ((op, v),), info)


@dataclass(frozen=True)
class NormalEquations(Problem):
    """Extremize ‖AV‖: the eigenproblem of AᴴA, held as R factors. The one MPS is V."""

    solver: Solver = find_factor_triplets

    def _sandwich(self, mirrored: bool) -> Sandwich:
        beside = self.excluded_left and self.excluded_left.orient(mirrored).adjoint
        return Sandwich(self.mpo.orient(mirrored), None, 0, beside)

    def solve(
        self,
        ops: list[EffectiveOperator],
        guesses: list[Tensor],
        effort: SolverOptions,
        noise: Noise,
    ) -> LocalSolution:
        op, *others = ops
        beside = [others.pop(0)] if self.excluded_left else []
        s, v, u, info = self._solved([op, *others], guesses[0], effort, noise, beside)
        return LocalSolution(Scaled(s, op.exponent), (v,), ((op.adjoint, u),), info)


@dataclass(frozen=True, kw_only=True)
class LeftVectors(Singular):
    """Fit U to a V whose singular values `s` are small. V only follows the block."""

    s: Scaled

    def sandwiches(self, mirrored: bool) -> tuple[Sandwich, ...]:
        """Of Aᴴu, what lies along the vectors that V excludes does not count."""
        p = self.orient(mirrored)
        beside = p.excluded[0].adjoint if p.excluded else None
        overlaps = [Sandwich(p.excluded_left, None, 0)] if p.excluded_left else []
        return Sandwich(p.mpo, 0, 1), Sandwich(p.mpo.adjoint, None, 0, beside), *overlaps

    def solve(
        self,
        ops: list[EffectiveOperator],
        guesses: list[Tensor],
        effort: SolverOptions,
        noise: Noise,
    ) -> LocalSolution:
        (mixed, factor, *overlaps), (guess, v) = ops, guesses
        beside = [overlaps.pop(0)] if self.excluded else []
        # The clips matter only while U's isometries are so poor that the scales have parted.
        ratio = float(2.0 ** np.clip(mixed.exponent - factor.exponent, -1000, 20))
        s = np.minimum(self.s.at(factor.exponent), 2.0**20)

        def solver(op: LinearMap, guess: Array, targets: Array) -> Solved:
            return fit_left_vectors(op, guess, effort, targets, s)

        solve = deflate(solver, overlaps, beside, effort.slack)
        targets, factor = tn.to_rows(mixed.apply(v)) * ratio, factor.on(guess)
        check_room(factor.shape[1], len(guess))
        _, u, images, info = solve(factor, tn.to_rows(guess), targets)
        source = factor.adjoint, tn.from_rows(images, factor.spaces[0])
        return LocalSolution(self.s, (tn.with_rows(guess, u), v), (source, None), info)
