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
from .projected import Env, Projected


class Braket(NamedTuple):
    """An operator between two of a problem's trains, given by their positions."""

    mpo: MPO
    bra: int | None
    """None stands for all rows."""
    ket: int


class Environments(NamedTuple):
    """Two stacks for one `Braket`. Each begins with the edge of the chain."""

    braket: Braket
    left: list[Any]
    right: list[Any]

    @classmethod
    def of(cls, braket: Braket, frames: Sequence[Frames]) -> "Environments":
        """For trains whose blocks are on the last site."""
        left, right = ((ChargedEnv if braket.mpo.charges else Env).edge(braket.mpo) for _ in "lr")
        envs = cls(braket, [left], [right] * len(braket.mpo))
        for site in zip(*frames):
            envs = envs.shifted(site)
        return envs

    def projected(self, sites: int = 1) -> Projected:
        """The operator on the block's site, or on that and the next."""
        (mpo, bra, ket), n = self.braket, len(self.left) - 1
        window = slice(n, n + sites)
        kind: Any = ChargedProjected if mpo.charges else Projected
        if kind is Projected and bra == ket and LocalSum.pays(mpo, window):
            kind = LocalSum
        return kind(mpo, window, self.left[-1], self.right[-sites])

    def shifted(self, frames: Sequence[Array]) -> "Environments":
        """After each block has moved right, and left its frame behind."""
        mpo, bra, ket = self.braket
        n = len(self.left) - 1
        env = self.left[-1].grown(mpo, n, None if bra is None else frames[bra], frames[ket])
        return Environments(self.braket, [*self.left, env], self.right[:-1])

    def mirror(self) -> "Environments":
        return Environments(self.braket._replace(mpo=self.braket.mpo.mirror), self.right, self.left)
