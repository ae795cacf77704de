"""Evidence that needs no further search."""

import numpy as np

from ..krylov import merit
from ..problems import Solution, count_certified
from ..search import Evidence
from ..subspaces import projection
from ..tensors import Scaled, to_common_units
from ..tensors import linalg as la
from .measurement import weight_beside
from .progress import Progress
from .request import UNRESOLVED, Request

PROVEN = Evidence("proven")


def proven_count(request: Request, now: Progress, solution: Solution) -> int:
    """How many leading values are certified to be the largest."""
    if request.which != "LM" or not solution.exact:
        return 0
    tol = request.reachable(min(now.target.tol, max(now.tol, solution.relative_residual(None))))
    return count_certified(
        request.mpo, solution.values, solution.residuals, tol, now.spectrum, request.taken
    )


def plain_evidence(request: Request, now: Progress, solution: Solution) -> Evidence | None:
    """For a solution that has met its target."""
    k, tol = request.k, request.reachable(now.tol)
    if now.spectrum is not None:  # the search's values bound the true ones
        known = to_common_units(now.spectrum, solution.values, request.norm or now.spectrum)
        seen, found, norm = (merit(x, request.which) for x in known)
        tol = max(tol, solution.relative_residual(request.norm))
        margin = (3 * tol * k**0.5 + 100 * request.attainable) * max(
            abs(seen).max(), abs(norm).max()
        )
        if (seen[:k] - found).max() > margin:
            return Evidence(
                "doubtful", "These are not the extreme values. The search saw better ones", "cap"
            )
    if (
        _zeros(request, now, solution)
        or request.mpo.is_zero
        or (k == request.problem.room and _stand_out(request, now, solution))
        or proven_count(request, now, solution) == k
    ):
        return PROVEN
    if now.hides_weight(request, solution):
        return None  # no guess is trusted so far, and only a search can mend it
    if not now.searched:
        return Evidence("unchecked")
    if now.exact:
        return Evidence("confirmed", "Confirmed by a decomposition of the whole matrix")
    if _at_sigma(request, now, solution):
        return Evidence("confirmed", "Confirmed, since no value can be nearer to sigma")
    if request.which == "LM" and _nothing_left(request, now, solution):
        return Evidence("confirmed", "Confirmed, since the Frobenius norm leaves no room for more")
    return None


def _zeros(request: Request, now: Progress, solution: Solution) -> bool:
    """Whether the smallest values are zero but for rounding, so that none can be smaller."""
    if request.which != "SM" or request.eigen:
        return False
    return bool(now.accuracy(request, solution.values).zeros.all())


def _stand_out(request: Request, now: Progress, solution: Solution) -> bool:
    """Whether every value exceeds its own error, or else is zero but for rounding."""
    accuracy = now.accuracy(request, solution.values)
    return bool((accuracy.zeros | (abs(accuracy.values) > accuracy.errors(solution))).all())


def _at_sigma(request: Request, now: Progress, solution: Solution) -> bool:
    """Whether the values equal σ but for rounding, so that none can be nearer."""
    if request.sigma is None:
        return False
    accuracy = now.accuracy(request, solution.values)
    return bool(accuracy.distances.max() <= UNRESOLVED * accuracy.rounding)


def _nothing_left(request: Request, now: Progress, solution: Solution) -> bool:
    """Whether the Frobenius norm leaves no room for a value to be too low by more than allowed.

    Ritz values are lower bounds, so no square is too low by more than all of them together are.
    """
    mpo, accuracy = request.mpo, now.accuracy(request, solution.values)
    asked = min(*accuracy.allowed(request, now.target), now.target.tol * (accuracy.scale or 1.0))
    margin = Scaled(np.array([max(asked, request.attainable * accuracy.scale)]), accuracy.exponent)
    found, known, allowed, (frobenius,), taken = to_common_units(
        solution.values,
        now.spectrum or solution.values,
        margin,
        mpo.frobenius,
        request.taken or Scaled(np.zeros(1), 0),
    )
    others = np.sort(abs(known))[::-1][len(found) :]
    rest = frobenius**2 - la.length(np.concatenate([found, others, taken])) ** 2
    blur = (projection.resolution(mpo) * frobenius) ** 2 * mpo.cancellation
    if abs(rest) + blur <= allowed[0] * (allowed[0] + 2 * found[-1]):
        return True
    if abs(rest) > blur:
        return False
    # The squares have too few digits. What lies beside the vectors bounds all other values.
    if (beside := weight_beside(request, solution)) is None:
        return False
    left, found, allowed, r = to_common_units(beside, solution.values, margin, solution.residuals)
    return bool(left[0] <= found[-1] + allowed[0] + la.length(r))
