"""An independent check by sweeps: does a random start find the k-th vector again?

It is kept orthogonal to the k − 1 vectors before. If it ends on a better value, the search missed
one. If it ends on a worse, there are local optima, and a single search means little.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import tensors as tn
from ..local import Effort, merit
from ..networks import MPS, EffectiveOperator, Isometries, as_rows, compressed, overlaps
from ..sweeps import LARGEST_DENSE, AdaptiveUpdate, Problem, Settings, State, Step
from ..tensors import Noise, Tensor, Truncation
from ..tensors import linalg as la

BOND = 8
"""The bond of the first check. A larger one follows entangled vectors further, at its cube."""
CUTOFF = 2e-3
"""Of the first check. Later ones, which follow a disagreement, work as finely as the run."""
HALF_SWEEPS = 8
"""At most, for the first check. One that has agreed or settled stops sooner."""
GUARDS = 2
"""Further vectors, for the sectors on either side of a conserved charge."""
STIR = 0.3
"""The size of the noise that is added to a guard on each site."""
TO_COME = 3
"""A value may still move by this many times its last move."""
SLOW_FROM, SLOW_TO_COME = 5, 10
"""A guard that contends after so many half sweeps is slow, and may move by this many times its last
move. A particle that enters a long chain is as slow as that."""


class Outcome(NamedTuple):
    agreed: bool
    rival: State | None = None
    """Vectors that are better than the k-th, or may be."""
    shortfall: float = 0.0
    """How far from the k-th value it came to rest, if it did not agree."""


def restart(
    problem: Problem,
    found: State,
    margin: float,
    guarded: bool,
    fine: Settings | None,
    noise: Noise,
    mirror: bool,
    far_end: bool = False,
    isometries: Sequence[Isometries] | None = None,
) -> Outcome:
    """`margin` is in the units of the values found. At the `far_end` only a rival counts.

    It starts from `isometries`, if there are any.
    """
    k, units, V = found.k, found.values.exponent, found.upright[-1]
    if k > 1:
        problem = replace(problem, excluded=(*problem.excluded, as_rows(V.first(k - 1))))
    last = tuple(mps._replace(block=mps.block[k - 1 :]) for mps in found.upright)
    wanted = merit(found.values.at(units), "LM" if far_end else problem.which)[k - 1]
    count = min(1 + GUARDS * guarded, problem.room)
    settings = _settings(problem, count, k, fine)
    rule = settings.truncation
    patient = problem.seeks_energies  # where guards seek other charges

    isometries = isometries or problem.random_isometries(mirror, count, noise, BOND // 2)
    state, level = State.within(problem, isometries, mirror, count, noise), None
    scores, contending = merit(state.values.at(units), problem.which), False
    for sweep in range(HALF_SWEEPS * (2 if fine else 1)):
        state, _ = AdaptiveUpdate(problem, settings, noise).sweep(state)
        before, scores = scores, merit(state.values.at(units), problem.which)
        to_come = abs(scores - before) * (
            SLOW_TO_COME if patient and sweep >= SLOW_FROM else TO_COME
        )
        if scores[0] > wanted + margin + rule.delta**2 * _spread(found) * (k > 1):
            return Outcome(False, state)
        if not sweep and (count > 1 or far_end):  # there is no telling yet how far guards will move
            continue
        weights = (
            abs(la.host(overlaps(last[-1].oriented(state.mirrored), state.vectors[-1]))[0]) ** 2
        )
        if weights.sum() > 0.5:
            # Compare like with like: at this bond, our vector has the value `ours`.
            ours = weights @ scores / weights.sum()
            slack = margin + max(0.0, wanted - ours) / 2
            if scores[0] > ours + slack + to_come[0]:
                return Outcome(False, state)
            rising = (scores + to_come)[1:] > ours + slack
            if not rising.any():
                # Slow guards may have lost a level of another charge, which a finer check finds.
                return Outcome(bool(fine) or not (patient and count > 1 and sweep >= SLOW_FROM))
            contending = bool((rising & (scores[1:] < ours - 2 * slack)).any())  # and not a tie
        elif (
            sweep and not far_end and scores[0] + to_come[0] + margin >= wanted - (level or np.inf)
        ):
            # Another member of a multiplet does as well as ours would at this bond.
            level = level or margin + 2 * _loss(problem, last, rule, wanted, units, noise)
            if wanted - scores[0] <= level and to_come.max() <= TO_COME * level:
                return Outcome(True)
        elif sweep > 1 and (scores + to_come).max() < wanted:
            return Outcome(False, None, wanted - scores[0])
    agreed = bool(weights.sum() > 0.5 or wanted - scores[0] <= (level or margin))
    return Outcome(agreed, state if contending and patient else None, wanted - scores[0])


def _settings(problem: Problem, count: int, k: int, fine: Settings | None) -> Settings:
    charges = min(len(problem.sector or ()), 3)  # each needs a spread of values on every bond
    cap = BOND * (1 + charges) + 2 * (count - 1) + k // 2
    if fine is None:
        # No tolerance relative to the norm, which a constant would spoil.
        rule, effort = Truncation(CUTOFF, cap, quick=True), Effort(1e-13, 0.1, 2)
        return Settings(1, rule, effort, 4, overshoot=True)
    effort = fine.effort._replace(dense=min(fine.effort.dense, LARGEST_DENSE // 3))
    rule = fine.truncation._replace(cap=cap + 4)
    return Settings(1, rule, effort, 4, fine.follow, overshoot=True)


def _spread(found: State) -> float:
    """What a unit overlap with the excluded vectors would add to a value, generously."""
    return 10 * float(np.ptp(found.values.mantissas))


def _loss(
    problem: Problem,
    last: tuple[MPS, ...],
    rule: Truncation,
    wanted: float,
    units: int,
    noise: Noise,
) -> float:
    """How much of its value our own vector loses when it is truncated as the check is."""
    mirror = not last[0].left
    isometries = [compressed(mps.oriented(mirror), rule).left for mps in last]
    value = State.within(problem, isometries, mirror, 1, noise).values.at(units)
    return max(0.0, wanted - float(merit(value, problem.which)[0]))


def recombined(problem: Problem, found: State, margin: float, noise: Noise) -> State | None:
    """Vectors that beat ours after a rough sweep of them with fresh guards, if there are any.

    Two excitations that lie apart make a third. A random start seldom meets it, but the isometries
    that hold both hold it too.
    """
    k, count = found.k, min(found.k + GUARDS, problem.room)
    rule = Truncation(CUTOFF, 2 * count + BOND, quick=True)
    # Without a sector the guards must be free to change their charges.
    rough = [compressed(mps, rule) for mps in found.vectors]
    isometries = [(mps if problem.sector else mps.dense()).left for mps in rough]
    state = State.within(problem, isometries, found.mirrored, count, noise)
    state, _ = _Stirring(problem, Settings(1, rule, Effort(1e-13, 0.1, 4), 2), noise).sweep(state)
    ours, theirs = (
        merit(x.values.at(found.values.exponent), problem.which) for x in (found, state)
    )
    return state if (theirs[:k] - ours).max() > margin else None


class _Stirring(AdaptiveUpdate):
    """Noise in the last guard lets it leave a subspace that the operator keeps it in."""

    def solve(self, ops: list[EffectiveOperator], guesses: list[Tensor]) -> Step:
        V = tn.to_rows(guesses[-1])
        stirred = V[-1:] + STIR * la.unit_rows(self.noise(1, V.shape[1]))
        return super().solve(
            ops, [*guesses[:-1], tn.with_rows(guesses[-1], la.concat([V[:-1], stirred]))]
        )
