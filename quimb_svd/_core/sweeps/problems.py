"""What a sweep solves: which environments to keep, and what to do with them on a site."""

from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np

from ..arrays import Array, Noise, Scaled, in_common_units
from ..arrays import linalg as la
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
from ..networks import MPO, Braket, Complement, Projected, Restricted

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
    solver: LocalSolver
    norm: Scaled | None = field(default=None, compare=False)
    """The scale for residuals, where the values themselves may be small."""
    excluded: tuple[MPO, ...] = ()
    """V is kept orthogonal to the rows of these."""

    def brakets(self, mirrored: bool) -> tuple[Braket, ...]:
        """What to cache."""
        V = len(self.sides(0, 0)) - 1
        overlaps = (Braket(rows.facing(mirrored), None, V) for rows in self.excluded)
        return *self._brakets(self.mpo.facing(mirrored)), *overlaps

    def _brakets(self, mpo: MPO) -> tuple[Braket, ...]:
        raise NotImplementedError

    def solve(
        self, ops: list[Projected], guesses: list[Array], effort: Effort, noise: Noise
    ) -> Step:
        """Solve the local problem, given one projected operator for each of the `brakets`."""
        raise NotImplementedError

    def _solved(
        self, ops: list[Projected], guess: Array, effort: Effort, noise: Noise
    ) -> LocalSolution:
        """What the local solver makes of the first operator, away from the excluded vectors."""
        op, *overlaps = ops
        free = (
            Complement(overlaps, effort.slack or 30 * la.eps(guess), len(guess))
            if overlaps
            else None
        )
        if not (free and free.count):
            return self.solver(op, guess, self.which, effort, noise)
        restricted = Restricted(op, free if isinstance(self, Hermitian) else None, free)
        found = self.solver(restricted, free.pack(guess), self.which, effort, noise)
        return found._replace(vectors=free.unpack(found.vectors))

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

    def _brakets(self, mpo: MPO) -> tuple[Braket, ...]:
        return (Braket(mpo, 0, 1),)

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

    solver: LocalSolver = eigenpairs

    def _brakets(self, mpo: MPO) -> tuple[Braket, ...]:
        return (Braket(mpo, 0, 0),)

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

    def _brakets(self, mpo: MPO) -> tuple[Braket, ...]:
        return (Braket(mpo, None, 0),)

    def solve(
        self, ops: list[Projected], guesses: list[Array], effort: Effort, noise: Noise
    ) -> Step:
        op, (s, v, u, info) = ops[0], self._solved(ops, guesses[0], effort, noise)
        return Step(Scaled(s, op.exponent), (v,), ((op.adjoint, u),), info)


@dataclass(frozen=True, kw_only=True)
class Partners(Singular):
    """Fit U to a V whose singular values `s` are small. V only follows the block."""

    s: Scaled

    def _brakets(self, mpo: MPO) -> tuple[Braket, ...]:
        return Braket(mpo, 0, 1), Braket(mpo.adjoint, None, 0)

    def solve(
        self, ops: list[Projected], guesses: list[Array], effort: Effort, noise: Noise
    ) -> Step:
        (mixed, factor), (guess, v) = ops, guesses
        # The clips matter only while U's frames are so poor that the scales have parted.
        ratio = 2.0 ** np.clip(mixed.exponent - factor.exponent, -1000, 20)
        s = np.minimum(self.s.at(factor.exponent), 2.0**20)
        _, u, images, info = partners(factor, guess, effort, mixed(v) * float(ratio), s)
        return Step(self.s, (u, v), ((factor.adjoint, images), None), info)
