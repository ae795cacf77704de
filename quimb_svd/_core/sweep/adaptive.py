"""The tuned update: a few warm steps, a cutoff that follows the residual, and expansion."""

import math
import statistics
from typing import NamedTuple

import numpy as np

from ..krylov import SolverOptions, SolverReport
from ..networks import MPS, EffectiveOperator, truncate_block
from ..tensors import Cut, Noise, Scaled, Tensor, Truncation
from .change import Change
from .driver import Report, half_sweep
from .expansion import Growth, diagonalize_left, expand, widen_to_span
from .problems import Hermitian, LocalSolution, NormalEquations, Problem
from .state import State

FOLLOW, FOLLOW_LOCAL = 0.7, 0.07
"""The fraction of the local residual below which detail is noise, and is cut. A higher one gives
smaller bonds and more sweeps. The second is for sums of local terms, where the bonds limit what a
half sweep gains."""
ALWAYS_DENSE = {"LM": 24, "SA": 24, "LA": 24, "SM": 64}
"""The local size up to which a dense solver is quicker than iterating."""
GROWTH, GROWTH_LOCAL = 0.5, 2.0
"""The most that expansion adds, as a part of the bond. The second is for sums of local terms. More
gives fewer and dearer sweeps. The block index brings growth of its own, so k divides it."""
PRUNED = 8
"""Growth falls as this power of the part of a bond that truncation has kept."""
BEST_GAIN = 0.03
"""A half sweep leaves about this part of the residual, however wide the bonds."""
LEFT_OUT = 1.5
"""In units of the local tolerance, the residual that expansion leaves out of reach."""
ALIKE, DECAYING = 0.3, 0.03
"""Values within the first ratio weigh the same in a truncation. A spectrum counts as decaying if
its rms is below the second part of its largest value."""
LEAST_STIFFNESS = 0.03
"""A lower one lets long Hamiltonians discard more, at the risk of extra sweeps."""


class Settings(NamedTuple):
    """For one half sweep."""

    sites: int
    truncation: Truncation
    effort: SolverOptions
    expansion: int
    """Directions to add to each bond."""
    follow: bool = False
    """Whether to cut more than `truncation` does while the local residuals are large."""
    stiffness: float = 1.0
    """The relative residual that a unit error in the vectors causes, roughly."""
    overshoot: bool = False
    """Whether expansion may exceed the cap. Otherwise a full bond can take in nothing new."""
    earlier_bond: int = 0
    """The largest bond after the last half sweep that ran the same way. With the block at that
    end, k vectors may need k times the bond that they do at the other."""


