"""The choice of guard vectors: those beyond the k-th that may overtake it, or mix with it."""

import numpy as np

from ..networks import MPS, contract_densities
from ..prepare import ROUNDING_MARGIN
from ..sweep import State
from ..tensors import linalg as la
from .errors import estimate_accuracy
from .progress import Progress
from .request import Request

MIXING = 0.1
"""A close level is dropped once it would leave only this part of its error in the k-th value."""
DEAR, LATEST = 10, 100
"""Guard vectors may be set aside once the bond is this many times the number of vectors. Beyond
that bond, comparing them would cost as much as a half sweep."""
ALIKE = 0.05
"""They are if the overlap of their density matrix with that of the k vectors is below this."""


def select_guards(
    request: Request, now: Progress, state: State, to_come: np.ndarray, spent: bool
) -> tuple[Progress, State]:
    """Return the progress, and the state with only the guard vectors that are still needed.

    Each value may still gain `to_come`, in the units of the state's values. The guard vectors are
    `spent` once the maximum bond keeps them from improving. They would then only take up bond.
    """
    if state.k == (k := request.k):
        return now, state
    accuracy = estimate_accuracy(request, now, state.values.first(k))
    residual = request.precision.clip(now.tol) * accuracy.scale
    scores = request.problem.objective.score(accuracy.from_scaled(state.values))
    if accuracy.model.small_are_noise and scores[k - 1] <= residual:
        return now.with_trend(best_reachable=None), state.first(k)

    apart, rounding = scores[k - 1] - scores[k:], ROUNDING_MARGIN * accuracy.rounding
    gains = accuracy.from_scaled(state.values._replace(mantissas=to_come))[k:].clip(
        max=accuracy.scale
    )
    degenerate = apart <= rounding  # Only a symmetry makes rough values agree so well.
    close = (apart <= gains + accuracy.mixing_gap) | degenerate
    # Errors of e in two values that are Δ apart mix their vectors, which leaves e² / Δ in each.
    negligible = MIXING * residual**2 * accuracy.inverse_gaps[-1] + rounding
    needed = ~degenerate & ((apart <= gains) | (close & (gains**2 > negligible * apart)))
    count = 0 if spent else 1 + np.flatnonzero(needed).max(initial=-1)

    reachable = (scores[k - 1] - apart + gains)[~degenerate].max(initial=-np.inf, keepdims=True)
    now = now.with_trend(best_reachable=accuracy.to_scaled(reachable))
    if len(dropped := k + count + np.flatnonzero(close[count:])):
        near = state.select(np.append(k - 1, dropped)).drop_environments()
        now = now.with_search(dropped=(*now.search.dropped, near), saw_a_tie=True)
    return now, state.first(k + count)


def set_rivals_aside(request: Request, now: Progress, state: State) -> tuple[Progress, State]:
    """Hand the guard vectors to the verification, if they share nothing with the k vectors.

    Such rivals, like the two ends of a symmetric spectrum, do not mix with them. In one block they
    would double the bond, and apart they only double the time. Any guard vector that the
    verification has sent back stays.
    """
    k, was_verified = request.k, any(x.refined for x in now.search.attempts)
    is_due = DEAR * state.k <= state.max_bond <= LATEST and now.search.has_run
    if state.k == k or was_verified or not is_due:
        return now, state
    guards = state.select(np.arange(k, state.k))
    if (
        request.cheapest is not request.problem
        or _measure_likeness(state.first(k).V, guards.V) > ALIKE
    ):
        return now, state
    now = now.with_search(rivals=(*now.search.rivals, guards.drop_environments()))
    return now.with_trend(best_reachable=None), state.first(k)


def _measure_likeness(ours: MPS, theirs: MPS) -> float:
    """Return the overlap of the mid-chain density matrices of two blocks on shared isometries."""
    x, y = (
        contract_densities(mps.to_dense())[1][(len(mps.left) + 1) // 2] for mps in (ours, theirs)
    )
    return float((x * y.conj()).sum().real) / (la.norm(x) * la.norm(y))
