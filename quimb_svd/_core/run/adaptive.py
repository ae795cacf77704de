"""The default schedule: a search, then half sweeps that tighten until the residual is met."""

from collections.abc import Callable

import numpy as np

from ..search import ORIGIN, Search, initialize
from ..sweep import BEST_GAIN, AdaptivePolicy, Report, Settings, State, count_vectors, drift
from ..tensors import Scaled
from . import steady_start
from .exact_start import exact_start
from .found_charges import sorted_state
from .guards import select_guards
from .limits import next_limits, settings
from .progress import Best, Progress
from .request import Request
from .states import fit_to_max_bond, flat_state, guessed_state, random_state, restart_from
from .stopping import is_at_rounding, is_contested, is_stalled, worth_measuring
from .verifying import rescue, verify_run

LOST_GROUND = 1e-4
"""The part of the norm that a narrow half sweep may lose. Otherwise the wide ones take over."""


def advance(request: Request, now: Progress, watch: Callable[[Best], None]) -> Progress:
    """The start, or one half sweep. Once the target is met, the values are checked."""
    if now.state is None and request.init == "random" and now.guess is None:
        now = now._replace(state=random_state(request, 0))
    for start in steady_start.advance, exact_start:
        if now.state is None:
            now, done = start(request, now, settings(request, now))
            if done:
                return now
    now = _swept(request, now, now.state) if now.state else _started(request, now, watch)

    narrow, limits = now.limits.narrow, next_limits(request, now)
    by_choice = now.recent[-1].at_max_bond and 0 < (narrow or 0) < now.target.max_bond
    now = now._replace(limits=limits, at_max_bond=now.recent[-1].at_max_bond and not by_choice)
    changing = by_choice or limits.narrow != narrow or not now.target.final
    contested = is_contested(request, now)
    if (not changing and is_stalled(request, now)) or (
        is_at_rounding(request, now) and not contested
    ):
        assert now.best
        now = now._replace(best=now.measured(request, now.best), stalled=True)
    residual, excess = now.error_over_tolerance(request)
    if residual > 1 or (excess > 1 and not (now.stalled and _misses_a_value(request, now))):
        return rescue(request, now)
    if contested and not now.stalled:
        return now
    return verify_run(request, now)


def _misses_a_value(request: Request, now: Progress) -> bool:
    """Whether a better value is known or likely to exist. After a stall only a search finds it."""
    assert now.best and now.best.solution
    solution, known = now.best.solution, request.known_zeros
    if known and solution.values.mantissas[: known.number].any():
        return not now.at_max_bond
    return solution.unfound is not None and not now.at_max_bond


def _started(request: Request, now: Progress, watch: Callable[[Best], None]) -> Progress:
    chosen, k, tol = settings(request, now), request.k, request.reachable(now.tol)
    rule, report, measuring = chosen.truncation, Report(1.0, 0.0, False), True

    def show(state: State) -> None:
        upright = state.first(k).upright
        watch(Best(request.problem.sides(upright[0], upright[-1]), state.values.first(k), chosen))

    if now.guess is not None and (now.searched or request.init == "random" or not request.search):
        state = guessed_state(request, now.guess, rule)
        if request.sector is None:  # a guess need not have definite charges
            now = now._replace(partner=now.guess[request.transposed])
    else:
        search = Search(request.cheapest, k, request.search, chosen, request.noise(3))
        report, spectrum = initialize(search, request.taken, show)
        now = now._replace(
            spectrum=spectrum, searched=request.search > 0, candidates=(*search.record,)
        )
        state, swept = search.subspace, bool(report.site_values)
        exact = not swept and report.residual < max(100 * tol, 4 * request.attainable**0.5)
        measuring = exact or report.residual <= tol or now.guess is not None
        if flat := flat_state(request, state, rule):
            now, state = select_guards(request, now, flat, np.zeros(flat.k), True)
            chosen, measuring = (
                chosen._replace(truncation=rule._replace(delta=request.attainable)),
                True,
            )
        elif swept and state.k <= rule.max_bond:
            moved = sum(report.change.at(state.values.exponent, state.k))
            now, state = select_guards(request, now, state, np.full(state.k, np.max(moved)), False)
        else:
            state = state.first(k)
        if request.cheapest != request.problem:
            state = restart_from(request, state.vectors, state.mirrored)
        if now.guess is not None:
            state = guessed_state(request, now.guess, rule, state)
    if (state := fit_to_max_bond(request, state, rule, k)).k == k:
        now = now._replace(trend=now.trend._replace(best_reachable=None))
    return now.after(
        request, state, report._replace(discarded=0.0, at_max_bond=False), chosen, measuring
    )


def _swept(request: Request, now: Progress, old: State) -> Progress:
    chosen, k = settings(request, now), request.k
    if now.history and not now.limits.narrow:
        old = sorted_state(request, old, chosen.truncation, now.history[-1].residual)
    if (swept := _half_sweep(request, now, old, chosen)) is None:
        return _swept(request, now._replace(limits=now.limits._replace(narrow=0)), old)
    state, report = swept

    scale = max(state.values, request.norm or state.values, key=lambda x: x.log().max())
    rounding = Scaled(request.rounding * abs(scale.mantissas).max(keepdims=True), scale.exponent)
    new = now._replace(trend=now.trend.after(report.change, k, rounding))
    if state.k == k < old.k:  # narrow bonds had no room for the spares, so the search must judge
        new = new._replace(trend=new.trend._replace(best_reachable=None))
    *earlier, (moves, losses) = (x.at(state.values.exponent, state.k) for x in new.trend.changes)
    moving = np.maximum(2 * drift(earlier[0][0], moves), BEST_GAIN * moves) if earlier else moves
    spent = report.at_max_bond and not now.limits.narrow and bool((moving <= losses).all())
    new, state = select_guards(request, new, state, moving + losses, spent)
    new = new._replace(state=state)
    if now.limits.narrow:  # fitting U, for one, needs the whole cap
        chosen = settings(request, now._replace(limits=now.limits._replace(narrow=0)))
    new = new.after(request, state, report, chosen, worth_measuring(request, new, report))
    if now.best and is_at_rounding(request, new):
        assert new.best
        bests = now.measured(request, new.best), now.best
        new = new._replace(best=min(bests, key=lambda best: best.residual(request)))
    return new.keeping(now.best, request) if report.at_max_bond else new


def _half_sweep(
    request: Request, now: Progress, old: State, chosen: Settings
) -> tuple[State, Report] | None:
    """Do one half sweep. Return None if its working cap has made the values markedly worse."""
    update = AdaptivePolicy(request.problem, chosen, request.noise(5, len(now.history)))
    if not now.limits.narrow:
        return update.sweep(old)
    k, rule = request.k, chosen.truncation
    state, report = update.sweep(
        fit_to_max_bond(request, old, rule, max(k, count_vectors(rule.max_bond)))
    )
    first = _values_before_search(now) or old.values
    values = first, old.values, (report.peak or state).values, request.norm or old.values
    origin, before, after, norm = request.problem.merits(*values)
    allowed = LOST_GROUND * abs(norm).max()
    # The search will not offer a better vector twice, so the bonds must have room to keep it.
    if (gained := (before[:k] - origin[:k]).max()) > 0:
        allowed = min(allowed, 0.5 * gained)
    return None if (before[:k] - after[:k]).max() > allowed else (state, report)


def _values_before_search(now: Progress) -> Scaled | None:
    """Return the values of the first local optimum, or None if the search has found no better."""
    if not any(x.won for x in now.candidates):
        return None
    return next((x.states[0].values for x in now.candidates if x.source == ORIGIN), None)
