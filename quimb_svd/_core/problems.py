"""What a sweep solves: which environments to keep, and what to do with them on a site."""

from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np

from . import arpack, local
from . import linalg as la
from .chain import Chain
from .davidson import Effort, Info
from .environments import Projected
from .linalg import Array, Noise, Scaled

T = TypeVar("T")


class Layer(NamedTuple):
    """One cache of environments: an operator between two trains, given by their positions."""

    chain: Chain
    bra: int | None
    ket: int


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
    chain: Chain
    which: str
    arpack: bool = False

    def layers(self, mirrored: bool) -> tuple[Layer, ...]:
        raise NotImplementedError

    def dims(self, mirrored: bool) -> tuple[list[int], ...]:
        """The site sizes of each train."""
        chain = self.chain.facing(mirrored)
        return self.sides(chain.row_dims, chain.col_dims)

    def sides(self, rows: T, cols: T) -> tuple[T, ...]:
        """Of something for the rows and for the columns, what the trains need."""
        return (cols,)

    def solve(
        self, ops: list[Projected], guesses: list[Array], effort: Effort, noise: Noise
    ) -> Step:
        raise NotImplementedError

    def dense_size(self, k: int) -> int:
        """The local size up to which a dense solver is the quicker one."""
        return 24

    def importance(self, values: Scaled, delta: float) -> np.ndarray | None:
        """Weights for the vectors in a truncation by `delta`, or None if they are alike.

        An error in a vector adds to the residual in proportion to its value. Unweighed, the
        vectors of negligible values, which are mere noise, would fill the bonds.
        """
        sizes = abs(values.mantissas)
        if self.which != "LM" or sizes.min() >= 0.3 * sizes.max():
            return None
        return np.maximum(sizes / sizes.max(), min(1.0, 10 * delta))


class Singular(Problem):
    """Maximize trace(UᴴAV): ALS-SVD and MALS-SVD. The trains are U and V."""

    def layers(self, mirrored: bool) -> tuple[Layer, ...]:
        return (Layer(self.chain.facing(mirrored), 0, 1),)

    def sides(self, rows: T, cols: T) -> tuple[T, ...]:
        return rows, cols

    def solve(
        self, ops: list[Projected], guesses: list[Array], effort: Effort, noise: Noise
    ) -> Step:
        (op,), (_, guess) = ops, guesses
        found = arpack.largest_triplets(op, guess, noise) if self.arpack else None
        s, v, u, info = found or local.largest_triplets(op, guess, effort)
        return Step(Scaled(s, op.exponent), (u, v), ((op, v), (op.adjoint, u)), info)


@dataclass(frozen=True)
class Hermitian(Problem):
    """Extremize trace(VᴴHV). The one train is V."""

    norm: Scaled | None = field(default=None, compare=False)
    """The scale for residuals, where the values themselves may be small."""

    def layers(self, mirrored: bool) -> tuple[Layer, ...]:
        return (Layer(self.chain.facing(mirrored), 0, 0),)

    def solve(
        self, ops: list[Projected], guesses: list[Array], effort: Effort, noise: Noise
    ) -> Step:
        (op,), (guess,) = ops, guesses
        found = arpack.eigenpairs(op, guess, noise, self.which) if self.arpack else None
        scale = 0.0 if self.norm is None else float(self.norm.at(op.exponent)[0])
        w, v, _, info = found or local.eigenpairs(op, guess, effort, self.which, scale)
        return Step(Scaled(w, op.exponent), (v,), ((op, v),), info)


class Factored(Problem):
    """Extremize ‖AV‖: the eigenproblem of AᴴA, held as R factors. The one train is V."""

    def layers(self, mirrored: bool) -> tuple[Layer, ...]:
        return (Layer(self.chain.facing(mirrored), None, 0),)

    def solve(
        self, ops: list[Projected], guesses: list[Array], effort: Effort, noise: Noise
    ) -> Step:
        (op,), (guess,) = ops, guesses
        found = arpack.gram_triplets(op, guess, noise) if self.arpack else None
        s, v, u, info = found or local.factored_triplets(op, guess, effort, self.which)
        return Step(Scaled(s, op.exponent), (v,), ((op.adjoint, u),), info)

    def dense_size(self, k: int) -> int:
        return 64 if self.which == "SM" else 24

    def importance(self, values: Scaled, delta: float) -> None:
        """U = AV/s needs every vector in full."""


@dataclass(frozen=True, kw_only=True)
class Partners(Singular):
    """Fit U to a V whose singular values `s` are small. V only follows the block."""

    s: Scaled

    def layers(self, mirrored: bool) -> tuple[Layer, ...]:
        chain = self.chain.facing(mirrored)
        return Layer(chain, 0, 1), Layer(chain.adjoint, None, 0)

    def solve(
        self, ops: list[Projected], guesses: list[Array], effort: Effort, noise: Noise
    ) -> Step:
        (mixed, factor), (guess, v) = ops, guesses
        # The clips matter only while U's frames are so poor that the scales have parted.
        ratio = 2.0 ** np.clip(mixed.exponent - factor.exponent, -1000, 20)
        s = np.minimum(self.s.at(factor.exponent), 2.0**20)
        _, u, images, info = local.partners(factor, guess, effort, mixed(v) * float(ratio), s)
        return Step(self.s, (u, v), ((factor.adjoint, images), None), info)

    def dense_size(self, k: int) -> int:
        return 64


def merits(problem: Problem, *values: Scaled) -> list[np.ndarray]:
    """Scores, higher for better, of several sets of values in the same units."""
    return [local.merit(x, problem.which) for x in la.in_common_units(*values)]


def gain(problem: Problem, old: Scaled, new: Scaled) -> float:
    """How much better the `new` values are, relative to their size."""
    before, after = merits(problem, old, new)
    return float(after.sum() - before.sum()) / (float(abs(after).sum()) or 1.0)
