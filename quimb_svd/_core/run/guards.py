"""The choice of guard vectors: those beyond the k-th that may overtake it, or mix with it."""

import numpy as np

from ..prepare import ROUNDING_MARGIN
from ..sweep import State
from .errors import estimate_accuracy
from .progress import Progress
from .request import Request

MIXING = 0.1
"""A close level is dropped once it would leave only this part of its error in the k-th value."""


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
