"""The tuned update: a few warm steps, a cutoff that follows the residual, and expansion."""

import math
import statistics
from typing import NamedTuple

import numpy as np

from ..local import Effort
from ..networks import MPS, EffectiveOperator, truncated_svd
from ..tensors import Cut, Noise, Scaled, Tensor, Truncation, in_common_units
from .driver import Report, half_sweep
from .expansion import diagonalizing, expanded, holding
from .problems import Factored, Hermitian, Problem, Step
from .state import State

FOLLOW = 0.7
"""The fraction of the local residual below which detail is noise, and is cut. A higher one gives
smaller bonds and more sweeps."""
ALWAYS_DENSE = {"LM": 24, "SA": 24, "LA": 24, "SM": 64}
"""The local size up to which a dense solver is quicker than iterating."""
GROWTH = (0.0, 0.5), (0.2, 0.8)
"""The part of a bond that expansion adds to it: if truncation took some, and if it took none.
The second pair is for sums of local terms. More gives fewer and dearer sweeps, and for the smallest
values only noise. The block index brings growth of its own, so k divides it."""
LEAST_STIFFNESS = 0.03
"""A lower one lets long Hamiltonians discard more, at the risk of extra sweeps."""


class Settings(NamedTuple):
    """For one half sweep."""

    sites: int
    truncation: Truncation
    effort: Effort
    expansion: int
    """Directions to add to each bond."""
    follow: bool = False
    """Whether to cut more than `truncation` does while the local residuals are large."""
    stiffness: float = 1.0
    """The relative residual that a unit error in the vectors causes, roughly."""
    overshoot: bool = False
    """Whether expansion may exceed the cap. Otherwise a full bond can take in nothing new."""
    growth: tuple[float, float] | None = None
    """In place of `GROWTH`."""
    reserve: float = 0.0
    """The part of the cap that truncation leaves free for expansion."""


class AdaptiveUpdate:
    """One half sweep, and what it learns about the problem."""

    def __init__(self, problem: Problem, settings: Settings, noise: Noise) -> None:
        self.problem, self.settings, self.noise = problem, settings, noise

    def sweep(self, state: State) -> tuple[State, Report]:
        self.stiffness, self._rates = 1.0, list[float]()
        self.gains = self.drops = np.zeros(1)
        self.values: list[Scaled] = []
        self._old_bonds = [mps.bonds[::-1] for mps in state.vectors]
        return half_sweep(self.problem, state, self, self.settings.sites)

    @property
    def rate(self) -> float:
        """The median fraction of a local residual that iterating left."""
        return statistics.median(self._rates) if len(self._rates) > 3 else 0.0

    def solve(self, ops: list[EffectiveOperator], guesses: list[Tensor]) -> Step:
        problem, effort = self.problem, self.settings.effort
        dense, slack = (
            max(effort.dense, ALWAYS_DENSE[problem.which]),
            self.settings.truncation.delta,
        )
        effort = effort._replace(dense=dense, slack=slack)
        step = problem.solve(ops, guesses, effort, self.noise)
        self._held = ops[-len(problem.excluded)] if problem.held else None
        self.gains, self.drops = self.gains + step.info.gains, self.drops + step.info.drops
        self.values.append(step.values)
        if step.info.rate is not None:
            self._rates.append(step.info.rate)
        if ops[0].sites.start == (len(problem.mpo) - 1) // 2 and problem.which != "SM":
            self.stiffness = _stiffness(ops[0], step, self.noise)
        return step

    def truncate(self, mps: MPS, step: Step, side: int) -> Cut:
        _, rule, _, _, follow, stiffness, *_ = self.settings
        rule = rule._replace(cap=rule.cap - int(self.settings.reserve * rule.cap))
        source, weights = step.sources[side], None
        if follow:
            delta = max(rule.delta, FOLLOW * step.info.after / stiffness)
            weights = _importance(self.problem, step.values, delta)
            if source:  # no later step mends an MPS that only follows
                rule = rule._replace(delta=delta)
        cut = truncated_svd(mps, rule, weights)
        if not source:
            return cut
        count, cut = self._expansion(mps, side, cut, cut.bond)
        cut = expanded(cut, *source, count, self.noise, self._end(step))
        if self._held and side == len(step.blocks) - 1:
            cut = holding(cut, self._held)
        return diagonalizing(cut, source[0]) if isinstance(self.problem, Hermitian) else cut

    def _end(self, step: Step) -> str | None:
        """The end of a Hermitian spectrum at which all the values lie."""
        if not isinstance(self.problem, Hermitian) or self.problem.which != "LM":
            return self.problem.which
        signs = set(np.sign(step.values.mantissas))
        return "SA" if signs == {-1} else "LA" if signs == {1} else None

    def _expansion(self, mps: MPS, side: int, cut: Cut, bond: int) -> tuple[int, Cut]:
        """How many directions to add. A cap that leaves room for none counts as reached."""
        count, room = self.settings.expansion, self.settings.truncation.cap - bond
        if room <= 0 and bond < math.prod(mps.block.shape[1:3]):
            cut = cut._replace(capped=True)
        least = count * self.settings.overshoot
        full = bond >= (1 - self.settings.reserve) * self._old_bonds[side][len(mps.left)]
        growth = (self.settings.growth or GROWTH[bool(self.problem.mpo.ends)])[full]
        growth *= self.problem.which != "SM"
        count += int(growth * bond / len(mps.block))
        return min(count, max(room, least)), cut


def _importance(problem: Problem, values: Scaled, delta: float) -> np.ndarray | None:
    """Weights for the vectors in a truncation by `delta`, or None if they are alike.

    An error in a vector adds to the residual in proportion to its value. Unweighed, the vectors of
    negligible values, which are mere noise, would fill the bonds. U = AV/s needs each in full.
    """
    sizes = abs(values.mantissas)
    if problem.which != "LM" or isinstance(problem, Factored) or sizes.min() >= 0.3 * sizes.max():
        return None
    return np.maximum(sizes / sizes.max(), min(1.0, 2 * delta))


def _stiffness(op: EffectiveOperator, step: Step, noise: Noise) -> float:
    """Small for a long Hamiltonian, where a local error changes little of the whole energy."""
    local = op.on(step.blocks[-1])
    typical, largest = (
        local.typical(noise(1, local.shape[1])),
        float(abs(step.values.at(op.exponent)).max()),
    )
    return min(1.0, max(LEAST_STIFFNESS, 4 * abs(typical / largest - 1))) if largest else 1.0


def movement(old: Scaled, new: Scaled, discarded: float) -> float:
    """How far a half sweep moved or blurred any value, relative to the largest."""
    before, after = (abs(x) for x in in_common_units(old, new))
    return float(abs(after - before).max() / (after.max() or 1.0)) + len(after) * discarded
