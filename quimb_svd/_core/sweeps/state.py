"""What one half sweep hands to the next."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ..arrays import Array, Noise, Scaled
from ..arrays import linalg as la
from ..local import Effort
from ..networks import BlockTT, Environments, Frames, operators, union
from .problems import Problem

LARGEST_DENSE = 1500
"""The local size up to which an exact solve is affordable. It costs the cube."""


class State(NamedTuple):
    """Solved trains and their environments, on the chain or on its mirror image."""

    trains: tuple[BlockTT, ...]
    values: Scaled
    mirrored: bool
    envs: tuple[Environments, ...]

    @classmethod
    def within(
        cls,
        problem: Problem,
        frames: Sequence[Frames],
        mirror: bool,
        k: int,
        noise: Noise,
        guesses: list[Array] | None = None,
    ) -> "State":
        """The best k vectors within frames for all sites but the last."""
        dims = problem.dims(mirror)
        if not all(roomy := problem.have_room(frames, mirror, k)):
            spares, blocks = problem.random_frames(mirror, k, noise), bool(problem.mpo.charges)
            frames = [
                x if ok else union(x, y, blocks=blocks) for x, y, ok in zip(frames, spares, roomy)
            ]
        if problem.held:
            ours = frames[-1]
            wider = union(ours, problem.held[mirror], blocks=bool(problem.mpo.charges))
            if any(x.shape != y.shape for x, y in zip(wider, ours)):
                frames = [*frames[:-1], wider]
        envs = tuple(Environments.of(x, frames) for x in problem.brakets(mirror))
        shapes = [(k, f[-1].shape[2] if f else 1, d[-1], 1) for f, d in zip(frames, dims)]
        guesses = [
            noise(*shape).reshape(k, -1)
            if guess is None or guess.shape[1] != math.prod(shape[1:])
            else guess
            for shape, guess in zip(shapes, guesses or [None, None])
        ]
        exact = Effort(30 * la.eps(guesses[0]), dense=LARGEST_DENSE)
        step = problem.solve(operators(envs), guesses, exact, noise)
        trains = (BlockTT(f, x.reshape(s), []) for f, x, s in zip(frames, step.blocks, shapes))
        return cls(tuple(trains), step.values, mirror, envs)

    @property
    def k(self) -> int:
        return len(self.values.mantissas)

    def first(self, k: int) -> "State":
        """The same frames around only the best k vectors."""
        trains = tuple(train.first(k) for train in self.trains)
        return self._replace(trains=trains, values=self.values.first(k))

    @property
    def frames(self) -> tuple[Frames, ...]:
        return tuple(train.left for train in self.trains)

    @property
    def charged(self) -> bool:
        return self.envs[0].braket.mpo.charges is not None

    @property
    def max_bond(self) -> int:
        return max(bond for train in self.trains for bond in [1, *train.bonds])

    @property
    def upright(self) -> tuple[BlockTT, ...]:
        """The trains in the order of the operator's sites."""
        return tuple(train.facing(self.mirrored) for train in self.trains)
