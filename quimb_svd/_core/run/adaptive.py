"""The default schedule: a start, half sweeps that tighten until they converge, and evidence."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..networks import U_SIDE
from ..search import MAIN_SWEEPS, MANY_TIES, Search, disentangle, initialize
from ..sweep import (
    BEST_REDUCTION,
    Report,
    Settings,
    State,
    Stream,
    count_vectors,
    extrapolate,
    stop_after,
    sweep_until,
)
from ..tensors import Scaled
from .adaptation import adapt, choose_settings
from .errors import compare_with_target, estimate_accuracy
from .exact_start import start_exactly
from .forms import find_exact_form
from .found_charges import sort_state
from .guards import select_guards, set_rivals_aside
from .own_iteration import step_own_method
from .progress import Best, Progress
from .recording import append_half_sweep, keep_better, measure_best
from .request import Request
from .states import adopt_guess, draw_state, fit_to_max_bond, resume_from
from .stopping import is_at_rounding, is_contested, is_stalled
from .verifying import search_if_slow, verify_run

LOST_GROUND = 1e-4
"""A half sweep on the small bonds of exact local solves may lose this part of the norm. If it loses
more, it is done again at the full bond."""
NEARLY_EXACT = 100
"""A start that was not swept is measured if it leaves out less than this many times `tol`."""


def take_shortcut(request: Request, now: Progress) -> tuple[Progress, bool]:
    """Return the progress, and whether a step was made by a method that needs no search."""
    if now.state or request.method.random_start:
        return now, False
    now, is_made = step_own_method(request, now)
    return (now, is_made) if is_made or now.beginning.locked else start_exactly(request, now)


def advance(request: Request, now: Progress, watch: Callable[[Best], None]) -> Progress:
    """Make the start, or do one half sweep. Once the target is met, verify the values.

    `watch` is shown the vectors of the start on the way, so that Ctrl-C does not lose them.
    """
    if now.state is None and now.beginning.guess is None and request.method.random_start:
        now = now._replace(state=draw_state(request, 0))
    now = _sweep(request, now, now.state) if now.state else _start(request, now, watch)
    return now if find_exact_form(request, now) else _decide(request, now)


def _decide(request: Request, now: Progress) -> Progress:
    """Learn from the last half sweep, and decide whether to go on, to give up or to verify."""
    exact_bond, learned = now.adaptation.exact_bond, adapt(request, now)
    was_held = now.recent[-1].at_max_bond
    # The small bond of exact local solves is our own limit, and no reason to blame the user's.
    by_own_limit = was_held and 0 < (exact_bond or 0) < now.target.max_bond
    now = now._replace(adaptation=learned, at_max_bond=was_held and not by_own_limit)

    # A run is not stuck while its bond limit or its schedule is about to change.
    will_change = by_own_limit or learned.exact_bond != exact_bond or not now.target.final
    contested = is_contested(request, now)
    is_stuck = not will_change and is_stalled(request, now)
    if is_stuck or (is_at_rounding(request, now) and not contested):
        assert now.best
        now = now._replace(best=measure_best(request, now, now.best), stalled=True)

    residual, error = compare_with_target(request, now)  # Each is at most 1 if it is met.
    if residual > 1 or (error > 1 and not (now.stalled and _misses_a_value(request, now))):
        return search_if_slow(request, now)
    return now if contested and not now.stalled else verify_run(request, now)


def _misses_a_value(request: Request, now: Progress) -> bool:
    """Return whether a better value is known to exist. After a stall only a search finds it."""
    solution = now.solution
    assert solution
    nulls = estimate_accuracy(request, now, solution.values).model.null_count
    misses = solution.values.mantissas[:nulls].any() or solution.missed is not None
    return bool(misses) and not now.at_max_bond


def _start(request: Request, now: Progress, watch: Callable[[Best], None]) -> Progress:
    """Make the first state: from a guess that is trusted, and otherwise by the search."""
    settings, guess = choose_settings(request, now), now.beginning.guess
    report, measure = Report(1.0), True
    may_search = request.method.searches and request.searchable and not now.search.has_run
    if guess and not may_search:
        state = adopt_guess(request, guess, settings.truncation)
        if request.problem.sector is None:  # A guess need not have definite charges.
            now = now.with_beginning(left_guess=request.problem.order_sides(*guess)[0])
    elif request.searchable:
        now, state, report, settings, measure = _search(request, now, settings, watch)
    else:
        state = draw_state(request, 0)
    state = fit_to_max_bond(request, state, settings.truncation, request.k)
    if state.k == request.k:
        now = now.with_trend(best_reachable=None)
    report = report._replace(discarded=0.0, at_max_bond=False)
    return append_half_sweep(request, now, state, report, settings, measure)


class _Found(NamedTuple):
    """What the initial search hands to the sweeps."""

    now: Progress
    state: State
    report: Report
    settings: Settings
    may_be_converged: bool


def _search(
    request: Request, now: Progress, settings: Settings, watch: Callable[[Best], None]
) -> _Found:
    """Run the initialization of the search, and keep the guard vectors that are needed."""
    problem, cheapest, k = request.problem, request.searchable, request.k
    rule, guess = settings.truncation, now.beginning.guess
    assert cheapest

    def show(state: State) -> None:
        vectors = problem.select_sides(state.vectors[U_SIDE], state.V)
        watch(Best(State(vectors, state.values).first(k), settings))

    effort, noise = request.method.search, problem.make_noise(Stream.INITIALIZATION)
    report, spectrum = initialize(search := Search(cheapest, k, effort, settings, noise), show)
    now = now.with_search(has_run=effort > 0, spectrum=spectrum, attempts=(*search.attempts,))
    state, was_swept = search.subspace, bool(report.site_values)
    tol, attainable = request.precision.clip(now.tol), request.precision.attainable
    # Without a sweep, the residual is what the start left out. That is known only from squares.
    enough = tol if was_swept else max(NEARLY_EXACT * tol, 4 * attainable**0.5)
    may_be_converged = report.residual <= enough or guess is not None

    if flat := problem.match_flat_spectrum(state, k + MANY_TIES, rule):
        now, state = select_guards(request, now, flat, np.zeros(flat.k), spent=True)
        settings = settings._replace(truncation=rule._replace(delta=attainable))
        may_be_converged = True
    elif simpler := effort and disentangle(search):
        now, state = now.with_search(saw_a_tie=True), simpler
    elif was_swept and state.k <= rule.max_bond:
        to_come = np.full(state.k, np.max(sum(report.read_changes(state.values))))
        now, state = select_guards(request, now, state, to_come, spent=False)
        now, state = set_rivals_aside(request, now, state)
    else:
        state = state.first(k)
    if cheapest is not problem:
        state = resume_from(request, state.vectors)
    if guess:
        state = adopt_guess(request, guess, rule, state)
    return _Found(now, state, report, settings, may_be_converged)


def _sweep(request: Request, now: Progress, old: State) -> Progress:
    """Do one half sweep from the state `old`, and append it."""
    settings, is_exact = choose_settings(request, now), now.adaptation.exact_bond
    at_full_bond = now.with_adaptation(exact_bond=0)
    if now.records and not is_exact:
        old = sort_state(request, old, settings.truncation, now.records[-1].residual)
    state, report = _do_half_sweep(request, now, old, settings)
    if is_exact and _has_lost_ground(request, now, old, report.peak or state):
        return _sweep(request, at_full_bond, old)

    new = _update_trend(request, now, state, report, had_guards=old.k > request.k)
    assert new.state
    if is_exact:  # Measuring may have to fit U, which needs the full bond.
        settings = choose_settings(request, at_full_bond)
    measure = now.target.stopping.is_worth_measuring(request, new, report)
    new = append_half_sweep(request, new, new.state, report, settings, measure)
    if now.best and is_at_rounding(request, new):  # This half sweep may have added only noise.
        assert new.best
        bests = measure_best(request, now, new.best), now.best
        new = new._replace(best=min(bests, key=lambda x: x.find_residual(request.problem.norm)))
    return keep_better(request, new, now.best) if report.at_max_bond else new


def _do_half_sweep(
    request: Request, now: Progress, state: State, settings: Settings
) -> tuple[State, Report]:
    """Sweep once. For exact local solves, first compress the state to their small bond."""
    problem, rule = request.problem, settings.truncation
    if now.adaptation.exact_bond:
        state = fit_to_max_bond(request, state, rule, max(request.k, count_vectors(rule.max_bond)))
    noise = problem.make_noise(Stream.SWEEP, len(now.records))
    state, (report,) = sweep_until(problem, state, stop_after(1, settings), noise)
    return state, report


def _update_trend(
    request: Request, now: Progress, state: State, report: Report, had_guards: bool
) -> Progress:
    """Take in how the values have moved. The new state keeps the guard vectors that are needed."""
    scale = max(state.values, request.problem.norm or state.values, key=lambda x: x.log().max())
    largest = scale._replace(mantissas=abs(scale.mantissas).max(keepdims=True))
    trend = now.trend.update(report, request.k, largest.times(request.precision.rounding))
    if had_guards and state.k == request.k:  # Small bonds had no room, so the search must judge.
        trend = trend._replace(best_reachable=None)

    moves, losses = report.read_changes(state.values)
    if len(trend.reports) > 1:
        moves = np.maximum(2 * extrapolate(*trend.read_moves(state.values)), BEST_REDUCTION * moves)
    is_held = report.at_max_bond and not now.adaptation.exact_bond
    spent = is_held and bool((moves <= losses).all())
    now, state = select_guards(request, now._replace(trend=trend), state, moves + losses, spent)
    now, state = set_rivals_aside(request, now, state)
    return now._replace(state=state)


def _has_lost_ground(request: Request, now: Progress, old: State, new: State) -> bool:
    """Return whether the small bonds of exact local solves have made the values markedly worse."""
    k, problem = request.k, request.problem
    values = _recall_first_optimum(now) or old.values, old.values, new.values
    first, before, after, norm = problem.score(*values, problem.norm or old.values)
    allowed = LOST_GROUND * abs(norm).max()
    # The search will not offer a better vector twice, so the bonds must have room to keep it.
    if (gained := (before[:k] - first[:k]).max()) > 0:
        allowed = min(allowed, 0.5 * gained)
    return bool((before[:k] - after[:k]).max() > allowed)


def _recall_first_optimum(now: Progress) -> Scaled | None:
    """Return the values of the first local optimum, or None if the search has found no better."""
    attempts = now.search.attempts
    if not any(x.won for x in attempts):
        return None
    return next((x.states[0].values for x in attempts if x.start == MAIN_SWEEPS), None)
