"""Which vectors beyond the k-th the sweeps carry: those that may overtake it, or mix with it."""

import numpy as np

from ..krylov import merit
from ..sweep import State
from ..tensors import Scaled
from .progress import Progress
from .request import UNRESOLVED, Request

MIXING = 0.1
"""The part of its expected error that a close level may leave in the k-th value, once dropped."""


def select_guards(
    request: Request, now: Progress, state: State, to_come: np.ndarray, spent: bool
) -> tuple[Progress, State]:
    """With the part of the state that is carried on. Each value may still gain `to_come`.

    Spares are `spent` once a cap keeps them from improving. They then only take bond from the rest.
    """
    if state.k == (k := request.k):
        return now, state
    accuracy = now.accuracy(request, state.values.first(k))
    residual, rounding = request.reachable(now.tol) * accuracy.scale, UNRESOLVED * accuracy.rounding
    last, *others = merit(state.values.at(accuracy.exponent), request.problem.which)[k - 1 :]
    if request.which == "LM" and last <= residual:  # these are noise
        return now._replace(trend=now.trend._replace(best_reachable=None)), state.first(k)

    apart, doubt = last - np.array(others), Scaled(to_come, state.values.exponent)
    doubts = doubt.at(accuracy.exponent)[k:].clip(max=accuracy.scale)
    exact = apart <= rounding  # only a symmetry makes rough values agree so well
    close = (apart <= doubts + accuracy.close) | exact
    # Errors of e in two values Δ apart mix their vectors, which leaves e² / Δ in each.
    negligible = MIXING * residual**2 * accuracy.inverse_gaps[-1] + rounding
    wanted = ~exact & ((apart <= doubts) | (close & (doubts**2 > negligible * apart)))
    count = 0 if spent else 1 + np.flatnonzero(wanted).max(initial=-1)

    hope = (last - apart + doubts)[~exact].max(initial=-np.inf, keepdims=True)
    now = now._replace(trend=now.trend._replace(best_reachable=Scaled(hope, accuracy.exponent)))
    if len(dropped := k + count + np.flatnonzero(close[count:])):
        ties = state.chosen(np.append(k - 1, dropped))._replace(envs=())
        now = now._replace(dropped=(*now.dropped, ties), saw_a_tie=True)
    return now, state.first(k + count)
