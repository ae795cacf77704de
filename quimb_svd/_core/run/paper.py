"""The schedule of ALS-SVD and MALS-SVD as Lee and Cichocki publish it.

It begins at a random state, has a looser first half sweep, and restarts if it fails. The choices on
each site are in `sweep/paper.py`.
"""

import math

from ..krylov import SolverOptions
from ..search import Evidence
from ..sweep import PaperPolicy, Report, Settings, Stream, stop_after, sweep_until
from ..tensors import Truncation
from .adaptation import FINEST
from .errors import compare_with_target
from .progress import Progress
from .proofs import find_plain_evidence
from .recording import append_half_sweep, keep_better
from .request import Request
from .states import adopt_guess, draw_state, fit_to_max_bond
from .stopping import is_at_rounding, is_stalled

FIRST_SWEEP = 100
"""The first half sweep truncates this many times more."""
COARSEST = 0.1
"""No δ is larger than this."""
RESTART_AFTER, RESTART_CUTOFF = 10, 0.1
"""After so many half sweeps it starts afresh, with this part of its δ."""


def choose_published_settings(request: Request, now: Progress) -> Settings:
    """Set δ = ε / √(N − 1), and solve each local problem in full."""
    precision, cutoff = request.precision, now.target.cutoff
    epsilon = precision.clip(now.tol) * RESTART_CUTOFF**now.adaptation.restarts
    epsilon = max(epsilon, FINEST * precision.attainable)
    delta = epsilon / math.sqrt(max(1, len(request.mpo) - 1)) * (1 if now.recent else FIRST_SWEEP)
    rule = Truncation(min(delta, COARSEST) if cutoff is None else cutoff**0.5, now.target.max_bond)
    return Settings(rule, SolverOptions(precision.attainable), sites=request.method.sites)


def advance_as_published(request: Request, now: Progress) -> Progress:
    """Do one half sweep, or take up a guess.

    The true residual is measured after each whole sweep.
    """
    problem, settings = request.problem, choose_published_settings(request, now)
    if now.state is None and (guess := now.beginning.guess):
        state = adopt_guess(request, guess, settings.truncation)
        state = fit_to_max_bond(request, state, settings.truncation, request.k)
        return _judge(request, append_half_sweep(request, now, state, Report(1.0), settings, True))

    old = now.state or draw_state(request, 0)
    now, noise = now._replace(state=old), problem.make_noise(Stream.SWEEP, len(now.records))
    state, (report,) = sweep_until(problem, old, stop_after(1, settings), noise, PaperPolicy)
    new = append_half_sweep(request, now, state, report, settings, len(now.recent) % 2 == 1)
    if report.at_max_bond or now.adaptation.restarts:
        new = keep_better(request, new, now.best)

    has_failed = new.recent[-1].measured > request.precision.clip(now.tol)
    is_stuck = now.target.final and is_stalled(request, new)
    if has_failed and (is_stuck or len(new.recent) >= RESTART_AFTER):
        restarts = now.adaptation.restarts + 1
        new = new.reset_stall().with_adaptation(restarts=restarts)
        return new._replace(state=draw_state(request, restarts))
    return _judge(request, new)


def _judge(request: Request, now: Progress) -> Progress:
    """Stop on the residual, as the paper does, but only once the values have their digits too."""
    now = now._replace(stalled=is_at_rounding(request, now))
    residual, error = compare_with_target(request, now)
    if residual <= 1 < error:
        return now.with_adaptation(tol=min(now.tol, now.recent[-1].measured / error**0.5))
    if residual <= 1 and now.solution:
        evidence = find_plain_evidence(request, now, now.solution)
        return now._replace(evidence=evidence or Evidence("unchecked"))
    return now
