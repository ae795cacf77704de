"""Sweeps for a steady state: the null vector of A, where that of Aᴴ is simple and known.

A is projected with the same isometries on both sides, which always hold the left null vector. So
every local problem has an exact null vector, and conserves probability as A does.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import tensors as tn
from ..local import Effort, null_vector, relaxed
from ..networks import MPO, MPS, Braket, EffectiveOperator
from ..tensors import Cut, Noise, Scaled, Tensor
from ..tensors import linalg as la
from .adaptive import AdaptiveUpdate
from .expansion import holding
from .problems import Problem, Step


@dataclass(frozen=True, kw_only=True)
class Galerkin(Problem):
    """Solve A v = 0. The one MPS is v, and its value is the local residual."""

    left: MPO
    """The left null vector, as a row."""
    damping: Any = 0.0
    """If not zero, each site only relaxes, for a time of one over this times the norm."""

    def brakets(self, mirrored: bool) -> tuple[Braket, ...]:
        mpo, left = self.mpo.oriented(mirrored), self.left.oriented(mirrored)
        return Braket(mpo, 0, 0), Braket(left, None, 0)

    def solve(
        self, ops: list[EffectiveOperator], guesses: list[Tensor], effort: Effort, noise: Noise
    ) -> Step:
        assert self.norm
        (op, overlap), effort = ops, effort._replace(scale=float(self.norm.at(ops[0].exponent)[0]))
        guess = tn.to_rows(guesses[0])
        if self.damping:
            v, info = relaxed(op, guess, self.damping, effort)
        else:
            v, info = null_vector(op, guess, la.unit_rows(la.dag(overlap.images())), effort)
        v = tn.with_rows(guesses[0], v)
        value = Scaled(np.array([info.before * effort.scale]), op.exponent)
        return Step(value, (v,), ((op, v), (overlap, v)), info)


class GalerkinUpdate(AdaptiveUpdate):
    def truncate(self, mps: MPS, step: Step, side: int) -> Cut:
        cut, source = super().truncate(mps, step, side), step.sources[1]
        assert source
        return holding(cut, source[0])
