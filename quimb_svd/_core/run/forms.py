"""Changing between a quick form of the problem, which has fewer digits, and its exact form."""

from ..sweep import Problem
from .errors import estimate_accuracy
from .progress import Best, Progress
from .request import Request
from .states import convert_state


def adopt_quick_form(request: Request, now: Progress) -> Request:
    """Take any quicker form of the problem, if the sweeps are about to begin."""
    if now.state or now.search.is_exact or not (request.find_quicker and request.searchable):
        return request
    quick = request.with_problem(request.find_quicker(request.searchable) or request.problem)
    if now.best and quick.problem.find_exact_form(
        estimate_accuracy(quick, now, now.best.state.values)
    ):
        return request.with_problem(request.problem)
    return quick


def find_exact_form(request: Request, now: Progress) -> Problem | None:
    """Return the exact form of the problem, if the best values so far need its digits."""
    if not (now.state and now.best and request.problem.find_exact_form(None)):
        return None
    has_stalled = now.stalled and now.evidence is None and not now.at_max_bond
    accuracy = None if has_stalled else estimate_accuracy(request, now, now.best.state.values)
    return request.problem.find_exact_form(accuracy)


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
