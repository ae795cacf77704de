"""Starting from exact vectors, where the whole matrix is within reach."""

import numpy as np

from ..networks import from_whole_vectors
from ..problems import Variational
from ..sweep import Report, State
from ..tensors import Scaled
from .adaptation import choose_settings
from .errors import estimate_accuracy, meets_target
from .progress import Beginning, Best, History, Progress
from .proofs import find_plain_evidence
from .recording import append_best
from .request import Request

CUTOFF = 0.2
"""The exact vectors are split into an MPS with this share of the tolerance."""
PATIENCE, DEAR_BOND = 12, 64
"""An exact start that was put off is made after so many half sweeps, or at a bond above this."""


def start_exactly(request: Request, now: Progress) -> tuple[Progress, bool]:
    """Return the progress, and whether an exact start was made.

    After one, sweeps are needed only if the maximum bond has cut the vectors.
    """
    problem = _find_solvable(request)
    if not problem or (now.search.has_run and now.recent) or problem.defers_exact_solution:
        return now, False
    exact = problem.solve_exactly(request.k, now.tol)
    return (_begin_at(request, now, *exact), True) if exact else (now, False)


def rescue_exactly(request: Request, now: Progress) -> tuple[Request, Progress]:
    """Make the exact start that was put off, if the sweeps are slow or have ended in doubt."""
    dear = [max(x.bonds, default=1) > DEAR_BOND for x in now.records]
    is_due = len(dear) == PATIENCE or (dear[-1] and not any(dear[:-1]))
    is_slow = now.evidence is None and (now.stalled or is_due)
    is_in_doubt = now.evidence is not None and now.evidence.level == "doubtful"
    if not (is_slow or is_in_doubt) or now.at_max_bond or now.search.is_exact:
        return request, now
    form = request.problem.find_exact_form(None)
    problem = _find_solvable(whole := request.with_problem(form) if form else request)
    if not (problem and problem.defers_exact_solution):
        return request, now
    if not (exact := problem.solve_exactly(request.k, now.tol)):
        return request, now
    # The exact vectors take the place of the last half sweep.
    fresh = Progress(now.target, Beginning(has_iterated=True), History(now.records[:-1]))
    return whole, _begin_at(whole, fresh.with_adaptation(tol=now.tol), *exact)


def _find_solvable(request: Request) -> Variational | None:
    """Return the problem, if both it and the method allow an exact start."""
    problem, is_allowed = request.problem, request.method.exact_start and request.method.searches
    return problem if is_allowed and isinstance(problem, Variational) else None


def _begin_at(
    request: Request, now: Progress, left: np.ndarray, values: np.ndarray, right: np.ndarray
) -> Progress:
    """Split the exact vectors, which are rows, into MPS, and append them as a half sweep."""
    problem, precision = request.problem, request.precision
    assert isinstance(problem, Variational)
    spectrum, settings = Scaled(values, problem.mpo.exponent), choose_settings(request, now)
    accuracy = estimate_accuracy(request, now, spectrum)
    tol = min(now.tol, accuracy.allow_errors().min() / (accuracy.scale or 1))
    rule = settings.truncation
    if now.target.cutoff is None:
        delta = CUTOFF * precision.clip(tol) / len(problem.mpo) ** 0.5
        rule = rule._replace(delta=min(rule.delta, delta))
    sides, example = zip((left, right), problem.spaces()), problem.mpo.cores[0]
    U, V = (from_whole_vectors(rows, space, rule).like(example) for rows, space in sides)
    solution = problem.conclude(problem.extract(U, V, rule, problem.choose_sketch(spectrum, None)))

    now = now.with_adaptation(tol=tol).with_beginning(guess=problem.order_sides(U, V))
    now = now.with_search(has_run=True, spectrum=spectrum, is_exact=True)
    best = Best(State(problem.select_sides(U, V), spectrum), settings, solution)
    now = append_best(request, now, best, Report(0.0))
    now = now._replace(stalled=now.recent[-1].measured <= precision.attainable)
    if meets_target(request, now):
        now = now._replace(evidence=find_plain_evidence(request, now, solution))
    return now
