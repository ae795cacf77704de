"""Starting from exact vectors, where the whole matrix is within reach."""

from ..networks import from_rows
from ..search import direct
from ..sweep import Hermitian, NormalEquations, Report, Settings
from ..tensors import Scaled
from .measurement import extracted, set_known_zeros, sketching
from .progress import Best, Progress
from .proofs import plain_evidence
from .request import Request


def exact_start(request: Request, now: Progress, settings: Settings) -> tuple[Progress, bool]:
    """The run after an exact start, and whether one was made. Only a cap calls for sweeps then."""
    problem, k, which, eigen = request.problem, request.k, request.which, request.eigen
    named = request.method != "auto" and which != "SM"  # who names a method wants its sweeps
    if request.init != "auto" or not request.search or named or (now.searched and now.recent):
        return now, False
    if not request.exact_start:
        return now, False
    mpo, found = problem.mpo, None
    if isinstance(problem, NormalEquations):
        found = direct.inverted(problem, k, eigen, now.tol, request.seed)
    if found is None and direct.is_small(mpo, which):
        found = direct.decomposed(problem, k, which, eigen or isinstance(problem, Hermitian))
    if found is None:
        return now, False

    spectrum = Scaled(found.values, mpo.exponent)
    accuracy = now.accuracy(request, spectrum)
    allowed = accuracy.allowed(request, now.target).min() / (accuracy.scale or 1)
    rule, aim = settings.truncation, min(now.tol, allowed)
    if now.target.cutoff is None:
        rule = rule._replace(delta=min(rule.delta, 0.2 * request.reachable(aim) / len(mpo) ** 0.5))
    sides = zip((found.U, found.V), problem.spaces())
    U, V = (from_rows(rows, sector, rule).like(mpo.cores[0]) for rows, sector in sides)
    solution = extracted(request, U, V, rule, sketching(request, spectrum, None))
    best = Best(problem.sides(U, V), spectrum, settings)
    if request.transposed:
        U, V, solution = V, U, solution._replace(U=solution.V, V=solution.U)
    solution = set_known_zeros(request, solution)
    now = now.aiming_at(aim)._replace(guess=(U, V), searched=True, spectrum=spectrum, exact=True)
    new = now.with_best(request, best._replace(solution=solution), Report(0.0, 0.0, False))
    new = new._replace(stalled=new.recent[-1].measured <= request.attainable)
    if max(new.error_over_tolerance(request)) <= 1:
        return new._replace(evidence=plain_evidence(request, new, solution)), True
    return new, True
