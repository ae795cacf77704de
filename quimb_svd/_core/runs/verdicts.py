"""Verdicts that need no further search."""

from ..arrays import in_common_units
from ..arrays import linalg as la
from ..local import merit
from ..search import beam, certified, unseen
from .extraction import Solution
from .inquiry import CONFIRMED, Verdict
from .progress import Progress
from .request import Request


def proven_count(request: Request, now: Progress, solution: Solution) -> int:
    """How many leading values are certified to be the largest."""
    if request.which != "LM":
        return 0
    tol = request.reachable(min(now.target.tol, max(now.aim, solution.relative_residual(None))))
    return certified(
        request.mpo, solution.values, solution.residuals, tol, now.spectrum, request.taken
    )


def plain_verdict(request: Request, now: Progress, solution: Solution) -> Verdict | None:
    """For a solution that has met its target."""
    k, tol = request.k, request.reachable(now.aim)
    if now.spectrum is not None:  # the search's values bound the true ones
        known = in_common_units(now.spectrum, solution.values, request.norm or now.spectrum)
        seen, found, norm = (merit(x, request.which) for x in known)
        tol = max(tol, solution.relative_residual(request.norm))
        margin = (3 * tol * k**0.5 + 100 * request.floor) * max(abs(seen).max(), abs(norm).max())
        if (seen[:k] - found).max() > margin:
            return Verdict(
                "doubtful", "These are not the extreme values. The search saw better ones"
            )
    accuracy = now.accuracy(request, solution.values)
    zeros = (
        request.which == "SM"
        and accuracy.distances.max() <= tol * accuracy.scale
        and not request.eigen
    )
    if (
        zeros
        or not accuracy.scale
        or k == request.problem.room
        or proven_count(request, now, solution) == k
    ):
        return Verdict("proven")
    if not now.searched:
        return Verdict("unchecked")
    # A beam that holds the whole operator leaves nothing to find, if only to half the digits.
    if now.exact or (request.which == "LM" and _nothing_left(request, now, solution)):
        return CONFIRMED
    return None


def _nothing_left(request: Request, now: Progress, solution: Solution) -> bool:
    """Whether the Frobenius norm leaves no room for a value far above the k-th."""
    values = now.spectrum or solution.values
    found, known = in_common_units(solution.values, values)
    left = unseen(request.mpo, values) * la.length(known)
    return left <= max(abs(found[-1]), beam.resolution(request.mpo) * la.length(known))
