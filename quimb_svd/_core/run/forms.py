"""Changing between a quick form of the problem, which has fewer digits, and its exact form."""

from .. import tensors as tn
from ..sweep import Problem
from ..tensors import memory
from .errors import estimate_accuracy
from .progress import Best, Progress
from .request import Request
from .states import convert_state

HEADROOM = 8
"""The next half sweep may take this many times the memory of the present environments."""


def adopt_quick_form(request: Request, now: Progress) -> Request:
    """Take any quicker form of the problem, if the sweeps are about to begin."""
    if now.state or now.search.is_exact or not (request.find_quicker and request.searchable):
        return request
    quick = request.with_problem(request.find_quicker(request.searchable) or request.problem)
    accuracy = now.best and estimate_accuracy(quick, now, now.best.state.values)
    is_too_coarse = accuracy and quick.problem.find_exact_form(accuracy)
    return request.with_problem(request.problem) if is_too_coarse else quick


def find_exact_form(request: Request, now: Progress) -> Problem | None:
    """Return the exact form of the problem, if the quick one has too few digits, or must give up.

    It must if it has stalled, or if memory runs short. The maximum bond was fitted to the other.
    """
    if not (now.state and now.best and (exact := request.problem.find_exact_form(None))):
        return None
    envs = (x.tensor for cache in now.state.envs.values() for x in cache.left)
    has_room = memory.fits(HEADROOM * sum(tn.stored_entries(x).nbytes for x in envs))
    if not has_room or (now.stalled and now.evidence is None and not now.at_max_bond):
        return exact
    return request.problem.find_exact_form(estimate_accuracy(request, now, now.best.state.values))


def adopt_exact_form(request: Request, now: Progress) -> tuple[Request, Progress]:
    """Carry the vectors over to the exact form of the problem, if they need it."""
    if not (exact := find_exact_form(request, now)):
        return request, now
    assert now.state and now.best
    request, settings = request.with_problem(exact), now.best.settings
    state = convert_state(exact, now.state, settings.truncation)
    best = Best(state.first(request.k).drop_environments(), settings, now.solution)
    now = now.reset_stall().forget_verification().with_trend(reports=(), best_reachable=None)
    if now.search.spectrum:  # Rounding may have made those values better than the true ones.
        now = now.with_search(spectrum=state.values)
    return request, now._replace(state=state, best=best)
