"""The start for a generator of Markov or Lindblad type, which has one simple null vector.

Galerkin sweeps find the other. They are not variational, so their result counts only through its
true residual. If that stays too large, it is a guess for the usual sweeps. The stages are:

- **plain**: exact local null vectors, under a cap that widens when progress slows.
- **fitting** and **relaxing**, if that gets nowhere, as when only the ends of a chain are damped.
  Many cheap sweeps at a tiny bond, first variational and then by implicit Euler steps.
- **wide**: plain again, with a cap that doubles, if the steady state needs a larger bond.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..local import Effort
from ..networks import MPS, as_rows, compressed, joined, to_end
from ..search import simple_null_vector
from ..sweeps import (
    AdaptiveUpdate,
    Factored,
    Galerkin,
    GalerkinUpdate,
    Problem,
    Report,
    Settings,
    State,
)
from ..tensors import Noise, Truncation
from ..tensors import linalg as la
from .progress import Best, Progress
from .proofs import PROVEN, plain_evidence
from .request import Request

FIRST_CAP, WIDEN = 12, {"plain": 1.4, "wide": 2}
"""The cap starts small, or noise would fill the bonds."""
NARROW = 4
"""The bond for fitting and relaxing. At 6, noise in the spare directions makes both far slower."""
DAMPING = 0.4
"""The rate of relaxing, over the norm per site. It is unstable at half and at twice that."""
MARGIN = 0.01
"""The sweeps aim this far below `tol`, since mean values magnify the error of a steady state."""
SMALL = 2**12
"""Up to this size an LU of the whole matrix is quicker."""
PATIENCE = 6
"""Half sweeps with no new best after which the usual sweeps take over."""


class Stage(NamedTuple):
    name: str
    problem: Galerkin
    simple: MPS
    flipped: bool
    """Whether the simple one is the right null vector, so that Aᴴ is swept."""
    state: State
    cap: int = FIRST_CAP
    estimates: tuple[float, ...] = ()
    """Of the residual, after each step of this stage."""


def advance(request: Request, now: Progress, settings: Settings) -> tuple[Progress, bool]:
    """The run after one step of this start, and whether one was made."""
    if now.steady is None:
        now = now._replace(steady=_begun(request, now) or False)
    if not now.steady:
        return now, False
    aim, noise = request.reachable(MARGIN * now.tol), request.noise(9, len(now.history))
    stage = _stepped(request, now.steady, aim, now.target.cap, noise)
    estimate, found = stage.estimates[-1], stage.state.upright[0]
    slow = len(stage.estimates) > 1 and estimate > 0.5 * stage.estimates[-2]
    close = estimate <= max(5 * aim, 0.3 * now.tol * slow)
    U, V = (found, stage.simple) if stage.flipped else (stage.simple, found)
    following = None if close and request.k > 1 else _following(request, stage, noise)
    now = now._replace(guess=(U, V), partner=U, steady=following or False)
    if request.k > 1:  # the other values need the usual sweeps, and so does any result
        return advance(request, now, settings)

    assert request.norm
    value = request.norm._replace(mantissas=estimate * request.norm.mantissas)
    fine = settings.truncation._replace(delta=aim / len(request.mpo) ** 0.5)
    best = Best((V,), value, settings._replace(truncation=fine), None, U)
    best = best.measured(request, now.tol, True) if close else best
    new = now.with_best(request, best, Report(estimate, 0.0, False))
    residual, excess = new.shortfall(request)
    if residual <= 1 and (excess <= 1 or now.target.value_tol is None):
        assert new.best and new.best.solution
        if plain_evidence(request, new, new.best.solution) == PROVEN:
            return new._replace(evidence=PROVEN), True
        new = new._replace(steady=False)  # it is small but no zero, so others may be smaller
    return new.afresh().aiming_at(
        min(now.tol, now.tol / excess) if residual <= 1 else now.tol
    ), True


def _stepped(request: Request, stage: Stage, aim: float, cap: int, noise: Noise) -> Stage:
    """One half sweep, or in the narrow stages a batch of them."""
    sites, state, root = len(request.mpo), stage.state, len(request.mpo) ** 0.5
    narrow = stage.name not in WIDEN
    rule = Truncation(aim / root, max(1, min(stage.cap, cap - 2)))
    settings = Settings(
        1, rule, Effort(0.5 * aim / root, 0.03), 1 if narrow else 4, not narrow, overshoot=narrow
    )
    problem = stage.problem
    assert problem.norm
    for _ in range(
        {"fitting": min(sites**2 // 3, 2000 // sites), "relaxing": sites**2 // 2}.get(stage.name, 1)
    ):
        if stage.name == "fitting":
            state, report = AdaptiveUpdate(Factored(problem.mpo, "SM"), settings, noise).sweep(
                state
            )
            estimate = float(state.values.at(problem.norm.exponent)[0] / problem.norm.mantissas[0])
        else:
            state, report = GalerkinUpdate(problem, settings, noise).sweep(state)
            estimate = report.residual
        if estimate <= aim:
            break
    slow = bool(stage.estimates) and estimate > 0.3 * stage.estimates[-1]
    wider = math.ceil(stage.cap * WIDEN.get(stage.name, 1)) if report.capped and slow else stage.cap
    return stage._replace(state=state, cap=wider, estimates=(*stage.estimates, estimate))


def _following(request: Request, stage: Stage, noise: Noise) -> Stage | None:
    """The stage for the next step, or None for the usual sweeps."""
    name, seen, plain = stage.name, stage.estimates, replace(stage.problem, damping=0.0)

    def begin(name: str, problem: Problem, V: MPS, mirror: bool, cap: int) -> Stage:
        state = State.within(problem, [V.left], mirror, 1, noise, [V])
        galerkin = problem if isinstance(problem, Galerkin) else plain
        return Stage(name, galerkin, stage.simple, stage.flipped, state, cap)

    if name == "plain" and len(seen) == 4 and min(seen) > 0.2 * seen[0]:
        return begin("fitting", Factored(plain.mpo, "SM"), stage.simple, False, NARROW)
    if name == "fitting" and len(seen) == 3 and seen[-1] < 0.7 * seen[-2]:
        # Time runs the way in which the mean of the diagonal decays.
        rate = -DAMPING / len(plain.mpo) * la.unit_rows(plain.mpo.constant.mantissas[None]).item()
        mirror, V = (
            stage.state.mirrored,
            compressed(stage.state.vectors[0], Truncation(0.0, NARROW)),
        )
        V, _ = joined(V, to_end(stage.simple.oriented(mirror)))
        return begin("relaxing", replace(plain, damping=rate), V, mirror, NARROW)
    if name not in WIDEN and len(seen) > 1 and seen[-1] > 0.7 * seen[-2]:
        return begin("wide", plain, stage.simple, False, 2 * FIRST_CAP)
    lost = min(seen[-PATIENCE:]) > 0.8 * min(seen[:-PATIENCE], default=math.inf)
    return None if lost else stage


def _begun(request: Request, now: Progress) -> Stage | None:
    problem, mpo, norm = request.problem, request.mpo, request.norm
    plain = not (request.sector is not None or request.excluded or request.eigen or now.searched)
    if not (plain and norm and request.init == "auto" and request.search):
        return None
    if not isinstance(problem, Factored) or mpo.row_dims != mpo.col_dims or request.hermitian:
        return None
    if not isinstance(mpo.cores[0], np.ndarray) or len(mpo) < 3 or mpo.shape[0] <= SMALL:
        return None
    enough, noise = request.reachable(1e-3 * now.tol), request.noise(9)
    for flipped, swept in (False, mpo), (True, mpo.adjoint):
        if simple := simple_null_vector(swept.adjoint, norm, enough, noise):
            galerkin = Galerkin(swept, "SM", norm=norm, left=as_rows(simple))
            start, guess = simple, now.guess and now.guess[not flipped]
            if guess:
                start, _ = joined(to_end(guess.first(1)), simple)
            state = State.within(galerkin, [start.left], False, 1, noise, [start])
            return Stage("plain", galerkin, simple, flipped, state)
    return None
