"""Sweeping a trial state for as long as a new vector in it may still reach the k-th value."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..sweep import (
    BRIEF_SOLVE,
    Report,
    Settings,
    State,
    choose_first_bond_limit,
    extrapolate,
    sweep_until,
    widen_bond_limit,
)
from ..tensors import linalg as la
from .interface import MOST_GUARDS, Search, TrialState, compute_overlaps

BOND = 8
"""One vector without charges begins with this bond. A larger one can follow entangled vectors, at
the cube of the cost."""
MOST_WIDER = 4
"""If a value comes to rest too near the k-th to tell, its bond doubles. It stays within so many
times the first bond."""
PATIENCE = 5
"""It also doubles after every so many half sweeps, since values creep at a bond that is too small.
"""
HALF_SWEEPS = 16
"""After so many half sweeps, whatever is still in doubt joins the Ritz subspace."""
REDUCTION, STEPS = 0.15, 4
"""A local solve stops at this part of its residual, or after so many steps. Small values need the
run's own, and sums of local terms even less."""
TO_COME = 3
"""A value may still move by this many times its last move, and by more if its moves fall slowly."""
LOST = 1.5
"""It may also gain this many times what truncation is seen to cost."""
TRACE_WEIGHT = 0.01
"""A vector with less than this weight in the subspace is new. One with less than this weight
outside it adds nothing."""
UNRELATED = 0.1
"""A vector with less than this weight in a span has not been found there at all."""
MANY_TIES, NEAR = 3, 1e-4
"""Once the k-th value has so many exact ties, any value this near to it passes for one more."""


class Refined(NamedTuple):
    """A trial state after its sweeps."""

    state: State
    admitted: np.ndarray
    """These are the numbers of the vectors that the subspace must take in."""
    thorough: bool = False
    """It is True if the last vector is a clear loser, so that no close level was left out."""


def refine(search: Search, trial: TrialState) -> Refined:
    """Sweep a trial state until it has won, has lost, or can tell no more."""
    contest, state = _Contest(search, trial), trial.state
    if verdict := contest.judge(state, []):
        return verdict
    state = state.first(contest.contenders[-1] + 2)  # Further losers would only take its bond.
    state = search.narrow(state, max(contest.bond, search.choose_width()), trial.end)
    sweep_until(search.problem.toward(trial.end), state, contest.choose_settings, search.noise)
    assert contest.verdict
    return contest.verdict


def find_tie_margin(search: Search) -> float:
    """Return the distance from the k-th value within which a value counts as tied with it.

    It is wider in a large multiplet, since refining its members one by one would never end.
    """
    scores = search.score(search.subspace)[search.k - 1 :]
    ties = (scores[1:] >= scores[0] - search.margin).sum() + sum(x.k for x in search.tied_guards)
    is_flat = ties >= max(MANY_TIES, search.known_count - search.k)
    return (
        max(search.margin, search.mixing_gap, NEAR * abs(scores[0])) if is_flat else search.margin
    )


class _Contest:
    """The stopping rule for one trial state, which competes with the k-th Ritz value."""

    def __init__(self, search: Search, trial: TrialState) -> None:
        self.search, self.trial = search, trial
        self.kth, self.tie = search.score(search.subspace)[search.k - 1], find_tie_margin(search)
        # A close level matters too, unless exact local solves or many guard vectors part it anyway.
        is_parted = search.settings.solver.dense or search.known_count >= search.k + MOST_GUARDS
        self.bar = self.kth - (search.margin if is_parted else search.mixing_gap)
        self.first_bond = self.bond = _choose_first_bond(search, trial.state.k)
        if trial.kind == "derived":  # It is known to come close, which no small bond could settle.
            self.bond = max(self.bond, search.subspace.max_bond)
        self.contenders = np.zeros(0, int)
        """These are the numbers of the vectors that may still reach the `bar`."""
        self.verdict: Refined | None = None

    def choose_settings(self, state: State, reports: Sequence[Report]) -> Settings | None:
        """Return the settings for the next half sweep, or None once there is a `verdict`."""
        self.verdict = self.judge(state, reports) if reports else None
        return None if self.verdict else _make_settings(self.search, self.bond)

    def judge(self, state: State, reports: Sequence[Report]) -> Refined | None:
        """Return the outcome, or None if the state needs more sweeps. That may widen the `bond`."""
        search, trial, bar = self.search, self.trial, self.bar
        scores, overlaps = search.score(state), compute_overlaps(search.coarse_subspace, state)
        margins = _find_margins(search, overlaps)
        if _wins(search, scores - margins, overlaps):
            return Refined(state, np.flatnonzero(scores >= bar))

        moving, lost = _estimate_gains(search, state, reports, overlaps)
        apart = abs(scores - self.kth)
        tied = (apart <= margins) | (apart + moving + lost <= self.tie)
        self.contenders = contenders = np.flatnonzero((scores + moving + lost >= bar) & ~tied)
        is_unrelated = trial.needs_no_sweep and trial.kind == "guided" and moving[0] == np.inf
        if is_unrelated or not _is_new(search, state, contenders, overlaps):
            if self._is_arriving(overlaps, reports, moving, lost):
                return None
            return Refined(state, contenders[:0], scores[-1] < bar and not tied[-1])
        if trial.kind == "exhaustive":
            return Refined(state, contenders)

        # The subspace's own vectors, and any that only a jump would bring up, would just widen it.
        is_near = scores + lost + np.minimum(moving, lost) >= bar
        is_near &= (abs(overlaps) ** 2).sum(0) < 1 - TRACE_WEIGHT
        undecided = Refined(state, contenders[is_near[contenders]])
        if len(reports) == HALF_SWEEPS:
            return undecided
        is_at_rest = len(reports) > 1 and (moving <= lost + search.margin)[contenders].all()
        is_stuck = is_at_rest and _is_new(
            search, state, np.flatnonzero(scores + lost >= bar), overlaps
        )
        widest = min(MOST_WIDER * self.first_bond, search.subspace.max_bond)
        can_widen = bool(reports) and reports[-1].at_max_bond and self.bond < widest
        if can_widen and (is_stuck or len(reports) % PATIENCE == 0):
            is_exact = search.settings.solver.dense
            self.bond = widen_bond_limit(self.bond) if is_exact else 2 * self.bond
        return undecided if is_stuck and not can_widen else None

    def _is_arriving(
        self, overlaps: np.ndarray, reports: Sequence[Report], moving: np.ndarray, lost: np.ndarray
    ) -> bool:
        """Return whether another half sweep should find vectors that it has half found.

        That earns its vote for less than a new attempt would cost.
        """
        found = (abs(overlaps[: self.search.k]) ** 2).sum(1)
        is_moving = 0 < len(reports) < HALF_SWEEPS // 2 and moving[0] > lost[0] + self.search.margin
        return bool(is_moving and UNRELATED < found.min() <= 0.5)


