"""Answers on which restarts would agree whether they are right or not."""

from ..networks import MPS, Environments, Sandwich, shift_to_end
from ..problems import Solution
from ..search import Evidence
from ..tensors import EXACT, Scaled, to_common_units
from ..tensors import linalg as la
from .progress import Progress
from .request import UNRESOLVED, Request

HIDDEN_WEIGHT = Evidence(
    "doubtful",
    "The last value is zero, but the operator has weight that no search has found",
    "guess",
)
NEW_LEVELS = Evidence(
    "doubtful",
    "orthogonal_to is no eigenvector, so it makes new levels, and the sweeps may have missed one",
    "guess",
)


def find_blind_spot(request: Request, now: Progress, solution: Solution) -> Evidence | None:
    """The evidence that stands unless some source is exhaustive."""
    # Sweeps feel nothing where the operator vanishes, so any start there ends on zero.
    if now.hides_weight(request, solution):
        return HIDDEN_WEIGHT
    if request.sigma is not None and request.excluded and request.held:
        return NEW_LEVELS if _unmoved(request, request.excluded, solution) else None
    return None


def _unmoved(request: Request, excluded: MPS, solution: Solution) -> bool:
    """Whether a vector found is one of H itself, though P·H·P has others that H has not.

    Those lie between the levels of H, and may be far more entangled than the states of either.
    """
    assert request.norm
    mirror = bool(excluded.right)
    mpo, X = request.mpo.orient(mirror), excluded.orient(mirror)
    V = shift_to_end(solution.V.orient(mirror), EXACT)
    op = Environments.of(Sandwich(mpo, 0, 1), [X.left, V.left]).effective()
    felt = Scaled(la.row_norms(op.on(V.block)(V.rows) @ la.dag(X.rows)), op.exponent)
    couplings, residuals, norm = to_common_units(felt, solution.residuals, request.norm)
    return bool((couplings <= residuals + UNRESOLVED * request.attainable * norm).any())
