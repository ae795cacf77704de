"""Measuring the best vectors, and appending a half sweep to the history."""

import math

import numpy as np

from ..sweep import Measuring, Report, Settings, State
from ..tensors import Scaled
from .errors import estimate_accuracy, meets_target
from .progress import Best, History, Progress
from .record import Record
from .request import Request


def measure_best(request: Request, now: Progress, best: Best, hurried: bool = False) -> Best:
    """Return the same vectors with their true residuals.

    If `hurried`, any fit of U is cut short.
    """
    if best.solution:
        return best
    problem, values = request.problem, best.state.values
    how = Measuring(
        request.precision.clip(_choose_tol(request, now, values)),
        best.settings,
        problem.choose_sketch(values, now.search.spectrum),
        now.beginning.left_guess,
        hurried,
    )
    return best._replace(solution=problem.measure(best.state, how))


def _choose_tol(request: Request, now: Progress, values: Scaled) -> float:
    """Return the residual to which U is fitted, if it has to be, when these values are measured.

    It is the one that the sweeps aim at. It is looser only where a singular value is already within
    its allowed error of zero, since a better U could not change that value. The sweeps must still
    count it, because their cuts would lift it again.
    """
    if not request.problem.tuning.seeks_small_values:
        return now.tol
    accuracy = estimate_accuracy(request, now, values)
    residuals = accuracy.require_residuals()
    can_change = accuracy.room_to_improve > np.maximum(
        accuracy.allow_errors() - accuracy.rounding, 0
    )
    needed = float(residuals[can_change].min(initial=math.inf))
    if needed == residuals.min():  # The sweeps' aim was set by a value that can change.
        return now.tol
    return max(now.tol, min(needed, now.target.tol, request.precision.default_tol))


def append_half_sweep(
    request: Request, now: Progress, state: State, report: Report, settings: Settings, measure: bool
) -> Progress:
    """Append a half sweep that ended on `state`. If `measure` is set, compute its true residual."""
    # A guess may be far from converged, and fitting U to it would cost more than a half sweep.
    is_guess = now.state is None and now.beginning.guess is not None
    # At the maximum bond the best values may have come on an earlier site. But one vector on one
    # site loses nothing in a truncation.
    has_lost = report.at_max_bond and state.k * settings.sites > 1
    best = Best((report.peak if has_lost and report.peak else state).first(request.k), settings)
    if measure:
        best = measure_best(request, now, best, hurried=is_guess)
    new = append_best(request, now, best, report)
    if best.solution and not is_guess:
        left, _ = request.problem.order_sides(best.solution.U, best.solution.V)
        new = new.with_beginning(left_guess=left)
    return new._replace(state=state, at_max_bond=report.at_max_bond)


def append_best(request: Request, now: Progress, best: Best, report: Report) -> Progress:
    """Make these the best vectors, and append a record and a report of them to the history."""
    state, residual = best.state.drop_environments(), best.find_residual(request.problem.norm)
    record = Record(
        request.problem.show_values(state, best.solution, best.settings.truncation),
        tuple(max(sizes) for sizes in zip(*(mps.upright_bonds for mps in state.vectors))),
        report.discarded,
        residual if best.solution else report.residual,
        best.solution is not None,
        0.0,
    )
    estimate = report.residual if now.state else math.nan  # A start began with no vectors.
    report = report._replace(residual=estimate, peak=None, values=state.values, measured=residual)
    records, reports, first = now.history
    history = History((*records, record), (*reports, report), first)
    return now._replace(best=best._replace(state=state), history=history, evidence=None)


def keep_better(request: Request, now: Progress, old: Best | None) -> Progress:
    """Go back to the `old` best vectors, if a maximum bond or a restart has led to worse ones."""
    assert now.best is not None
    if old is None or now.recent[-1].measured <= request.precision.clip(now.tol):
        return now
    if now.target.stopping.bounds_errors and meets_target(request, now):
        return now
    is_worse = request.problem.compare(old.state.values, now.best.state.values) < 0
    return now._replace(best=old) if is_worse and old.state.max_bond <= now.target.max_bond else now
