"""The start for a generator of Markov or Lindblad type, whose null vectors on one side are simple.

Galerkin sweeps find those on the other. If they crawl, as when only the ends of a chain are damped,
Newton steps at small bonds have a turn. Neither is variational, so the result counts only through
its true residual. If that stays too large, it is a guess for the usual sweeps.
"""

import math
from typing import NamedTuple

import numpy as np

from ..krylov import SolverOptions
from ..networks import MPS, as_rows, compress, share_isometries, shift_to_end
from ..problems import GalerkinUpdate, NullSearch, SteadyState
from ..problems.generators import newton
from ..sweep import NormalEquations, Report, Settings, State, first_bond_limit
from ..tensors import Noise, Scaled, Truncation
from ..tensors import linalg as la
from .limits import next_cap
from .progress import Best, Progress
from .proofs import PROVEN, plain_evidence
from .request import Request

CRAWL, FAR = 0.25, 1e-4
"""Newton's turn comes once three half sweeps leave this part of the residual, and more than FAR.
Below that a wider cap mostly helps, so it comes only if they would give up."""
BOND = 5
"""For Newton steps on one vector. They cost its sixth power, and at 3 meet more false minima."""
ROUND, STALL = 4, 0.3
"""If after so many steps one leaves more of the residual, errors have filled the bond. So the
vector is cut: twice to a product state, and then by one on each bond."""
MARGIN = 0.2
"""The steps aim this far below the residual that is needed, so that measuring it is seldom vain."""
SMALL = 2**12
"""Up to this size an LU of the whole matrix is quicker."""
PATIENCE, PROGRESS = 6, 0.8
"""It gives up once so many steps leave this part of the residual. Each cut to a product state
takes a round more."""


class Stage(NamedTuple):
    problem: SteadyState
    simple: MPS
    flipped: bool
    """Whether the simple ones are the right null vectors, so that Aᴴ is swept."""
    found: MPS
    """Those of the other side so far, upright."""
    residual: float
    state: State | None = None
    """That of the Galerkin sweeps."""
    max_bond: int = 0
    """Their working cap, once they have begun."""
    estimates: tuple[float, ...] = ()
    """Of the residual, after each of their half sweeps."""
    by_newton: bool = False
    residuals: tuple[float, ...] = ()
    """After each Newton step."""
    cuts: tuple[int, ...] = ()
    """The numbers of the steps before which the vector was cut."""


def advance(request: Request, now: Progress, settings: Settings) -> tuple[Progress, bool]:
    """The run after one step of this start, and whether one was made."""
    if not (stage := _begun(request, now) if now.steady is None else now.steady):
        return now._replace(steady=False), False
    if request.known_zeros and not now.steady:
        accuracy = now.accuracy(request, Scaled(np.zeros(request.k), 0))
        allowed = accuracy.allowed(request, now.target)[:1]
        now = now.aiming_at(min(now.tol, allowed[0] / accuracy.scale))
    aim, noise = request.reachable(MARGIN * now.tol), request.noise(9, len(now.history))
    fine = Truncation(aim / len(request.mpo) ** 0.5, now.target.max_bond)
    if now.steady or stage.residual:  # unless the search has just found both sides
        stage = (_stepped if stage.by_newton else _swept)(stage, fine, noise)
    close = stage.residual <= 5 * aim
    U, V = (stage.found, stage.simple) if stage.flipped else (stage.simple, stage.found)
    too_few = len(V.block) < request.k
    following = None if close and too_few else _following(stage)
    now = now._replace(guess=(U, V), partner=U, steady=following or False)
    if too_few:  # the other values need the usual sweeps, and so does any result
        return advance(request, now, settings)

    assert request.norm
    norm, exponent = request.norm
    values = Scaled(np.repeat(stage.residual * norm, request.k), exponent)
    best = Best((V,), values, settings._replace(truncation=fine), None, U)
    best = now.measured(request, best, hurried=True) if close else best
    new = now.with_best(request, best, Report(stage.residual, 0.0, False))
    residual, excess = new.error_over_tolerance(request)
    met = max(residual, excess) <= 1
    if met and best.solution and plain_evidence(request, new, best.solution) == PROVEN:
        return new._replace(evidence=PROVEN), True
    if close and not (request.known_zeros and request.known_zeros.number >= request.k):
        new = new._replace(steady=False)  # it is small but no zero, so others may be smaller
    return new.afresh().aiming_at(now.tol / min(max(1, excess), 10) if close else now.tol), True


