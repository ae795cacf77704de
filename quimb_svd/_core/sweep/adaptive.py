"""The default policy on each site: a few warm steps, a cutoff that follows them, and expansion."""

import math

from .. import tensors as tn
from ..networks import MPS, V_SIDE, EffectiveOperator, Operators, truncate_block
from ..tensors import Cut, Noise, Tensor
from ..tensors import linalg as la
from .expansion import Growth, diagonalize_left, expand, widen_to_span
from .problem import Expansion, LocalSolution, Problem
from .settings import Settings
from .state import State

PRUNED = 8
"""Growth falls as this power of the part of a bond that truncation has kept."""
BEST_REDUCTION = 0.03
"""A half sweep leaves about this part of the residual, however wide the bonds are."""
ALWAYS_ALLOWED = 32
"""In one half sweep, truncation may keep this bond, or else twice the largest bond so far."""
LEAST_STIFFNESS = 0.03
"""A lower number lets long Hamiltonians discard more, at the risk of extra sweeps."""


class AdaptivePolicy:
    """The choices of one half sweep that spend no more effort than its residual calls for."""

    def __init__(self, problem: Problem, old: State, settings: Settings, noise: Noise) -> None:
        self.problem, self.settings, self.noise = problem, settings, noise
        self.stiffness = 1.0
        self._old_bonds = [mps.bonds[::-1] for mps in old.vectors]
        dense = max(settings.solver.dense, problem.tuning.dense_size)
        self._options = settings.solver._replace(dense=dense, slack=settings.truncation.delta)

    def solve(self, operators: Operators, guesses: list[Tensor]) -> LocalSolution:
        """Solve the local problem. In the middle of the chain, also measure its stiffness."""
        problem, op = self.problem, operators["A"]
        local = problem.solve_local(operators, guesses, self._options, self.noise)
        if op.sites.start == (len(problem.mpo) - 1) // 2 and not problem.tuning.seeks_small_values:
            self.stiffness = _measure_stiffness(op, local, self.noise)
        return local

    def truncate(self, mps: MPS, side: int, local: LocalSolution, term: Expansion | None) -> Cut:
        """Truncate the block, and then expand the isometry that it leaves behind."""
        settings, rule, weights = self.settings, self.settings.truncation, None
        if settings.loosens_cutoff:
            noise_level = self.problem.tuning.noise_share * local.report.after / settings.stiffness
            delta = max(rule.delta, noise_level)
            weights = self.problem.weigh_vectors(local.values, delta)
            if term:  # No later step would mend an MPS that only follows the block.
                rule = rule._replace(delta=delta)
        if not term:
            return truncate_block(mps, rule, weights)

        # At a fine cutoff, the noise in k vectors would multiply the bonds by k in one half sweep.
        max_bond, so_far = rule.max_bond, max(settings.earlier_bond, *self._old_bonds[side])
        widest = max(ALWAYS_ALLOWED, 2 * len(mps.block), 2 * so_far)
        if widest < max_bond:
            rule = rule._replace(max_bond=widest, quick=True)
        cut = truncate_block(mps, rule, weights)
        cannot_expand = max_bond <= cut.bond < math.prod(mps.block.shape[1:3])
        cut = cut._replace(at_max_bond=cannot_expand or (cut.at_max_bond and widest >= max_bond))

        growth = self._choose_growth(mps, side, cut.bond, local.report.before)
        cut = expand(cut, term.operator, term.vectors, growth, self.noise, term.end)
        if term.must_span:
            cut = widen_to_span(cut, term.must_span)
        return diagonalize_left(cut, term.operator) if term.diagonalize else cut

    def _choose_growth(self, mps: MPS, side: int, bond: int, residual: float) -> Growth:
        """Decide how many directions to add to a bond that truncation has left at `bond`.

        A half sweep leaves about that part of the local `residual` which expansion leaves out. So
        a bond grows until that part is near the tolerance. The block index brings growth of its
        own, so k vectors need 1/k as much.
        """
        settings, old = self.settings, self._old_bonds[side][len(mps.left)]
        least, tol = settings.expansion, settings.solver.tol
        share = self.problem.tuning.growth[settings.sites - 1]
        most = least + int(share * old * min(1, bond / old) ** PRUNED / len(mps.block))
        room = max(settings.truncation.max_bond - bond, least if settings.overshoot else 0)
        left_out = self.problem.tuning.left_out * tol / (max(residual, tol) or 1.0)
        return Growth(least, min(most, room), max(BEST_REDUCTION, left_out))


def _measure_stiffness(op: EffectiveOperator, local: LocalSolution, noise: Noise) -> float:
    """Estimate the relative residual that an error of norm one in the block causes.

    It is small for a long Hamiltonian, where a local error changes little of the whole energy.
    """
    sector = op.on(local.blocks[V_SIDE])
    typical = sector.measure_typical(noise(1, sector.shape[1]))
    largest = la.norm(sector(tn.to_rows(local.blocks[V_SIDE])[:1]))
    return min(1.0, max(LEAST_STIFFNESS, 4 * abs(typical / largest - 1))) if largest else 1.0
