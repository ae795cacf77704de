"""Starting by a method that is the problem's own, as generators and operators on a grid have one.

Such a method is not variational, so its result counts only through its true residual. If that stays
too large, the result is a guess for the usual sweeps.
"""

import numpy as np

from ..networks import compress, shift_to_nearest_end
from ..sweep import (
    LEAST_EXPANSION,
    Iteration,
    Report,
    Settings,
    State,
    Stream,
    choose_first_bond_limit,
)
from ..tensors import Scaled, Truncation
from .adaptation import choose_settings
from .errors import compare_with_target, estimate_accuracy, meets_target
from .locking import lock_null_vectors
from .progress import Best, Progress
from .proofs import PROVEN, find_plain_evidence
from .recording import append_best, measure_best
from .request import Request
from .states import resume_from
from .verifying import verify_run

MARGIN = 0.2
"""The steps aim at this part of the residual that is needed, so measuring is seldom in vain."""
MOST_TIGHTENING = 10
"""After a measurement that fails, the aim falls by at most this factor."""
NEAR = 1e3
"""If the method ends within this many times the aim, the usual sweeps go on from its vectors."""
NOISY = 0.1
"""They go on at their first bond if a residual exceeds this part of its value."""


def step_own_method(request: Request, now: Progress) -> tuple[Progress, bool]:
    """Return the progress, and whether a step of the problem's own method was made."""
    problem, k, settings = request.problem, request.k, choose_settings(request, now)
    stage, is_first = now.beginning.iteration, not now.beginning.has_iterated
    if is_first and request.method.searches and not now.search.has_run:
        stage = problem.begin_iteration(k, now.tol, now.beginning.guess, now.target.max_bond)
    now = now.with_beginning(has_iterated=True)
    if not stage:
        return now, False
    accuracy = estimate_accuracy(request, now, Scaled(np.zeros(k), 0))
    if is_first and accuracy.model.null_count:
        now = now.with_adaptation(tol=min(now.tol, accuracy.allow_errors()[0] / accuracy.scale))
    aim = request.precision.clip(MARGIN * now.tol)
    rule = _choose_truncation(request, now)
    if stage.residual or not is_first:
        stage = stage.step(rule, problem.make_noise(Stream.ITERATION, len(now.records)))
    settings = settings._replace(truncation=rule)
    if stage.solution:
        return _take_triplets(request, now, stage, settings), True
    return _take_null_vectors(request, now, stage, settings, stage.residual <= aim / MARGIN)


def _choose_truncation(request: Request, now: Progress) -> Truncation:
    delta = request.precision.clip(MARGIN * now.tol) / len(request.mpo) ** 0.5
    return Truncation(delta, now.target.max_bond)


def _take_null_vectors(
    request: Request, now: Progress, stage: Iteration, settings: Settings, is_close: bool
) -> tuple[Progress, bool]:
    """Append a stage whose values are meant to be zero. Those need no search, if they are."""
    problem, k, (U, V) = request.problem, request.k, stage.sides
    nulls = estimate_accuracy(request, now, Scaled(np.zeros(k), 0)).model.null_count
    are_too_few = len(V.block) < k
    following = None if is_close and are_too_few else stage.plan()
    now = now.with_beginning(guess=(U, V), left_guess=U, iteration=following)
    if are_too_few and is_close and len(V.block) == nulls:
        return lock_null_vectors(request, now, U, V), False
    if are_too_few:  # The other values need the usual sweeps, and so does any result.
        return step_own_method(request, now)

    assert problem.norm
    best = Best(State((V,), problem.norm.times(np.full(k, stage.residual))), settings)
    best = measure_best(request, now, best, hurried=True) if is_close else best
    now = append_best(request, now, best, Report(stage.residual))
    residual, error = compare_with_target(request, now)
    is_met = max(residual, error) <= 1
    if is_met and best.solution and find_plain_evidence(request, now, best.solution) == PROVEN:
        return now._replace(evidence=PROVEN), True
    if is_close:
        now = now.with_adaptation(tol=now.tol / min(max(1, error), MOST_TIGHTENING))
    if is_close and nulls < k:  # The value is small but is no zero, so others may be smaller.
        now = now.with_beginning(iteration=None)
    return now.reset_stall(), True


def _take_triplets(
    request: Request, now: Progress, stage: Iteration, settings: Settings
) -> Progress:
    """Append a stage that has measured its triplets. Once those will do, they become the state."""
    solution = stage.solution
    assert solution
    best = Best(State((solution.V,), solution.values), settings, solution)
    now = append_best(request, now, best, Report(stage.residual)).reset_stall()
    needed = estimate_accuracy(request, now, solution.values).require_residuals().min()
    now = now.with_adaptation(tol=min(now.target.tol, float(needed)))
    following = None if meets_target(request, now) else stage.plan()
    now = now.with_beginning(iteration=following)
    if following or stage.residual > NEAR * request.precision.clip(now.tol):
        return now
    if not request.problem.needs_exact_solves(solution.values):  # A quicker form may take over.
        return now.with_beginning(guess=(solution.U, solution.V))
    rule = _choose_truncation(request, now)
    # A residual as large as the values is noise. It has filled the bonds, and makes solves dear.
    is_noisy = bool((solution.residuals.over(solution.values) > NOISY).any())
    if is_noisy and not meets_target(request, now):
        narrow = choose_first_bond_limit(request.k) - LEAST_EXPANSION
        rule = rule._replace(max_bond=min(narrow, rule.max_bond))
    V = compress(shift_to_nearest_end(solution.V), rule)
    now = now.with_beginning(left_guess=solution.U).with_search(has_run=True)
    now = now.with_adaptation(exact_bond=V.max_bond + LEAST_EXPANSION)
    now = now._replace(state=resume_from(request, [V]))
    return verify_run(request, now) if meets_target(request, now) else now
