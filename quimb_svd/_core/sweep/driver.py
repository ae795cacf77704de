"""The sweep driver, for any problem, on one or two sites, in either direction.

::

    >──>──■──<──<          >──>──>──■──<
    │  │  │  │  │    →     │  │  │  │  │      solve, truncate, shift, grow the environments

Every half sweep runs from left to right, on the chain or on its mirror image. It builds a new
state and leaves the old one whole, so an interruption loses one half sweep at most.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from ..networks import MPS, EffectiveOperator, merge_next, operators, shift
from ..tensors import Cut, Scaled, Tensor, adapt_threads
from .change import Change
from .problems import LocalSolution, Problem
from .state import State


class Policy(Protocol):
    """The two choices that a schedule makes on each site."""

    def solve(self, ops: list[EffectiveOperator], guesses: list[Tensor]) -> LocalSolution:
        """Better blocks."""

    def truncate(self, mps: MPS, step: LocalSolution, side: int) -> Cut:
        """The isometry that the block of MPS number `side` leaves behind."""


class Report(NamedTuple):
    """What one half sweep saw."""

    residual: float
    """The norm of the local residuals before solving: an estimate for the state it began with."""
    discarded: float
    """The weight discarded on all bonds together."""
    at_max_bond: bool
    peak: State | None = None
    """The vectors at the site with the best values. Under a cap that is not the last."""
    change: Change = Change()
    rate: float = 0.0
    """The median fraction of a local residual that iterating left."""
    stiffness: float = 1.0
    """The relative residual that a unit error in the vectors causes, roughly."""
    site_values: tuple[Scaled, ...] = ()
    values: Scaled = Scaled(np.zeros(0), 0)
    """The best k, once the run has taken them down."""
    measured: float = math.inf
    """Their true residual, if the run has measured it."""


def half_sweep(problem: Problem, state: State, update: Policy, sites: int) -> tuple[State, Report]:
    """Carry the block from the end where it is to the other, solving on the way."""
    mirrored = not state.mirrored
    vectors = tuple(mps.mirror() for mps in state.vectors)
    envs = tuple(cache.mirror() for cache in state.envs)
    residual, discarded, capped, peak = 0.0, 0.0, False, None

    for remaining in range(len(problem.mpo), 0, -1):
        width = min(sites, remaining)
        if width == 2:
            vectors = tuple(map(merge_next, vectors))
        ops = operators(envs, width)
        adapt_threads(state.k * ops[0].multiplications)

        step = update.solve(ops, [mps.block for mps in vectors])
        vectors = tuple(MPS(x.left, block, x.right) for x, block in zip(vectors, step.blocks))
        residual = math.hypot(residual, step.info.before)
        if width == 1 and (peak is None or problem.gain(peak.values, step.values) >= 0):
            peak = State(vectors, step.values, mirrored, ())

        if remaining > 1:
            cuts = [update.truncate(mps, step, side) for side, mps in enumerate(vectors)]
            vectors = tuple(shift(mps, cut.basis) for mps, cut in zip(vectors, cuts))
            envs = tuple(cache.shift([mps.left[-1] for mps in vectors]) for cache in envs)
            discarded += sum(cut.discarded for cut in cuts)
            capped |= any(cut.at_max_bond for cut in cuts)

    assert peak is not None
    return State(vectors, step.values, mirrored, envs), Report(residual, discarded, capped, peak)
