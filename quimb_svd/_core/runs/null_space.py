"""The start for a generator of Markov or Lindblad type, which has one simple null vector.

Galerkin sweeps find the other. They are not variational, so their result counts only through its
true residual. If that stays too large, it is a guess for the usual sweeps.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Truncation, in_common_units
from ..local import Effort
from ..networks import MPO, BlockTT, as_rows, compressed, to_end
from ..search import beam, direct
from ..sweeps import AdaptiveUpdate, Factored, Galerkin, GalerkinUpdate, Settings, State
from .progress import Best, Progress
from .request import Request
from .verification import Verdict

SIMPLE = 4
"""The bond within which the simple null vector is looked for."""
FIRST_CAP, WIDEN = 10, 1.4
"""The cap starts small and widens when progress slows, or noise would fill the bonds."""
MARGIN = 0.05
"""The sweeps aim this far below `tol`, since mean values magnify the error of a steady state."""
PATIENCE = 10
"""Half sweeps with no new best after which the usual sweeps take over."""


class Notes(NamedTuple):
    problem: Galerkin
    simple: BlockTT
    flipped: bool
    """Whether the simple one is the right null vector, so that Aᴴ is swept."""
    state: State
    cap: int
    estimates: tuple[float, ...] = ()


def advance(request: Request, now: Progress, settings: Settings) -> tuple[Progress, bool]:
    """The run after one Galerkin half sweep, and whether one was made."""
    if now.galerkin is None:
        now = now._replace(galerkin=_begun(request, now) or False)
    if not (notes := now.galerkin):
        return now, False
    aim, root = request.reachable(MARGIN * now.aim), len(request.mpo) ** 0.5
    rule = Truncation(
        aim / root, min(notes.cap, max(1, now.target.cap - max([1, *notes.simple.bonds])))
    )
    rough = Settings(1, rule, Effort(0.5 * aim / root, 0.03), 4, follow=True)
    update = GalerkinUpdate(notes.problem, rough, request.noise(9, len(now.history)))
    state, report = update.sweep(notes.state)

    estimates = (*notes.estimates, report.residual)
    slow = len(estimates) > 1 and estimates[-1] > 0.3 * estimates[-2]
    cap = math.ceil(WIDEN * notes.cap) if report.capped and slow else notes.cap
    notes = notes._replace(state=state, cap=cap, estimates=estimates)
    U, V = (state.upright[0], notes.simple) if notes.flipped else (notes.simple, state.upright[0])
    lost = min(estimates[-PATIENCE:]) > 0.8 * min(estimates[:-PATIENCE], default=math.inf)
    close = report.residual <= max(5 * aim, 0.3 * now.aim * slow)
    over = lost or (close and request.k > 1)
    now = now._replace(guess=(U, V), partner=U, galerkin=not over and notes)
    if request.k > 1:  # the other values need the usual sweeps, and so does any result
        return advance(request, now, settings)

    best = Best(
        (V,), state.values, settings._replace(truncation=rule._replace(cap=now.target.cap)), None, U
    )
    best = best.measured(request, now.aim, hurried=True) if close else best
    new = now.with_best(request, best, report.residual, report.discarded)
    residual, excess = new.shortfall(request)
    if residual <= 1 and (excess <= 1 or now.target.value_tol is None):
        return new._replace(verdict=Verdict("proven"), searched=True), True
    return new._replace(trail=(), searched=now.searched), True


def _begun(request: Request, now: Progress) -> Notes | None:
    problem, mpo = request.problem, request.mpo
    plain = not (request.sector is not None or request.excluded or request.eigen or now.searched)
    if not (plain and request.init == "auto" and request.search and isinstance(problem, Factored)):
        return None
    if problem.which != "SM" or mpo.row_dims != mpo.col_dims or request.hermitian:
        return None
    if not isinstance(mpo.cores[0], np.ndarray) or len(mpo) < 3 or direct.is_small(mpo, "SM"):
        return None
    for flipped, swept in (False, mpo), (True, mpo.adjoint):
        if simple := _simple_null_vector(request, swept.adjoint, now.aim):
            galerkin = Galerkin(swept, "SM", norm=request.norm, left=as_rows(simple))
            state = State.within(galerkin, [simple.left], False, 1, request.noise(9), [simple.rows])
            return Notes(galerkin, simple, flipped, state, FIRST_CAP)
    return None


def _simple_null_vector(request: Request, mpo: MPO, tol: float) -> BlockTT | None:
    assert request.norm
    problem, noise = Factored(mpo, "SM"), request.noise(10)
    settings = Settings(
        1, Truncation(0.0, SIMPLE), Effort(request.floor, dense=4 * SIMPLE**2), 2, overshoot=True
    )
    state, last = (
        State.within(problem, [beam.lightest(mpo, 1, 2 * SIMPLE)], False, 1, noise),
        math.inf,
    )
    for sweep in range(12):
        value, norm = (x[0] for x in in_common_units(state.values, request.norm))
        if value <= request.reachable(1e-3 * tol) * norm:
            V = to_end(state.upright[0])
            return compressed(V, Truncation(request.reachable(1e-3 * tol)))
        if sweep > 2 and value > 0.5 * last:
            break
        (state, _), last = AdaptiveUpdate(problem, settings, noise).sweep(state), value
    return None
