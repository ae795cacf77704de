"""What one half sweep hands to the next."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import tensors as tn
from ..krylov import SolverOptions
from ..networks import MPS, Environments, Isometries, operators, unite
from ..tensors import Noise, Scaled
from ..tensors import linalg as la
from .problems import Problem

LARGEST_DENSE = 1500
"""The local size up to which an exact solve is affordable. It costs the cube."""


class State(NamedTuple):
    """Solved MPSs and their environments, on the chain or on its mirror image."""

    vectors: tuple[MPS, ...]
    values: Scaled
    mirrored: bool
    envs: tuple[Environments, ...]

    @classmethod
    def within(
        cls,
        problem: Problem,
        isometries: Sequence[Isometries],
        mirror: bool,
        k: int,
        noise: Noise,
        guesses: Sequence[MPS | None] | None = None,
    ) -> "State":
        """The best k vectors within isometries for all sites but the last.

        It begins with any `guesses` that lie on those very isometries.
        """
        sectors = problem.sectors(mirror)
        if not all(roomy := problem.have_room(isometries, mirror, k)):
            spares = problem.random_isometries(mirror, k, noise)
            isometries = [x if ok else unite(x, y) for x, y, ok in zip(isometries, spares, roomy)]
        if problem.held:
            ours = isometries[-1]
            wider = unite(ours, problem.held[1 if mirror else 0])
            if any(x.shape != y.shape for x, y in zip(wider, ours)):
                isometries = [*isometries[:-1], wider]
        envs = tuple(Environments.of(x, isometries) for x in problem.sandwiches(mirror))
        ops = operators(envs)
        blocks = []
        spaces = problem.sides(*ops[0].within(sectors[-1].totals).spaces)
        for left, space, guess in zip(isometries, spaces, guesses or [None, None]):
            fits = guess is not None and guess.left is left
            blocks.append(
                guess.block
                if guess and fits
                else tn.from_rows(noise(k, tn.dimension(space)), space)
            )
        exact = SolverOptions(la.rounding(noise.example), dense=LARGEST_DENSE)
        step = problem.solve(ops, blocks, exact, noise)
        vectors = (MPS(left, block, []) for left, block in zip(isometries, step.blocks))
        return cls(tuple(vectors), step.values, mirror, envs)

    @property
    def k(self) -> int:
        return len(self.values.mantissas)

    def first(self, k: int) -> "State":
        """The same isometries around only the best k vectors."""
        vectors = tuple(mps.first(k) for mps in self.vectors)
        return self._replace(vectors=vectors, values=self.values.first(k))

    def chosen(self, numbers: np.ndarray) -> "State":
        """The same isometries around some of the vectors."""
        vectors = tuple(mps._replace(block=mps.block[numbers.tolist()]) for mps in self.vectors)
        values = self.values._replace(mantissas=self.values.mantissas[numbers])
        return self._replace(vectors=vectors, values=values)

    @property
    def isometries(self) -> tuple[Isometries, ...]:
        return tuple(mps.left for mps in self.vectors)

    @property
    def max_bond(self) -> int:
        return max(bond for mps in self.vectors for bond in [1, *mps.bonds])

    @property
    def upright(self) -> tuple[MPS, ...]:
        """The MPSs in the order of the operator's sites."""
        return tuple(mps.orient(self.mirrored) for mps in self.vectors)
