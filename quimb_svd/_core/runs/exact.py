"""Starting from exact vectors, where the whole matrix is within reach."""

import numpy as np

from ..arrays import Scaled
from ..arrays import linalg as la
from ..networks import from_rows
from ..search import direct
from ..sweeps import Settings
from .extraction import ritz_pairs, ritz_triplets
from .progress import Best, Progress
from .request import Request
from .verdicts import plain_verdict


def exact_start(request: Request, now: Progress, settings: Settings) -> Progress | None:
    """The run after an exact start, which is all that it needs unless a cap is in the way."""
    mpo, k, which = request.mpo, request.k, request.which
    named = request.method != "auto" and which != "SM"  # who names a method wants its sweeps
    if request.init != "auto" or not request.search or named or now.searched:
        return None
    found = direct.inverted(mpo, k, now.aim, request.seed) if which == "SM" else None
    if found is None and direct.is_small(mpo, which):
        found = direct.decomposed(mpo, k, which)
    if found is None:
        return None

    spectrum = Scaled(found.values, mpo.exponent)
    accuracy = now.accuracy(request, spectrum)
    aim = min(now.target.tol, *accuracy.allowed(request, now.target) / (accuracy.scale or 1), 0.01)
    rule = settings.truncation
    if now.target.cutoff is None:
        rule = rule._replace(delta=min(rule.delta, 0.2 * aim / len(mpo) ** 0.5), free=0)
    U, V = (
        from_rows(rows, dims, rule).map(lambda x: la.like(np.ascontiguousarray(x), mpo.cores[0]))
        for rows, dims in [(found.U, mpo.row_dims), (found.V, mpo.col_dims)]
    )
    solution = (
        ritz_pairs(mpo, V, which, aim) if request.eigen else ritz_triplets(mpo, U, V, which, aim)
    )
    best = Best(
        request.problem.sides(U, U if request.transposed else V),
        solution.values,
        settings,
        solution,
    )
    now = now._replace(guess=(U, V), searched=True, spectrum=spectrum, exact=True)
    new = now.with_best(request, best)
    if new.shortfall(request)[0] <= 1:
        return new._replace(verdict=plain_verdict(request, new, solution))
    return new._replace(stalled=new.trail[-1].residual <= request.floor)
