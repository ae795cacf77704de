"""Which vectors beyond the k-th the sweeps carry: those that may overtake it, or mix with it."""

import numpy as np

from ..local import merit
from ..search import Candidate
from ..sweeps import State
from ..tensors import Scaled
from .accuracy import UNRESOLVED
from .progress import Progress
from .request import Request


def with_spares(
    request: Request, now: Progress, state: State, to_come: np.ndarray, spent: bool
) -> Progress:
    """With the part of the state that is carried on. Each value may still gain `to_come`.

    Spares are `spent` once a cap keeps them from improving. They then only take bond from the rest.
    """
    k, exponent, accuracy = (
        request.k,
        state.values.exponent,
        now.accuracy(request, state.values.first(request.k)),
    )
    if state.k == k:
        return now._replace(state=state)
    sizes = np.array([accuracy.close, accuracy.scale, UNRESOLVED * accuracy.rounding])
    close, scale, rounding = Scaled(sizes, accuracy.exponent).at(exponent)
    last, *scores = merit(state.values.at(exponent), request.problem.which)[k - 1 :]
    hopes, exact = scores + to_come[k:], abs(scores - last) <= rounding
    contending = (hopes >= last) | exact
    contending[0] |= hopes[0] + close >= last
    count = 1 + np.flatnonzero(contending).max(initial=-1)
    if request.which == "LM" and last <= request.reachable(now.tol) * scale:
        count, exact = 0, exact | True  # these are noise
    hope = Scaled(hopes[~exact].max(initial=-np.inf, keepdims=True), exponent)
    now = now._replace(trend=now.trend._replace(hope=hope))
    # Only a symmetry makes rough values agree to rounding.
    if count and (spent or exact[:count].all()):
        ties = state.chosen(k + np.arange(count))._replace(envs=())
        now, count = now._replace(candidates=(*now.candidates, Candidate("", 0, "tie", (ties,)))), 0
    return now._replace(state=state.first(k + count))
