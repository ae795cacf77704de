"""The environments of ⟨bra|operator|ket⟩, which are cached along the chain.

::

     bra   >──>──>─     ─<──<
           │  │  │   │   │  │        left[-1] holds all that is left of the block,
     mpo   W──W──W───W───W──W        and right[-1] all that is right of it
           │  │  │   │   │  │
     ket   >──>──>───■───<──<

A shift of the block pushes one environment on the left and pops one on the right. So a step costs
the same on a chain of any length, and the way back finds its environments waiting.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from .. import tensors as tn
from ..tensors import EXACT, Tensor
from .effective import EffectiveOperator, Env, absorb
from .mpo import MPO
from .mps import MPS, Isometries

U_SIDE, V_SIDE = 0, -1
"""These are the places of U and V among the MPSs of a problem. One that has a single MPS has V."""
LEFT_DEFLATION = "left deflation"
"""This names the local operator that holds the `left_deflation` vectors of a sandwich."""

Operators = Mapping[str, EffectiveOperator]
"""These are the effective operators of a problem on the block's sites, by name."""


class Sandwich(NamedTuple):
    """The network ⟨bra|mpo|ket⟩, in which the bra and the ket are `U_SIDE` or `V_SIDE`.

    With None for the bra, no row of A·V is projected away. The environments then hold its R
    factors, which have the singular values of A on V's isometries without squaring them.
    """

    mpo: MPO
    bra: int | None
    ket: int
    left_deflation: MPO | None = None
    """With no bra, these columns are factored together with A·V, so that they can be projected
    out of it."""

    def mirror(self) -> "Sandwich":
        mpo, bra, ket, deflation = self
        return Sandwich(mpo.mirror, bra, ket, deflation and deflation.mirror)

    def orient(self, mirrored: bool) -> "Sandwich":
        return self.mirror() if mirrored else self


class Environments(NamedTuple):
    """The two stacks of environments of one sandwich. Each begins with an edge of the chain."""

    sandwich: Sandwich
    left: list[Env]
    right: list[Env]
    deflation_left: Sequence[Env] = ()
    deflation_right: Sequence[Env] = ()
    """These two hold any left deflation vectors, in the coordinates of the R factors' rows."""

    @classmethod
    def build(cls, sandwich: Sandwich, isometries: Sequence[Isometries]) -> "Environments":
        """Contract the environments of MPSs whose blocks are on the last site."""
        mpo, _, _, deflation = sandwich
        left, right = make_edges(mpo, [x[0] for x in isometries if x])
        edges = [] if deflation is None else [Env.edge(deflation)]
        envs = cls(sandwich, [left], [right] * len(mpo), edges, edges * len(mpo))
        for site in zip(*isometries):
            envs = envs.shift(site)
        return envs

    def form_operator(self, sites: int = 1) -> EffectiveOperator:
        """Return the effective operator on the block's site, or on that and the next."""
        (mpo, bra, ket, _), n = self.sandwich, len(self.left) - 1
        window = slice(n, n + sites)
        return EffectiveOperator(mpo, window, self.left[-1], self.right[-sites], bra == ket)

    def form_deflation(self, sites: int = 1) -> EffectiveOperator:
        """Return the left deflation vectors, as columns in the row space of that operator."""
        n, vectors = len(self.left) - 1, self.sandwich.left_deflation
        assert vectors is not None
        left, right = self.deflation_left[-1], self.deflation_right[-sites]
        return EffectiveOperator(vectors, slice(n, n + sites), left, right)

    def shift(self, isometries: Sequence[Tensor]) -> "Environments":
        """Take in the isometry that each MPS has left behind on moving its block to the right."""
        (mpo, bra, ket, deflation), n, env = self.sandwich, len(self.left) - 1, self.left[-1]
        if deflation is None:
            env = env.grow(mpo, n, None if bra is None else isometries[bra], isometries[ket])
            return Environments(self.sandwich, [*self.left, env], self.right[:-1])
        applied, old = env.extend_ket(mpo, n, isometries[ket]), self.deflation_left[-1]
        reached = absorb(old.tensor, deflation.cores[n]).reshape(*applied.shape[:2], -1)
        columns = tn.sort_by_charge(reached, tn.axes_of(applied)[:2])
        both = tn.normalize_columns(tn.stack_columns([applied, columns], 2))
        basis = tn.find_leading_basis(both, EXACT).basis
        moved = tn.project(basis, reached)
        moved = old.rescale(moved.reshape(len(moved), deflation.cores[n].shape[3], -1))
        return Environments(
            self.sandwich,
            [*self.left, env.rescale(tn.project(basis, applied))],
            self.right[:-1],
            [*self.deflation_left, moved],
            self.deflation_right[:-1],
        )

    def mirror(self) -> "Environments":
        stacks = self.right, self.left, self.deflation_right, self.deflation_left
        return Environments(self.sandwich.mirror(), *stacks)


def make_edges(mpo: MPO, tensors: Sequence[Tensor]) -> list[Env]:
    """Return the environments at both ends of the chain, with charges if the `tensors` have any."""
    ends = tn.match_kinds(Env.edge(mpo).tensor, Env.edge(mpo.mirror).tensor, *tensors)
    return [Env(end) for end in ends[:2]]


def form_operators(envs: Mapping[str, Environments], sites: int = 1) -> Operators:
    """Return the effective operator of each sandwich, under the same name."""
    operators = {}
    for name, cache in envs.items():
        operators[name] = cache.form_operator(sites)
        if cache.sandwich.left_deflation is not None:
            operators[LEFT_DEFLATION] = cache.form_deflation(sites)
    return operators


def build_operator(mpo: MPO, bra: MPS | None, ket: MPS) -> EffectiveOperator:
    """Project an operator on the isometries of MPSs whose blocks are last. The bra may be None."""
    side = None if bra is None else V_SIDE if bra is ket else U_SIDE
    sandwich = Sandwich(mpo, side, V_SIDE).orient(ket.mirrored)
    return Environments.build(sandwich, [(bra or ket).left, ket.left]).form_operator()
