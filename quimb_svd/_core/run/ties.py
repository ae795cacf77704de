"""The errors of values in a cluster of levels that reaches beyond the k-th.

Sweeps are slow to part close levels, and the search passes over any vector that is better by less
than a tenth of the allowed error. That costs no digit that was asked for, so the run does not wait
for it. But it must show in the errors that are reported.
"""

import numpy as np

from ..krylov import merit
from ..problems import Solution
from .accuracy import Accuracy
from .progress import Progress
from .request import Request

SLOW_PART = 0.3
"""The part of a residual that may lie along the next level. Up to this much has been seen in chains
with many edge modes. A larger one makes the errors of gapless chains too high."""


def widen_for_ties(
    request: Request, now: Progress, solution: Solution, accuracy: Accuracy
) -> np.ndarray:
    """Return each value's error, raised where nearly degenerate levels may hide a better one.

    The errors are in units of ``2**accuracy.exponent``.
    """
    errors, width = accuracy.errors(solution), accuracy.tie_width(request, now.target)
    if now.evidence and now.evidence.level == "proven":
        return errors
    values = solution.values.at(accuracy.exponent)
    if (
        now.trend.best_reachable is not None
    ):  # the next level, as far as the spare vectors have shown it
        gaps = merit(values, request.problem.which) - now.trend.best_reachable.at(accuracy.exponent)
        squares = (SLOW_PART * solution.residuals.at(accuracy.exponent)) ** 2
        errors = np.maximum(errors, np.minimum(squares / np.maximum(gaps, 1e-300), width))

    # A value with a small error can lose its rank to a neighbour with a large one.
    scores = merit(values, request.which)
    best_possible = np.sort(scores + errors)[::-1]
    if now.saw_a_tie or (now.state and now.state.k > request.k):
        # Where one close level was left out, there may be more, and better ones.
        best_possible = np.maximum(best_possible, scores[-1] + width)
    return np.maximum(errors, best_possible - scores)