def _swept(stage: Stage, fine: Truncation, noise: Noise) -> Stage:
    k, state = len(stage.simple.block), stage.state
    if state is None:
        V, _ = share_isometries(stage.found, stage.simple)
        state = State.within(stage.problem, [V.left], False, k, noise, [V])
    cap = stage.max_bond or first_bond_limit(k)
    rule = fine._replace(max_bond=max(1, min(cap, fine.max_bond - 1 - k)))
    settings = Settings(1, rule, SolverOptions(0.5 * fine.delta, 0.03), 4, follow=True)
    state, report = GalerkinUpdate(stage.problem, settings, noise).sweep(state)
    estimates = *stage.estimates, report.residual
    stage = stage._replace(state=state, max_bond=next_cap(cap, estimates), estimates=estimates)
    return stage._replace(found=state.upright[0], residual=report.residual)


def _stepped(stage: Stage, fine: Truncation, noise: Noise) -> Stage:
    """Two Newton steps. The first ones begin at the best product state."""
    mpo, norm, residuals = stage.problem.mpo, stage.problem.norm, stage.residuals
    assert norm
    V, k = stage.found if residuals else stage.simple, len(stage.simple.block)
    if k == 1 and not residuals:
        V = newton.find_best_product(mpo, V, 0.0)
    elif k == 1 and _has_stalled(residuals[max(stage.cuts, default=0) :]):
        V = compress(V, Truncation(0.0, 1 if len(stage.cuts) < 2 else BOND - 1))
        stage = stage._replace(cuts=(*stage.cuts, len(residuals)))
    rule = fine._replace(max_bond=min(BOND + k - 1, fine.max_bond))
    for _ in range(2):
        V = newton.take_step(mpo, V, rule, noise)
        residuals += (newton.measure_residual(mpo, V) / norm.at(mpo.exponent)[0],)
        if residuals[-1] <= fine.delta:
            break
    return stage._replace(found=V, residual=residuals[-1], residuals=residuals)


def _following(stage: Stage) -> Stage | None:
    """The stage for the next step, or None for the usual sweeps."""
    if stage.by_newton:
        if not _is_lost(stage.residuals, PATIENCE + 2 * ROUND):
            return stage
        # The Galerkin sweeps would go back to their own vectors.
        return None if stage.residual < min(stage.estimates) else stage._replace(by_newton=False)
    seen, bond = stage.estimates, BOND + len(stage.simple.block) - 1
    crawls = len(seen) > 3 and min(seen[-3:]) > max(CRAWL * seen[-4], FAR)
    lost = _is_lost(seen, PATIENCE)
    if (crawls or lost) and not stage.residuals and newton.is_affordable(stage.problem.mpo, bond):
        return stage._replace(by_newton=True)
    return None if lost else stage


def _has_stalled(seen: tuple[float, ...]) -> bool:
    return len(seen) >= ROUND and seen[-1] > STALL * seen[-2]


def _is_lost(seen: tuple[float, ...], steps: int) -> bool:
    return len(seen) > steps and min(seen[-steps:]) > PROGRESS * min(seen[:-steps])


def _begun(request: Request, now: Progress) -> Stage | None:
    problem, mpo, norm = request.problem, request.mpo, request.norm
    plain = not (request.sector is not None or request.excluded or request.eigen or now.searched)
    if not (plain and norm and request.init == "auto" and request.search):
        return None
    if (
        not isinstance(problem, NormalEquations)
        or mpo.row_dims != mpo.col_dims
        or request.hermitian
    ):
        return None
    if not isinstance(mpo.cores[0], np.ndarray) or len(mpo) < 3 or mpo.shape[0] <= SMALL:
        return None
    search = NullSearch(request.k, norm, request.reachable(1e-3 * now.tol), request.noise(9))
    found = search.of_generator(mpo)
    left, right = (len(x.block) if x else 0 for x in found)
    simple, others = found[::-1] if (flipped := right > left) else found
    if simple is None:
        return None
    galerkin = SteadyState(mpo.adjoint if flipped else mpo, "SM", norm=norm, left=as_rows(simple))
    if others and left == right and max(others.bonds + simple.bonds) <= now.target.max_bond:
        return Stage(galerkin, simple, flipped, others, 0.0)
    start = simple
    for guess in filter(None, [now.guess and now.guess[not flipped], others]):
        guess, start = share_isometries(shift_to_end(guess), start)
        start = start.with_rows(la.concat([guess.rows, start.rows])).first(max(left, right))
    return Stage(galerkin, simple, flipped, start, math.inf)