class AdaptivePolicy:
    """One half sweep. Its report has all that it learns about the problem."""

    def __init__(self, problem: Problem, settings: Settings, noise: Noise) -> None:
        self.problem, self.settings, self.noise = problem, settings, noise
        self._local = problem.seeks_energies
        self._follow = FOLLOW_LOCAL if self._local else FOLLOW
        self._most_growth = GROWTH_LOCAL if self._local else GROWTH

    def sweep(self, old: State) -> tuple[State, Report]:
        self._stiffness, self._values, self._infos = 1.0, list[Scaled](), list[SolverReport]()
        self._old_bonds = [mps.bonds[::-1] for mps in old.vectors]
        state, report = half_sweep(self.problem, old, self, self.settings.sites)
        rates = [info.rate for info in self._infos if info.rate is not None]
        return state, report._replace(
            change=Change.of(old.values, self._values, self._infos, self.problem.which),
            rate=statistics.median(rates) if len(rates) > 3 else 0.0,
            stiffness=self._stiffness,
            site_values=tuple(self._values),
        )

    def solve(self, ops: list[EffectiveOperator], guesses: list[Tensor]) -> LocalSolution:
        problem, effort = self.problem, self.settings.effort
        dense = max(effort.dense, ALWAYS_DENSE[problem.which])
        effort = effort._replace(dense=dense, slack=self.settings.truncation.delta)
        step = problem.solve(ops, guesses, effort, self.noise)
        self._held = ops[-len(problem.excluded)] if problem.held else None
        self._values.append(step.values)
        self._infos.append(step.info)
        if ops[0].sites.start == (len(problem.mpo) - 1) // 2 and problem.which != "SM":
            self._stiffness = _stiffness(ops[0], step, self.noise)
        return step

    def truncate(self, mps: MPS, step: LocalSolution, side: int) -> Cut:
        _, rule, _, _, follow, stiffness, _, earlier_bond = self.settings
        source, weights, cap = step.sources[side], None, rule.max_bond
        if follow:
            delta = max(rule.delta, self._follow * step.info.after / stiffness)
            weights = weigh_vectors(self.problem, step.values, delta)
            if source:  # no later step mends an MPS that only follows
                rule = rule._replace(delta=delta)
        # At a fine cutoff, the noise in k vectors would multiply the bonds by k in one half sweep.
        widest = 2 * max(16, len(mps.block), earlier_bond, *self._old_bonds[side])
        if source and widest < cap:
            rule = rule._replace(max_bond=widest, quick=True)
        cut = truncate_block(mps, rule, weights)
        if not source:
            return cut
        full = cap <= cut.bond < math.prod(mps.block.shape[1:3])  # no room to expand
        cut = cut._replace(at_max_bond=full or (cut.at_max_bond and rule.max_bond == cap))
        growth = self._growth(mps, side, cut.bond, step.info.before)
        cut = expand(cut, *source, growth, self.noise, self._end(step))
        if self._held and side == len(step.blocks) - 1:
            cut = widen_to_span(cut, self._held)
        return diagonalize_left(cut, source[0]) if isinstance(self.problem, Hermitian) else cut

    def _end(self, step: LocalSolution) -> str | None:
        """The end of a Hermitian spectrum at which all the values lie."""
        if not isinstance(self.problem, Hermitian) or self.problem.which != "LM":
            return self.problem.which
        signs = set(np.sign(step.values.mantissas))
        return "SA" if signs == {-1} else "LA" if signs == {1} else None

    def _growth(self, mps: MPS, side: int, bond: int, residual: float) -> Growth:
        """A half sweep leaves about that part of the `residual` which expansion leaves out of the
        reach. So a bond grows until that part is near the tolerance."""
        sites, rule, effort, least, _, _, overshoot, _ = self.settings
        old, most = self._old_bonds[side][len(mps.left)], least
        # The smallest values would gain only noise, and two sites bring growth of their own.
        if self.problem.which != "SM" and not (sites == 2 and self._local):
            most += int(self._most_growth * old * min(1, bond / old) ** PRUNED / len(mps.block))
        room = max(rule.max_bond - bond, least if overshoot else 0)
        needed = LEFT_OUT * effort.tol / (max(residual, effort.tol) or 1.0)
        return Growth(least, min(most, room), max(BEST_GAIN, needed))


def weigh_vectors(problem: Problem, values: Scaled, delta: float) -> np.ndarray | None:
    """Weights for the vectors in a truncation by `delta`, or None if they are alike.

    An error in a vector adds to the residual in proportion to its value. Unweighed, the vectors of
    negligible values, which are mere noise, would fill the bonds. U = AV/s needs each in full.
    """
    sizes = abs(values.mantissas)
    if (
        problem.which == "SM"
        or isinstance(problem, NormalEquations)
        or sizes.min() >= ALIKE * sizes.max()
    ):
        return None
    if problem.which != "LM":
        # So it is for eigenvalues too, if they lead a spectrum that decays, as a kernel's does.
        if problem.mpo.ends or not problem.norm:
            return None
        norm, typical = (x.at(values.exponent)[0] for x in (problem.norm, problem.mpo.rms))
        if sizes.max() < ALIKE * norm or typical > DECAYING * sizes.max():
            return None
        sizes = np.maximum(sizes, typical)
    return np.maximum(sizes / sizes.max(), min(1.0, 2 * delta))


def _stiffness(op: EffectiveOperator, step: LocalSolution, noise: Noise) -> float:
    """Small for a long Hamiltonian, where a local error changes little of the whole energy."""
    local = op.on(step.blocks[-1])
    typical = local.measure_typical(noise(1, local.shape[1]))
    largest = float(abs(step.values.at(op.exponent)).max())
    return min(1.0, max(LEAST_STIFFNESS, 4 * abs(typical / largest - 1))) if largest else 1.0
