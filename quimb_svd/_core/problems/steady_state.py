"""Sweeps for steady states: the null vectors of A, where those of Aᴴ are simple and known.

A is projected with the same isometries on both sides, which always hold the left null vectors. So
every local problem has as many exact ones, and conserves probability as A does.
"""

from dataclasses import dataclass

import numpy as np

from .. import tensors as tn
from ..krylov import Effort, null_vectors
from ..networks import MPO, MPS, Braket, EffectiveOperator
from ..sweep import AdaptiveUpdate, Problem, Step, holding
from ..tensors import Cut, Noise, Scaled, Tensor
from ..tensors import linalg as la


@dataclass(frozen=True, kw_only=True)
class Galerkin(Problem):
    """Solve A V = 0. The one MPS is V, and each value is the local residual."""

    left: MPO
    """The left null vectors, as rows."""

    def brakets(self, mirrored: bool) -> tuple[Braket, ...]:
        mpo, left = self.mpo.oriented(mirrored), self.left.oriented(mirrored)
        return Braket(mpo, 0, 0), Braket(left, None, 0)

    def solve(
        self, ops: list[EffectiveOperator], guesses: list[Tensor], effort: Effort, noise: Noise
    ) -> Step:
        assert self.norm
        (op, overlap), effort = ops, effort._replace(scale=float(self.norm.at(ops[0].exponent)[0]))
        left = la.orthonormal(overlap.images().conj()).T
        v, info = null_vectors(op, tn.to_rows(guesses[0]), left, effort)
        v = tn.with_rows(guesses[0], v)
        value = Scaled(np.full(len(v), info.before * effort.scale), op.exponent)
        return Step(value, (v,), ((op, v), (overlap, v)), info)


class GalerkinUpdate(AdaptiveUpdate):
    def truncate(self, mps: MPS, step: Step, side: int) -> Cut:
        cut, source = super().truncate(mps, step, side), step.sources[1]
        assert source
        return holding(cut, source[0])
