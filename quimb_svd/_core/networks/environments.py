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


class Sandwich(NamedTuple):
    """An operator between two of a problem's MPSs, given by their positions."""

    mpo: MPO
    bra: int | None
    """None stands for all rows."""
    ket: int
    beside: MPO | None = None
    """With no `bra`: vectors, as columns, that the coordinates of the images must hold too."""


class Environments(NamedTuple):
    """Two stacks for one `Sandwich`. Each begins with the edge of the chain."""

    sandwich: Sandwich
    left: list[Env]
    right: list[Env]
    left_beside: Sequence[Env] = ()
    right_beside: Sequence[Env] = ()
    """The vectors `beside`, in the coordinates of those environments' rows."""

    @classmethod
    def of(cls, sandwich: Sandwich, isometries: Sequence[Isometries]) -> "Environments":
        """For MPSs whose blocks are on the last site."""
        mpo, count = sandwich.mpo, len(sandwich.mpo)
        left, right = make_edges(mpo, [x[0] for x in isometries if x])
        beside = [] if sandwich.beside is None else [Env.edge(sandwich.beside)]
        envs = cls(sandwich, [left], [right] * count, beside, beside * count)
        for site in zip(*isometries):
            envs = envs.shift(site)
        return envs

    def effective(self, sites: int = 1) -> EffectiveOperator:
        """The operator on the block's site, or on that and the next."""
        (mpo, bra, ket, _), n = self.sandwich, len(self.left) - 1
        window = slice(n, n + sites)
        return EffectiveOperator(mpo, window, self.left[-1], self.right[-sites], bra == ket)

    def effective_beside(self, sites: int = 1) -> EffectiveOperator:
        """The vectors `beside`, as a map into the coordinates of that operator's images."""
        n, vectors = len(self.left) - 1, self.sandwich.beside
        assert vectors is not None
        left, right = self.left_beside[-1], self.right_beside[-sites]
        return EffectiveOperator(vectors, slice(n, n + sites), left, right)

    def shift(self, isometries: Sequence[Tensor]) -> "Environments":
        """After each block has moved right, and left its isometry behind."""
        (mpo, bra, ket, beside), n, env = self.sandwich, len(self.left) - 1, self.left[-1]
        if beside is None:
            env = env.grow(mpo, n, None if bra is None else isometries[bra], isometries[ket])
            return Environments(self.sandwich, [*self.left, env], self.right[:-1])
        applied, old = env.extend_ket(mpo, n, isometries[ket]), self.left_beside[-1]
        reached = absorb(old.tensor, beside.cores[n]).reshape(*applied.shape[:2], -1)
        columns = tn.sort_by_charge(reached, tn.axes_of(applied)[:2])
        basis = tn.find_leading_basis(
            tn.normalize_columns(tn.stack_columns([applied, columns], 2)), EXACT
        ).basis
        moved = tn.project(basis, reached)
        moved = old.rescale(moved.reshape(len(moved), beside.cores[n].shape[3], -1))
        return Environments(
            self.sandwich,
            [*self.left, env.rescale(tn.project(basis, applied))],
            self.right[:-1],
            [*self.left_beside, moved],
            self.right_beside[:-1],
        )

    def mirror(self) -> "Environments":
        mpo, bra, ket, beside = self.sandwich
        sandwich = Sandwich(mpo.mirror, bra, ket, beside and beside.mirror)
        return Environments(sandwich, self.right, self.left, self.right_beside, self.left_beside)


def make_edges(mpo: MPO, tensors: Sequence[Tensor]) -> list[Env]:
    """The environments at both ends of the chain, for vectors that are made of such tensors."""
    ends = tn.match_kinds(Env.edge(mpo).tensor, Env.edge(mpo.mirror).tensor, *tensors)
    return [Env(end) for end in ends[:2]]


def operators(envs: Sequence[Environments], sites: int = 1) -> list[EffectiveOperator]:
    """Each effective operator, followed by its vectors `beside` if it has any."""
    ops = []
    for cache in envs:
        ops.append(cache.effective(sites))
        if cache.sandwich.beside is not None:
            ops.append(cache.effective_beside(sites))
    return ops
