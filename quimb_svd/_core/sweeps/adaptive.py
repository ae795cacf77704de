"""The tuned update: a few warm steps, a cutoff that follows the residual, and enrichment."""

import math
import statistics
from typing import NamedTuple

import numpy as np

from ..arrays import (
    Array,
    Cut,
    Noise,
    Scaled,
    Truncation,
    in_common_units,
)
from ..arrays import linalg as la
from ..local import Effort
from ..networks import (
    BlockTT,
    ChargedProjected,
    LocalOperator,
    Projected,
    truncated_svd,
)
from .by_sector import as_frame, diagonalizing, enriched_by_sector, truncated_by_sector
from .driver import Report, half_sweep
from .enrichment import enriched, holding
from .problems import Factored, Hermitian, Problem, Step
from .state import State

FOLLOW = 0.7
"""The fraction of the local residual below which detail is noise, and is cut. A higher one gives
smaller bonds and more sweeps."""
ALWAYS_DENSE = {"LM": 24, "SA": 24, "LA": 24, "SM": 64}
"""The local size up to which a dense solver is quicker than iterating."""
GROWTH = (0.0, 0.5), (0.2, 0.8)
"""The part of a bond that enrichment adds to it: if truncation took some, and if it took none.
The second pair is for sums of local terms. More gives fewer and dearer sweeps, and for the smallest
values only noise. The block index brings growth of its own, so k divides it."""
LEAST_STIFFNESS = 0.03
"""A lower one lets long Hamiltonians discard more, at the risk of extra sweeps."""


class Settings(NamedTuple):
    """For one half sweep."""

    sites: int
    truncation: Truncation
    effort: Effort
    enrichment: int
    """Directions to add to each bond."""
    follow: bool = False
    """Whether to cut more than `truncation` does while the local residuals are large."""
    stiffness: float = 1.0
    """The relative residual that a unit error in the vectors causes, roughly."""
    overshoot: bool = False
    """Whether enrichment may exceed the cap. Otherwise a full bond can take in nothing new."""


class AdaptiveUpdate:
    """One half sweep, and what it learns about the problem."""

    def __init__(self, problem: Problem, settings: Settings, noise: Noise) -> None:
        self.problem, self.settings, self.noise = problem, settings, noise

    def sweep(self, state: State) -> tuple[State, Report]:
        self.stiffness, self._rates = 1.0, list[float]()
        self.gains = self.drops = np.zeros(1)
        self.values: list[Scaled] = []
        self._old_bonds = [train.bonds[::-1] for train in state.trains]
        return half_sweep(self.problem, state, self, self.settings.sites)

    @property
    def rate(self) -> float:
        """The median fraction of a local residual that iterating left."""
        return statistics.median(self._rates) if len(self._rates) > 3 else 0.0

    def solve(self, ops: list[Projected], guesses: list[Array]) -> Step:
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

    def truncate(self, train: BlockTT, step: Step, side: int) -> Cut:
        cut = self._enriched(train, step, side)
        source = step.sources[side]
        if not (self._held and source) or side < len(step.blocks) - 1:
            return cut
        groups = source[0].left.rows.values() if isinstance(source[0], ChargedProjected) else None
        return cut._replace(basis=holding(cut.basis, self._held, groups))

    def _enriched(self, train: BlockTT, step: Step, side: int) -> Cut:
        _, rule, _, _, follow, stiffness, _ = self.settings
        source, weights = step.sources[side], None
        if follow:
            delta = max(rule.delta, FOLLOW * step.info.after / stiffness)
            weights = _importance(self.problem, step.values, delta)
            if source:  # no later step mends a train that only follows
                rule = rule._replace(delta=delta)
        if source and isinstance(op := source[0], ChargedProjected):
            return self._by_sector(train, rule, weights, op, source[1], side, self._end(step))
        cut = truncated_svd(train, rule, weights)
        if not source:
            return cut
        count, cut = self._enrichment(train, side, cut, cut.basis.shape[1])
        basis = enriched(cut.basis, *source, count, self.noise, self._end(step))
        if isinstance(self.problem, Hermitian):  # for the preconditioner
            basis = basis @ la.eigh(la.dag(basis) @ source[0].reduced_left() @ basis)[1]
        return cut._replace(basis=basis)

    def _by_sector(
        self,
        train: BlockTT,
        rule: Truncation,
        weights: np.ndarray | None,
        op: ChargedProjected,
        source: Array,
        side: int,
        end: str | None,
    ) -> Cut:
        """The same three steps, on the blocks."""
        bases, cut = truncated_by_sector(train, op, rule, weights)
        count, cut = self._enrichment(train, side, cut, sum(basis.shape[1] for basis in bases))
        bases = enriched_by_sector(bases, op, source, count, self.noise, end)
        if isinstance(self.problem, Hermitian):
            bases = diagonalizing(bases, op)
        return cut._replace(basis=as_frame(bases, op))

    def _end(self, step: Step) -> str | None:
        """The end of a Hermitian spectrum at which all the values lie."""
        if not isinstance(self.problem, Hermitian) or self.problem.which != "LM":
            return self.problem.which
        signs = set(np.sign(step.values.mantissas))
        return "SA" if signs == {-1} else "LA" if signs == {1} else None

    def _enrichment(self, train: BlockTT, side: int, cut: Cut, bond: int) -> tuple[int, Cut]:
        """How many directions to add. A cap that leaves room for none counts as reached."""
        count, room = self.settings.enrichment, self.settings.truncation.cap - bond
        if room <= 0 and bond < math.prod(train.block.shape[1:3]):
            cut = cut._replace(capped=True)
        least = count * self.settings.overshoot
        full = bond >= self._old_bonds[side][len(train.left)]
        growth = GROWTH[bool(self.problem.mpo.ends)][full] * (self.problem.which != "SM")
        count += int(growth * bond / len(train.block))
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


def _stiffness(op: Projected, step: Step, noise: Noise) -> float:
    """Small for a long Hamiltonian, where a local error changes little of the whole energy."""
    local: LocalOperator = op
    if isinstance(op, ChargedProjected):
        local = op.sector(int(op.totals(step.blocks[-1])[0]))
    typical, largest = (
        local.typical(noise(1, local.shape[1])),
        float(abs(step.values.at(op.exponent)).max()),
    )
    return min(1.0, max(LEAST_STIFFNESS, 4 * abs(typical / largest - 1))) if largest else 1.0


def movement(old: Scaled, new: Scaled, discarded: float) -> float:
    """How far a half sweep moved or blurred any value, relative to the largest."""
    before, after = (abs(x) for x in in_common_units(old, new))
    return float(abs(after - before).max() / (after.max() or 1.0)) + len(after) * discarded
