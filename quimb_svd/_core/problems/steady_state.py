"""Sweeps for steady states: the null vectors of A, where those of Aᴴ are simple and known.

A is projected with the same isometries on both sides, which always hold the left null vectors. So
every local problem has as many exact ones, and conserves probability as A does.
"""

from dataclasses import dataclass

import numpy as np

from .. import tensors as tn
from ..krylov import SolverOptions, find_null_vectors
from ..networks import MPO, MPS, EffectiveOperator, Sandwich
from ..sweep import AdaptivePolicy, LocalSolution, Problem, widen_to_span
from ..tensors import Cut, Noise, Scaled, Tensor
from ..tensors import linalg as la


@dataclass(frozen=True, kw_only=True)
class SteadyState(Problem):
    """Solve A V = 0. The one MPS is V, and each value is the local residual."""

    left: MPO
    """The left null vectors, as rows."""

    def sandwiches(self, mirrored: bool) -> tuple[Sandwich, ...]:
        mpo, left = self.mpo.orient(mirrored), self.left.orient(mirrored)
        return Sandwich(mpo, 0, 0), Sandwich(left, None, 0)

    def solve(
        self,
        ops: list[EffectiveOperator],
        guesses: list[Tensor],
        effort: SolverOptions,
        noise: Noise,
    ) -> LocalSolution:
        assert self.norm
        (op, overlap), effort = ops, effort._replace(scale=float(self.norm.at(ops[0].exponent)[0]))
        left = la.orthonormalize(overlap.transpose_matrix().conj()).T
        v, info = find_null_vectors(op, tn.to_rows(guesses[0]), left, effort)
        v = tn.with_rows(guesses[0], v)
        value = Scaled(np.full(len(v), info.before * effort.scale), op.exponent)
        return LocalSolution(value, (v,), ((op, v), (overlap, v)), info)


class GalerkinUpdate(AdaptivePolicy):
    def truncate(self, mps: MPS, step: LocalSolution, side: int) -> Cut:
        cut, source = super().truncate(mps, step, side), step.sources[1]
        assert source
        return widen_to_span(cut, source[0])
