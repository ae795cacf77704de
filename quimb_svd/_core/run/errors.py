"""Estimating the errors of the values, from the problem's model, the sweeps and the search.

The formulas are in `sweep/accuracy.py`. This file gathers the numbers that go into them.
"""

import math
from typing import Any

import numpy as np

from ..networks import MPO
from ..sweep import ERROR_MARGIN, Accuracy, Problem, Solution
from ..tensors import TINY, Scaled
from ..tensors import linalg as la
from .progress import Progress
from .request import Request

SAFETY = 1.3
"""This is a factor on residual² / Δ. A larger one errs less often, and makes `value_tol` dearer."""
CLOSE = 1e-4
"""Sweeps may not part two levels that are closer than this part of Δ. Then they carry both."""
DEGENERATE = 1e3
"""Two levels that the search saw within this many times their rounding are one, with no gap."""
SLOW_PART = 0.3
"""This part of a residual may lie along the next level. Up to this much has been seen in chains
with many edge modes. A larger one makes the errors of gapless chains too high."""


def estimate_accuracy(request: Request, now: Progress, values: Scaled) -> Accuracy:
    """Gather what is known of the errors of k local or measured values."""
    problem, trend, k = request.cheapest, now.trend, request.k
    values = problem.convert_values(values)
    norm = problem.norm or values
    exponent = max((x.exponent for x in (values, norm) if x.mantissas.any()), default=0)

    def read(numbers: Scaled | None, default: Any) -> np.ndarray:
        return default if numbers is None else numbers.at(exponent)

    found = values.at(exponent)
    largest = float(max(abs(found).max(), abs(norm.at(exponent)).max()))
    scale, rounding = max(largest, la.length(found)), _estimate_rounding(problem, largest, exponent)
    model = problem.model_errors(found, exponent, scale)
    scores = problem.ranking.score(found)
    seen = problem.ranking.score(read(now.search.spectrum, np.zeros(0)))

    measured = read(trend.gaps, np.zeros(k))
    unmeasured = _guess_gaps(problem.mpo, scores, seen, scale, rounding)
    gaps = np.minimum(model.widest_gaps, np.where(measured > 0, measured, unmeasured))
    cluster_gaps = model.cluster_gaps.copy()
    if len(seen) > k:  # A gap that the search saw counts if it is well beyond the errors it had.
        cluster_gaps = np.maximum(
            cluster_gaps, seen[:k] - seen[k] - ERROR_MARGIN * abs(scores - seen[:k])
        )
    gaps[: model.null_count] = cluster_gaps[: model.null_count] = 0
    return Accuracy(
        exponent,
        found,
        scale,
        rounding,
        model,
        now.target.to_tolerance(problem.precision),
        inverse_gaps=SAFETY / np.maximum(gaps, rounding or TINY),
        inverse_cluster_gaps=SAFETY / np.maximum(cluster_gaps, rounding or TINY),
        drift=trend.estimate_drift(Scaled(found, exponent), rounding),
        overtaken=np.maximum(read(trend.best_reachable, -np.inf) - scores, 0),
        beaten=seen[:k] - scores if len(seen) >= k and model.are_bounds else np.zeros(k),
        mixing_gap=CLOSE * float(min(measured[-1], model.sizes[-1])),
    )


def compare_with_target(request: Request, now: Progress) -> tuple[float, float]:
    """Return the best vectors' residual and their worst error, each over what the target allows.

    Both are infinite until the vectors have been measured.
    """
    if not (solution := now.solution):
        return math.inf, math.inf
    residual = solution.relative_residual(request.problem.norm) / (now.target.tol or TINY)
    return residual, now.target.stopping.judge_values(request, now, solution)


def meets_target(request: Request, now: Progress) -> bool:
    return max(compare_with_target(request, now)) <= 1


def widen_for_ties(
    request: Request, now: Progress, solution: Solution, accuracy: Accuracy
) -> np.ndarray:
    """Return the errors to report, which are raised where close levels may hide a better value.

    Sweeps are slow to part close levels, and the search passes over any vector that is better by
    less than a tenth of the allowed error. That costs no digit that was asked for, so the run does
    not wait for it. The errors are in the units of `accuracy`.
    """
    errors, width = accuracy.estimate_errors(solution), accuracy.tie_width
    if now.evidence and now.evidence.level == "proven":
        return errors
    scores = request.problem.ranking.score(accuracy.from_scaled(solution.values))
    if (next_level := now.trend.best_reachable) is not None:
        gaps = scores - accuracy.from_scaled(next_level)
        squares = (SLOW_PART * accuracy.from_scaled(solution.residuals)) ** 2
        errors = np.maximum(errors, np.minimum(squares / np.maximum(gaps, TINY), width))

    # A value with a small error can lose its rank to a neighbour with a large one.
    best_possible = np.sort(scores + errors)[::-1]
    if now.search.saw_a_tie or (now.state and now.state.k > request.k):
        # Where one close level was left out, there may be more, and better ones.
        best_possible = np.maximum(best_possible, scores[-1] + width)
    return np.maximum(errors, best_possible - scores)


def _estimate_rounding(problem: Problem, largest: float, exponent: int) -> float:
    """Return the rounding of each value. It follows the `largest`, or the terms if those cancel."""
    terms = Scaled.of(1.0, problem.mpo.exponent).scalar_at(exponent)
    uncancelled = min(terms, problem.mpo.cancellation * largest) if largest else 0
    return problem.precision.value_rounding * max(largest, uncancelled)


def _guess_gaps(
    mpo: MPO, scores: np.ndarray, seen: np.ndarray, scale: float, rounding: float
) -> np.ndarray:
    """Return Δ for values whose sweeps have shown none: the gap to the next that the search saw.

    If it saw no more than k levels of a sum of local terms, Δ is the energy of one site.
    """
    k = len(scores)
    if len(seen) <= k and mpo.is_local_sum:
        return np.full(k, scale / len(mpo))
    apart = abs(scores[:, None] - seen[k:])
    return np.where(apart > DEGENERATE * rounding, apart, np.inf).min(1, initial=np.inf)
