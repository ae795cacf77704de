"""Sweeping a candidate for as long as a vector that is new may still reach the k-th value."""

from typing import NamedTuple

import numpy as np

from ..krylov import SolverOptions
from ..sweep import (
    AdaptivePolicy,
    Change,
    Settings,
    State,
    drift,
    first_bond_limit,
    widen_bond_limit,
)
from ..tensors import linalg as la
from .interface import MOST_GUARDS, Search, TrialState, compute_overlaps

BOND = 8
"""At first, for one vector without charges. A larger one follows entangled vectors, at its cube."""
MOST_WIDER = 4
"""The bond of one that rests too near the pool to tell doubles, up to so many times the first."""
HALF_SWEEPS = 16
"""At most. What is still in doubt then joins the pool."""
TO_COME = 3
"""A value may still move by this many times its last move, and by more if its moves fall slowly."""
LOST = 1.5
"""It may also gain this many times what truncation is seen to cost."""
OWN = 0.99
"""The weight in the pool from which a vector adds nothing to it."""
FLAT, NEAR = 3, 1e-4
"""Once the k-th value has so many exact ties, any that is this near it passes for one more."""


class Refined(NamedTuple):
    state: State
    news: np.ndarray
    """The numbers of the vectors that the pool must take in."""
    thorough: bool = False
    """Whether its last vector is a clear loser."""


def refine(search: Search, start: TrialState) -> Refined:
    state, problem, changes = start.state, search.seeking(start.end), [Change()]
    last, tie = search.scores(search.subspace)[search.k - 1], tie_margin(search)
    # Exact local solves part close levels by themselves.
    parted = search.settings.effort.dense or search.known >= search.k + MOST_GUARDS
    bar = last - (search.margin if parted else search.close)
    first = cap = _opening_cap(search, state.k)
    capped, sweep = True, 0
    while True:
        scores, overlaps = search.scores(state), compute_overlaps(search.sketch, state)
        margins = _margins(search, overlaps)
        if _wins(search, scores - margins, overlaps):
            return Refined(state, np.flatnonzero(scores >= bar))
        moving, lost = _uncertainties(search, state, changes, overlaps)
        apart = abs(scores - last)
        tied = (apart <= margins) | (apart + moving + lost <= tie)
        contenders = np.flatnonzero((scores + moving + lost >= bar) & ~tied)
        unrelated = start.raw and start.kind == "guided" and moving[0] == np.inf
        if unrelated or not _is_new(search, state, contenders, overlaps):
            return Refined(state, contenders[:0], scores[-1] < bar and not tied[-1])
        # The pool's own vectors, and those that only a jump would bring up, would just widen it.
        near = (scores + lost + np.minimum(moving, lost) >= bar) & (
            (abs(overlaps) ** 2).sum(0) < OWN
        )
        if start.kind == "exhaustive":
            return Refined(state, contenders)
        if sweep == HALF_SWEEPS:
            return Refined(state, contenders[near[contenders]])
        at_rest = sweep > 1 and (moving <= lost + search.margin)[contenders].all()
        if at_rest and _is_new(search, state, np.flatnonzero(scores + lost >= bar), overlaps):
            if not capped or cap >= min(MOST_WIDER * first, search.subspace.max_bond):
                return Refined(state, contenders[near[contenders]])
            cap = widen_bond_limit(cap) if search.settings.effort.dense else 2 * cap
        if not sweep:
            state = state.first(contenders[-1] + 2)  # further losers would only take its bond
            state = search.narrowed(state, max(cap, search.width()), start.end)
        state, report = AdaptivePolicy(problem, _settings(search, cap), search.noise).sweep(state)
        changes, capped, sweep = [changes[-1], report.change], report.at_max_bond, sweep + 1


def tie_margin(search: Search) -> float:
    """Following the members of a large multiplet one by one would never end."""
    scores = search.scores(search.subspace)[search.k - 1 :]
    ties = (scores[1:] >= scores[0] - search.margin).sum() + sum(x.k for x in search.ties)
    flat = ties >= max(FLAT, search.known - search.k)
    return max(search.margin, search.close, NEAR * abs(scores[0])) if flat else search.margin


def _opening_cap(search: Search, count: int) -> int:
    charges = min(len(search.problem.sector or ()), 3)  # each needs a spread of values on a bond
    cap, fine = BOND * (1 + charges) + 2 * (count - 1), search.settings
    if fine.effort.dense:  # exact local solves cost its sixth power
        return max(min(cap + fine.expansion, search.subspace.max_bond), first_bond_limit(count))
    return cap


def _settings(search: Search, cap: int) -> Settings:
    """It needs less effort than the pool only where the bonds limit what a half sweep gains."""
    fine = search.settings
    effort, rule = fine.effort, fine.truncation._replace(max_bond=cap)
    if effort.dense:  # the vectors of a cluster need all of a narrow bond, and the best cut
        return Settings(1, rule, effort, fine.expansion, follow=True)
    if search.problem.seeks_energies:
        effort = SolverOptions(effort.tol, 0.1, 2)
    rule = rule._replace(quick=True)
    return Settings(1, rule, effort, fine.expansion, follow=True, overshoot=True)


def _uncertainties(
    search: Search, state: State, changes: list[Change], overlaps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """What each value may still gain by more sweeps, and by a larger bond."""
    # Where it has the pool's own vectors, their values show how much it misses.
    weights = abs(overlaps) ** 2
    held = weights.sum(1) > 0.5
    rough = weights[held] @ search.scores(state) / weights[held].sum(1)
    miss = np.full(state.k, LOST * (search.scores(search.subspace)[held] - rough).max(initial=0))
    if len(changes) < 2:
        return miss if held.any() else miss + np.inf, miss
    (earlier, _), (last, losses) = (x.at(search.subspace.values.exponent, state.k) for x in changes)
    moving = np.maximum(TO_COME * last, drift(earlier, last))
    return moving, np.maximum(miss, LOST * losses * (1 if held.any() else 2))


def _margins(search: Search, overlaps: np.ndarray) -> np.ndarray:
    """A trace of the pool's better vectors lifts a value, and shows nothing new."""
    ours, weights = search.scores(search.subspace), abs(overlaps) ** 2
    lifts = np.maximum(ours - ours[search.k - 1], 0) @ weights
    return search.margin + 2 * lifts * (weights.sum(0) < 0.01)


def _wins(search: Search, scores: np.ndarray, overlaps: np.ndarray) -> bool:
    """Whether a new vector beats the k-th, or any beats the pool's of its own rank."""
    ours = search.scores(search.subspace)[: search.k]
    better, count = np.flatnonzero(scores > ours[-1]), min(search.k, len(scores))
    return _least_weight(overlaps[:, better]) < 0.01 or bool((scores[:count] > ours[:count]).any())


def _is_new(search: Search, state: State, chosen: np.ndarray, overlaps: np.ndarray) -> bool:
    """Whether these vectors span a direction that is not the pool's, and has not been followed."""
    known = overlaps[:, chosen]
    for loser in search.losers[::-1]:
        if _least_weight(known) <= 0.5:
            known = np.vstack([known, compute_overlaps(loser, state)[:, chosen]])
    return _least_weight(known) <= 0.5


def _least_weight(overlaps: np.ndarray) -> float:
    """That any mixture of the columns' vectors has on those of the rows."""
    return float(la.eigh(la.dag(overlaps) @ overlaps)[0][0]) if overlaps.size else 1.0
