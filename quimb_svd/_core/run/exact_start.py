"""Starting from exact vectors, where the whole matrix is within reach."""

from ..networks import from_whole_vectors
from ..problems import Variational
from ..sweep import Report, State
from ..tensors import Scaled
from .adaptation import choose_settings
from .errors import estimate_accuracy, meets_target
from .progress import Best, Progress
from .proofs import find_plain_evidence
from .recording import append_best
from .request import Request

CUTOFF = 0.2
"""The exact vectors are split into an MPS with this share of the tolerance."""


def start_exactly(request: Request, now: Progress) -> tuple[Progress, bool]:
    """Return the progress, and whether an exact start was made.

    After one, sweeps are needed only if the maximum bond has cut the vectors.
    """
    problem, k, method, precision = request.problem, request.k, request.method, request.precision
    if not (method.exact_start and method.searches) or (now.search.has_run and now.recent):
        return now, False
    if not (isinstance(problem, Variational) and (exact := problem.solve_exactly(k, now.tol))):
        return now, False

    spectrum, settings = Scaled(exact.values, problem.mpo.exponent), choose_settings(request, now)
    accuracy = estimate_accuracy(request, now, spectrum)
    tol = min(now.tol, accuracy.allow_errors().min() / (accuracy.scale or 1))
    rule = settings.truncation
    if now.target.cutoff is None:
        delta = CUTOFF * precision.clip(tol) / len(problem.mpo) ** 0.5
        rule = rule._replace(delta=min(rule.delta, delta))
    sides, example = zip((exact.U, exact.V), problem.spaces()), problem.mpo.cores[0]
    U, V = (from_whole_vectors(rows, space, rule).like(example) for rows, space in sides)
    solution = problem.conclude(problem.extract(U, V, rule, problem.choose_sketch(spectrum, None)))

    now = now.with_adaptation(tol=tol).with_beginning(guess=problem.order_sides(U, V))
    now = now.with_search(has_run=True, spectrum=spectrum, is_exact=True)
    best = Best(State(problem.select_sides(U, V), spectrum), settings, solution)
    now = append_best(request, now, best, Report(0.0))
    now = now._replace(stalled=now.recent[-1].measured <= precision.attainable)
    if meets_target(request, now):
        now = now._replace(evidence=find_plain_evidence(request, now, solution))
    return now, True
