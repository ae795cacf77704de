"""The sweep driver, for any problem, on one or two sites, in either direction.

::

    >──>──■──<──<          >──>──>──■──<
    │  │  │  │  │    →     │  │  │  │  │      solve, truncate, shift, grow the environments

Every half sweep runs from left to right, on the chain or on its mirror image. It builds a new
state and leaves the old one whole, so an interruption loses one half sweep at most.
"""

import math
from typing import NamedTuple, Protocol

from ..arrays import Array, Cut, adapt_threads
from ..networks import BlockTT, Projected, merge, operators, shift
from .problems import Problem, Step
from .state import State


class Update(Protocol):
    """The two choices that a schedule makes on each site."""

    def solve(self, ops: list[Projected], guesses: list[Array]) -> Step:
        """Better blocks."""

    def truncate(self, train: BlockTT, step: Step, side: int) -> Cut:
        """The frame that the block of train number `side` leaves behind."""


class Report(NamedTuple):
    """What one half sweep saw."""

    residual: float
    """The norm of the local residuals before solving: an estimate for the state it began with."""
    discarded: float
    """The weight discarded on all bonds together."""
    capped: bool
    peak: State
    """The vectors at the site with the best values. Under a cap that is not the last."""


def half_sweep(problem: Problem, state: State, update: Update, sites: int) -> tuple[State, Report]:
    """Carry the block from the end where it is to the other, solving on the way."""
    mirrored = not state.mirrored
    trains = tuple(train.mirror() for train in state.trains)
    envs = tuple(cache.mirror() for cache in state.envs)
    residual, discarded, capped, peak = 0.0, 0.0, False, None

    for remaining in range(len(problem.mpo), 0, -1):
        width = min(sites, remaining)
        if width == 2:
            trains = tuple(map(merge, trains))
        ops = operators(envs, width)
        adapt_threads(state.k * ops[0].multiplications)

        step = update.solve(ops, [train.rows for train in trains])
        trains = tuple(map(BlockTT.with_rows, trains, step.blocks))
        residual = math.hypot(residual, step.info.before)
        if width == 1 and (peak is None or problem.gain(peak.values, step.values) >= 0):
            peak = State(trains, step.values, mirrored, ())

        if remaining > 1:
            cuts = [update.truncate(train, step, side) for side, train in enumerate(trains)]
            trains = tuple(shift(train, cut.basis) for train, cut in zip(trains, cuts))
            envs = tuple(cache.shifted([train.left[-1] for train in trains]) for cache in envs)
            discarded += sum(cut.discarded for cut in cuts)
            capped |= any(cut.capped for cut in cuts)

    assert peak is not None
    return State(trains, step.values, mirrored, envs), Report(residual, discarded, capped, peak)
