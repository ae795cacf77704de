"""The evidence that needs no further search, and the doubts that no random start can settle."""

from ..search import Evidence
from ..sweep import ERROR_MARGIN, Accuracy, Solution
from ..tensors import to_common_units
from .errors import estimate_accuracy
from .progress import Progress
from .request import Request

PROVEN = Evidence("proven")
BEATEN = Evidence(
    "doubtful", "These are not the extreme values. The search saw better ones", "max_bond"
)
HIDDEN_WEIGHT = Evidence(
    "doubtful",
    "The last value is zero, but the operator has weight that no search has found",
    "guess",
)
ROUGH_ROUNDING = 100
"""The search's values may be off by this many times the attainable residual."""


def count_proven(request: Request, now: Progress, solution: Solution) -> int:
    """Return how many leading values are proven to be the wanted ones."""
    tol = min(now.target.tol, max(now.tol, solution.relative_residual(None)))
    return request.cheapest.count_proven(solution, request.precision.clip(tol), now.search.spectrum)


def find_plain_evidence(request: Request, now: Progress, solution: Solution) -> Evidence | None:
    """Return the evidence for a solution that has met its target, or None if it needs a search."""
    if _is_beaten(request, now, solution):
        return BEATEN
    accuracy = estimate_accuracy(request, now, solution.values)
    if (
        accuracy.is_at_zero
        or request.mpo.is_zero
        or (request.k == request.problem.room and _stand_out(accuracy, solution))
        or count_proven(request, now, solution) == request.k
    ):
        return PROVEN
    if _hides_weight(accuracy, solution):
        return None  # No guess is trusted so far, and only a search can mend it.
    if not now.search.has_run:
        return Evidence("unchecked")
    if now.search.is_exact:
        return Evidence("confirmed", "Confirmed by a decomposition of the whole matrix")
    reason = request.cheapest.confirm(solution, accuracy, now.search.spectrum)
    return Evidence("confirmed", f"Confirmed, since {reason}") if reason else None


def find_doubt(request: Request, accuracy: Accuracy, solution: Solution) -> Evidence | None:
    """Return the evidence that stands, if random starts would agree on this solution anyway."""
    if _hides_weight(accuracy, solution):
        return HIDDEN_WEIGHT
    reason = request.cheapest.doubt(solution)
    return Evidence("doubtful", reason, "guess") if reason else None


def _is_beaten(request: Request, now: Progress, solution: Solution) -> bool:
    """Return whether the search has seen better values, by more than the residual allows for."""
    problem, precision, k = request.problem, request.precision, request.k
    if (spectrum := now.search.spectrum) is None:
        return False
    values = to_common_units(spectrum, solution.values, problem.norm or spectrum)
    seen, found, norm = map(problem.ranking.score, values)
    tol = max(precision.clip(now.tol), solution.relative_residual(problem.norm))
    margin = ERROR_MARGIN * tol * k**0.5 + ROUGH_ROUNDING * precision.attainable
    return bool((seen[:k] - found).max() > margin * max(abs(seen).max(), abs(norm).max()))


def _stand_out(accuracy: Accuracy, solution: Solution) -> bool:
    """Return whether every value exceeds its own error, or else is zero but for rounding."""
    exceed = abs(accuracy.reported) > accuracy.estimate_errors(solution)
    return bool((accuracy.zeros | exceed).all())


def _hides_weight(accuracy: Accuracy, solution: Solution) -> bool:
    """Return whether the last value is zero, though the operator has weight outside the vectors.

    Sweeps feel nothing where the operator vanishes, so any start there ends on zero.
    """
    return solution.missed is not None and bool(accuracy.zeros[-1])