def _choose_first_bond(search: Search, count: int) -> int:
    charges = min(len(search.problem.sector or ()), 3)  # Each needs a spread of values on a bond.
    least, fine = BOND * (1 + charges) + count - 1, search.settings
    bond = min(least + count - 1, max(least, search.subspace.max_bond))  # That has sufficed.
    if fine.solver.dense:  # Exact local solves cost its sixth power.
        roomy = min(choose_first_bond_limit(count), least + search.subspace.max_bond - search.k)
        return max(min(bond + fine.expansion, search.subspace.max_bond), roomy)
    return bond


def _make_settings(search: Search, bond: int) -> Settings:
    """Take the run's own settings, with briefer local solves where the bonds limit the gain."""
    fine = search.settings._replace(expansion=min(search.settings.expansion, 2 * bond))
    solver, rule = fine.solver, fine.truncation._replace(max_bond=bond)
    if solver.dense:  # The vectors of a cluster need all of a narrow bond, and the best cut.
        return Settings(rule, solver, fine.expansion, loosens_cutoff=True)
    if search.problem.tuning.limited_by_bonds:
        solver = BRIEF_SOLVE._replace(tol=solver.tol)
    elif not search.problem.tuning.seeks_small_values:
        solver = solver._replace(reduction=REDUCTION, steps=STEPS)
    return Settings(
        rule._replace(quick=True), solver, fine.expansion, loosens_cutoff=True, overshoot=True
    )


def _estimate_gains(
    search: Search, state: State, reports: Sequence[Report], overlaps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return what each value may still gain by more sweeps, and what by a larger bond."""
    # Where the state has the subspace's own vectors, their values show how much it misses.
    weights = abs(overlaps) ** 2
    shared = weights.sum(1) > 0.5
    rough = weights[shared] @ search.score(state) / weights[shared].sum(1)
    miss = np.full(state.k, LOST * (search.score(search.subspace)[shared] - rough).max(initial=0))
    if not reports:
        return miss if shared.any() else miss + np.inf, miss
    last, losses = search.read_changes(reports[-1], state)
    earlier = search.read_changes(reports[-2], state)[0] if len(reports) > 1 else 0 * last
    moving = np.maximum(TO_COME * last, extrapolate(earlier, last))
    return moving, np.maximum(miss, LOST * losses * (1 if shared.any() else 2))


def _find_margins(search: Search, overlaps: np.ndarray) -> np.ndarray:
    """Return by how much each value must beat the k-th. A trace of better Ritz vectors lifts it."""
    ours, weights = search.score(search.subspace), abs(overlaps) ** 2
    lifts = np.maximum(ours - ours[search.k - 1], 0) @ weights
    return search.margin + 2 * lifts * (weights.sum(0) < TRACE_WEIGHT)


def _wins(search: Search, scores: np.ndarray, overlaps: np.ndarray) -> bool:
    """Return whether a new vector beats the k-th, or any beats the Ritz vector of its own rank."""
    ours = search.score(search.subspace)[: search.k]
    better, count = np.flatnonzero(scores > ours[-1]), min(search.k, len(scores))
    return _find_least_weight(overlaps[:, better]) < TRACE_WEIGHT or bool(
        (scores[:count] > ours[:count]).any()
    )


def _is_new(search: Search, state: State, chosen: np.ndarray, overlaps: np.ndarray) -> bool:
    """Return whether the chosen vectors span a direction outside the subspace and the losers."""
    known = overlaps[:, chosen]
    for loser in search.losers[::-1]:
        if _find_least_weight(known) <= 0.5:
            known = np.vstack([known, compute_overlaps(loser, state)[:, chosen]])
    return _find_least_weight(known) <= 0.5


def _find_least_weight(overlaps: np.ndarray) -> float:
    """Return the least weight that any mixture of the columns' vectors has on those of the rows."""
    return float(la.eigh(la.dag(overlaps) @ overlaps)[0][0]) if overlaps.size else 1.0
