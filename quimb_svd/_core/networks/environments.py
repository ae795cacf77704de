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
from typing import NamedTuple

from .. import tensors as tn
from ..tensors import EXACT, Tensor
from .effective import EffectiveOperator, Env, absorb
from .mpo import MPO
from .mps import Isometries


class Braket(NamedTuple):
    """An operator between two of a problem's MPSs, given by their positions."""

    mpo: MPO
    bra: int | None
    """None stands for all rows."""
    ket: int
    beside: MPO | None = None
    """With no `bra`: vectors, as columns, that the coordinates of the images must hold too."""


class Environments(NamedTuple):
    """Two stacks for one `Braket`. Each begins with the edge of the chain."""

    braket: Braket
    left: list[Env]
    right: list[Env]
    left_beside: Sequence[Env] = ()
    right_beside: Sequence[Env] = ()
    """The vectors `beside`, in the coordinates of those environments' rows."""

    @classmethod
    def of(cls, braket: Braket, isometries: Sequence[Isometries]) -> "Environments":
        """For MPSs whose blocks are on the last site."""
        mpo, count = braket.mpo, len(braket.mpo)
        left, right = edges(mpo, [x[0] for x in isometries if x])
        beside = [] if braket.beside is None else [Env.edge(braket.beside)]
        envs = cls(braket, [left], [right] * count, beside, beside * count)
        for site in zip(*isometries):
            envs = envs.shifted(site)
        return envs

    def effective(self, sites: int = 1) -> EffectiveOperator:
        """The operator on the block's site, or on that and the next."""
        (mpo, bra, ket, _), n = self.braket, len(self.left) - 1
        window = slice(n, n + sites)
        return EffectiveOperator(mpo, window, self.left[-1], self.right[-sites], bra == ket)

    def effective_beside(self, sites: int = 1) -> EffectiveOperator:
        """The vectors `beside`, as a map into the coordinates of that operator's images."""
        n, vectors = len(self.left) - 1, self.braket.beside
        assert vectors is not None
        left, right = self.left_beside[-1], self.right_beside[-sites]
        return EffectiveOperator(vectors, slice(n, n + sites), left, right)

    def shifted(self, isometries: Sequence[Tensor]) -> "Environments":
        """After each block has moved right, and left its isometry behind."""
        (mpo, bra, ket, beside), n, env = self.braket, len(self.left) - 1, self.left[-1]
        if beside is None:
            env = env.grown(mpo, n, None if bra is None else isometries[bra], isometries[ket])
            return Environments(self.braket, [*self.left, env], self.right[:-1])
        image, old = env.image(mpo, n, isometries[ket]), self.left_beside[-1]
        reached = absorb(old.tensor, beside.cores[n]).reshape(*image.shape[:2], -1)
        columns = tn.sorted_by_charge(reached, tn.axes_of(image)[:2])
        basis = tn.leading(tn.unit_columns(tn.side_by_side([image, columns], 2)), EXACT).basis
        moved = tn.project(basis, reached)
        moved = old.followed_by(moved.reshape(len(moved), beside.cores[n].shape[3], -1))
        return Environments(
            self.braket,
            [*self.left, env.followed_by(tn.project(basis, image))],
            self.right[:-1],
            [*self.left_beside, moved],
            self.right_beside[:-1],
        )

    def mirror(self) -> "Environments":
        mpo, bra, ket, beside = self.braket
        braket = Braket(mpo.mirror, bra, ket, beside and beside.mirror)
        return Environments(braket, self.right, self.left, self.right_beside, self.left_beside)


def edges(mpo: MPO, tensors: Sequence[Tensor]) -> list[Env]:
    """The environments at both ends of the chain, for vectors that are made of such tensors."""
    ends = tn.alike(Env.edge(mpo).tensor, Env.edge(mpo.mirror).tensor, *tensors)
    return [Env(end) for end in ends[:2]]


def operators(envs: Sequence[Environments], sites: int = 1) -> list[EffectiveOperator]:
    """Each effective operator, followed by its vectors `beside` if it has any."""
    ops = []
    for cache in envs:
        ops.append(cache.effective(sites))
        if cache.braket.beside is not None:
            ops.append(cache.effective_beside(sites))
    return ops
