"""The environment caches.

::

     bra   >──>──>─     ─<──<
           │  │  │   │   │  │        left[-1] holds all that is left of the block,
     mpo   W──W──W───W───W──W        and right[-1] all that is right of it
           │  │  │   │   │  │
     ket   >──>──>───■───<──<

A shift of the block pushes one environment on the left and pops one on the right. So a step costs
the same on a chain of any length, and the way back finds its environments waiting.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from ..arrays import Array
from .charged import ChargedEnv
from .charged_projected import ChargedProjected
from .frames import Frames
from .local_sum import LocalSum
from .mpo import MPO
from .projected import Env, Projected, absorb


class Braket(NamedTuple):
    """An operator between two of a problem's trains, given by their positions."""

    mpo: MPO
    bra: int | None
    """None stands for all rows."""
    ket: int
    beside: MPO | None = None
    """With no `bra`: vectors, as columns, that the coordinates of the images must hold too."""


class Environments(NamedTuple):
    """Two stacks for one `Braket`. Each begins with the edge of the chain."""

    braket: Braket
    left: list[Any]
    right: list[Any]
    left_beside: Sequence[Env] = ()
    right_beside: Sequence[Env] = ()
    """The vectors `beside`, in the coordinates of those environments' rows."""

    @classmethod
    def of(cls, braket: Braket, frames: Sequence[Frames]) -> "Environments":
        """For trains whose blocks are on the last site."""
        left, right = ((ChargedEnv if braket.mpo.charges else Env).edge(braket.mpo) for _ in "lr")
        edges = [] if braket.beside is None else [Env.edge(braket.beside)]
        envs = cls(braket, [left], [right] * len(braket.mpo), edges, edges * len(braket.mpo))
        for site in zip(*frames):
            envs = envs.shifted(site)
        return envs

    def projected(self, sites: int = 1) -> Projected:
        """The operator on the block's site, or on that and the next."""
        (mpo, bra, ket, _), n = self.braket, len(self.left) - 1
        window = slice(n, n + sites)
        kind: Any = ChargedProjected if mpo.charges else Projected
        if kind is Projected and bra == ket and LocalSum.pays(mpo, window):
            kind = LocalSum
        return kind(mpo, window, self.left[-1], self.right[-sites])

    def projected_beside(self, sites: int = 1) -> Projected:
        """The vectors `beside`, as a map into the coordinates of that operator's images."""
        n, vectors = len(self.left) - 1, self.braket.beside
        assert vectors is not None
        left, right = self.left_beside[-1], self.right_beside[-sites]
        return Projected(vectors, slice(n, n + sites), left, right)

    def shifted(self, frames: Sequence[Array]) -> "Environments":
        """After each block has moved right, and left its frame behind."""
        (mpo, bra, ket, beside), n = self.braket, len(self.left) - 1
        if beside is None:
            env = self.left[-1].grown(mpo, n, None if bra is None else frames[bra], frames[ket])
            return Environments(self.braket, [*self.left, env], self.right[:-1])
        old = self.left_beside[-1]
        reached = absorb(old.array, beside.cores[n])
        env, moved = self.left[-1].grown_beside(
            mpo, n, frames[ket], reached.reshape(len(reached), -1)
        )
        lefts = [*self.left_beside, old.followed_by(moved, reached.shape[1])]
        return Environments(
            self.braket, [*self.left, env], self.right[:-1], lefts, self.right_beside[:-1]
        )

    def mirror(self) -> "Environments":
        mpo, bra, ket, beside = self.braket
        braket = Braket(mpo.mirror, bra, ket, beside and beside.mirror)
        return Environments(braket, self.right, self.left, self.right_beside, self.left_beside)


def operators(envs: Sequence[Environments], sites: int = 1) -> list[Projected]:
    """Each projected operator, followed by its vectors `beside` if it has any."""
    ops = []
    for cache in envs:
        ops.append(cache.projected(sites))
        if cache.braket.beside is not None:
            ops.append(cache.projected_beside(sites))
    return ops
