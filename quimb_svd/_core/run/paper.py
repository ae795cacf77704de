"""ALS-SVD and MALS-SVD as Lee and Cichocki publish them (their algorithms 1 and 2).

::

    Uᴴ  >──>─ □ ─<──<        On each site: the k largest triplets of the effective operator,
        │  │  │  │  │        then a δ-truncated SVD that shifts the blocks of U and V.
    A   W──W──W──W──W
        │  │  │  │  │        ALS takes one site at a time, and MALS two.
    V   >──>─ □ ─<──<        With the problem `Factored` they are ALS-EIG and MALS-EIG.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from ..krylov import SolverOptions
from ..networks import MPS, EffectiveOperator, truncate_block
from ..search import Evidence
from ..sweep import Growth, LocalSolution, Problem, Report, Settings, expand, half_sweep
from ..tensors import Cut, Noise, Tensor, Truncation
from .progress import Best, Progress
from .proofs import plain_evidence
from .request import Request
from .states import fit_to_max_bond, guessed_state, random_state
from .stopping import is_at_rounding, is_stalled

FIRST_SWEEP = 100
"""The first half sweep truncates this much more."""
RESTART_AFTER = 10
"""Half sweeps after which it starts afresh, with a tenth of δ."""


class PaperUpdate(NamedTuple):
    problem: Problem
    settings: Settings
    noise: Noise

    def solve(self, ops: list[EffectiveOperator], guesses: list[Tensor]) -> LocalSolution:
        return self.problem.solve(ops, guesses, self.settings.effort, self.noise)

    def truncate(self, mps: MPS, step: LocalSolution, side: int) -> Cut:
        rule, source = self.settings.truncation, step.sources[side]
        assert source
        # The paper needs k ≥ 2, since only the block index lets ALS grow a bond. In a sector even
        # that brings no new charge to a bond.
        cut = truncate_block(mps, rule)
        if len(mps.block) == 1 or self.problem.sector:
            count = min(self.settings.expansion, rule.max_bond - cut.bond)
            return expand(cut, *source, Growth(count, count), self.noise)
        return cut


def settings(request: Request, now: Progress) -> Settings:
    """δ = ε / √(N − 1), and local problems solved in full."""
    epsilon = max(request.reachable(now.tol) * 0.1**now.restarts, 0.2 * request.attainable)
    delta = epsilon / math.sqrt(max(1, len(request.mpo) - 1)) * (1 if now.recent else FIRST_SWEEP)
    delta = min(delta, 0.1) if now.target.cutoff is None else now.target.cutoff**0.5
    rule = Truncation(delta, now.target.max_bond)
    return Settings(request.sites, rule, SolverOptions(request.attainable), 4)


def advance(request: Request, now: Progress, watch: Callable[[Best], None]) -> Progress:
    """One half sweep."""
    if now.state is None and now.guess is None:
        now = now._replace(state=random_state(request, 0))
    elif now.state is None and now.guess is not None:
        chosen = settings(request, now)
        state = guessed_state(request, now.guess, chosen.truncation)
        state = fit_to_max_bond(request, state, chosen.truncation, request.k)
        return _judged(request, now.after(request, state, Report(1.0, 0.0, False), chosen, True))
    assert now.state is not None

    chosen, noise = settings(request, now), request.noise(5, len(now.history))
    update = PaperUpdate(request.problem, chosen, noise)
    state, report = half_sweep(request.problem, now.state, update, request.sites)
    new = now.after(request, state, report, chosen, measuring=len(now.recent) % 2 == 1)
    if report.at_max_bond or now.restarts:
        new = new.keeping(now.best, request)

    failed = new.recent[-1].measured > request.reachable(now.tol)
    stuck = now.target.final and is_stalled(request, new)
    if failed and (stuck or len(new.recent) >= RESTART_AFTER):
        restarts = now.restarts + 1
        return new.afresh()._replace(state=random_state(request, restarts), restarts=restarts)
    return _judged(request, new)


def _judged(request: Request, now: Progress) -> Progress:
    """The paper stops on the residual, and has no search. Here the values need their digits too."""
    now = now._replace(stalled=is_at_rounding(request, now))
    residual, excess = now.error_over_tolerance(request)
    if residual <= 1 < excess:
        return now.aiming_at(min(now.tol, now.recent[-1].measured / excess**0.5))
    if residual <= 1 and now.best and now.best.solution:
        return now._replace(
            evidence=plain_evidence(request, now, now.best.solution) or Evidence("unchecked")
        )
    return now
