"""Starting by a method that is the problem's own, as the steady states of a generator have one.

Such a method is not variational, so its result counts only through its true residual. If that stays
too large, the result is a guess for the usual sweeps.
"""

import numpy as np

from ..sweep import Report, State, Stream
from ..tensors import Scaled, Truncation
from .adaptation import choose_settings
from .errors import compare_with_target, estimate_accuracy
from .progress import Best, Progress
from .proofs import PROVEN, find_plain_evidence
from .recording import append_best, measure_best
from .request import Request

MARGIN = 0.2
"""The steps aim at this part of the residual that is needed, so measuring is seldom in vain."""
MOST_TIGHTENING = 10
"""After a measurement that fails, the aim falls by at most this factor."""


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
    rule = Truncation(aim / len(request.mpo) ** 0.5, now.target.max_bond)
    if stage.residual or not is_first:
        stage = stage.step(rule, problem.make_noise(Stream.ITERATION, len(now.records)))
    (U, V), is_close = stage.sides, stage.residual <= aim / MARGIN
    are_too_few = len(V.block) < k
    following = None if is_close and are_too_few else stage.plan()
    now = now.with_beginning(guess=(U, V), left_guess=U, iteration=following)
    if are_too_few:  # The other values need the usual sweeps, and so does any result.
        return step_own_method(request, now)

    assert problem.norm
    values = problem.norm.times(np.full(k, stage.residual))
    best = Best(State((V,), values), settings._replace(truncation=rule))
    best = measure_best(request, now, best, hurried=True) if is_close else best
    now = append_best(request, now, best, Report(stage.residual))
    residual, error = compare_with_target(request, now)
    is_met = max(residual, error) <= 1
    if is_met and best.solution and find_plain_evidence(request, now, best.solution) == PROVEN:
        return now._replace(evidence=PROVEN), True
    if is_close:
        now = now.with_adaptation(tol=now.tol / min(max(1, error), MOST_TIGHTENING))
    if is_close and accuracy.model.null_count < k:
        # The value is small but is no zero, so others may be smaller.
        now = now.with_beginning(iteration=None)
    return now.reset_stall(), True
