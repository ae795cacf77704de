"""The default schedule: a search, then half sweeps that tighten until the residual is met."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Scaled, Truncation
from ..local import Effort
from ..networks import symmetrized
from ..search import Candidates, Search, covered
from ..sweeps import LARGEST_DENSE, AdaptiveUpdate, Hermitian, Report, Settings, State, movement
from . import clusters, null_space
from .accuracy import UNRESOLVED
from .exact import exact_start
from .progress import Best, Progress
from .request import Request
from .starts import converted, guessed_state, random_state, reopened, within_cap
from .stopping import at_floor, at_rest, predicted, promising, slow, stalled
from .verdicts import plain_verdict
from .verification import Inquiry, Verdict, Verification

CUTOFF, LOCAL_TOL = 0.5, 0.7
"""The shares of `tol` for truncation and for local solves, over all sites together. Larger ones
make a sweep cheaper, and a further one likelier."""
STEPS, REDUCTION = 10, 0.05
"""A local solve stops after so many products, or at this part of its first residual."""
ENRICHMENT = 4
"""Directions added to each bond. More find new terms sooner, and bring noise."""
BLOCKS_FROM = 36
"""The median bond from which blocks repay their overhead. For a parity it is twice that."""


MIXED = 0.02
"""The weight in a second sector from which that part of a vector stays in the sweeps."""
STAGE, NEAR = (2, 1.3), 12
"""For a sum of local terms, a half sweep widens the bonds by the first factor at most, or noise
would fill them. Once the residual is near its aim, the second spares the dearest sweeps."""


class Notes(NamedTuple):
    moved: float = 0.0
    """How far the last half sweep moved the values."""
    stiffness: float = 1.0
    tightening: float = 1.0
    narrow: int | None = None
    """A working cap on the bonds, as `clusters.next_bond` gives it."""
    stage: int = 0
    """The working cap of the last half sweep, as `STAGE` allows it."""
    inquiry: Inquiry = Inquiry()


def settings(request: Request, now: Progress) -> Settings:
    notes, target = now.notes or Notes(), now.target
    level = min(max(request.reachable(now.aim) * notes.tightening, 0.2 * request.floor), 0.01)
    root = math.sqrt(max(1, len(request.mpo) - 1))
    delta = min(CUTOFF * level / notes.stiffness, 0.005) / root
    rule = Truncation(delta, target.cap)
    if target.cutoff is not None:
        # In quimb a cutoff below `tol` is fine enough, since there `tol` bounds the value. Here it
        # bounds the residual, so once the schedule has run out, less than the cutoff is discarded.
        finer = (
            delta if target.cutoff <= target.tol and target.final and not target.by_change else 1.0
        )
        rule = Truncation(min(target.cutoff**0.5, finer), target.cap)
    rule = rule._replace(blocks=request.sector is not None or bool(now.state and now.state.charged))
    effort = Effort(
        min(0.2, LOCAL_TOL / root) * level, target.reduction or REDUCTION, target.steps or STEPS
    )
    return Settings(request.sites, rule, effort, ENRICHMENT, target.cutoff is None, notes.stiffness)


def advance(request: Request, now: Progress, watch: Callable[[Best], None]) -> Progress:
    """The start, or one half sweep."""
    now = now._replace(notes=now.notes or Notes())
    if now.state is None and request.init == "random" and now.guess is None:
        now = now._replace(state=random_state(request, 0))
    if now.state is None:
        for start in null_space.advance, exact_start:
            new, done = start(request, now, settings(request, now))
            if done:
                return new
            now = new
    if now.state:
        now = now._replace(state=_with_charges(request, now, now.state))
    new, report, rate = _swept(request, now) if now.state else _started(request, now, watch)
    return _verified(request, _steered(request, new, report, rate))


def _with_charges(request: Request, now: Progress, state: State) -> State:
    """The state in blocks, once its bonds are large enough for the operator's charges to pay."""
    bonds = sorted(state.trains[-1].bonds or [1])
    wanted = (
        not state.charged
        and isinstance(request.problem, Hermitian)
        and not now.notes.narrow
        and not request.excluded
    )
    if (
        not wanted
        or bonds[len(bonds) // 2] < BLOCKS_FROM
        or not isinstance(state.trains[0].block, np.ndarray)
    ):
        return state
    if not (mpo := request.symmetric) or not mpo.charges:
        return state
    if mpo.charges.symmetry.moduli.all() and bonds[len(bonds) // 2] < 2 * BLOCKS_FROM:
        return state
    mirror, rule = state.mirrored, settings(request, now).truncation
    rule = rule._replace(delta=max(rule.delta, 0.03 * now.history[-1].residual / len(mpo) ** 0.5))
    charges = mpo.facing(mirror).charges
    assert charges
    rule = rule._replace(cap=min(rule.cap, 5 * state.max_bond // 4))
    frames = symmetrized(state.trains[0], charges.symmetry, rule)
    # A vector that still mixes sectors falls apart into several, which then contend.
    problem = replace(request.problem, mpo=mpo)
    new = State.within(problem, [frames], mirror, state.k + 2, request.noise(7))
    count = state.k + int((covered(new, state)[state.k :] > MIXED).sum())
    return new.first(count)


def _steered(request: Request, new: Progress, report: Report, rate: float) -> Progress:
    """Draw the lessons of the last half sweep."""
    assert new.best is not None
    accuracy, (_, excess) = new.accuracy(request, new.best.values), new.shortfall(request)
    aim = min(new.target.tol, accuracy.residual_for(accuracy.allowed(request, new.target)))
    if 1 < excess < math.inf and not new.target.by_change:
        aim = min(aim, 0.7 * new.trail[-1].residual / excess**0.5)
    if new.target.value_tol is None or new.target.by_change:
        aim = min(aim, new.aim)
    now, new = new, new._replace(aim=aim)
    notes, mark, tol = new.notes, new.trail[-1], request.reachable(now.aim)
    if (
        tol < mark.residual < math.inf
        and mark.estimate < 3 * mark.residual
        and not now.target.by_change
    ):
        # The sweeps have settled, so it is truncation that holds the residual up.
        notes = notes._replace(tightening=notes.tightening * max(0.1, 0.5 * tol / mark.residual))
    by_choice = report.capped and 0 < (notes.narrow or 0) < now.target.cap
    narrow = clusters.next_bond(request, notes.narrow, report.capped, rate, slow(new.trail))
    changing = by_choice or narrow != notes.narrow or not now.target.final
    return new._replace(
        notes=notes._replace(narrow=narrow),
        capped=report.capped and not by_choice,
        stalled=not changing and stalled(request, new, report, notes.stiffness),
    )


def _verified(request: Request, now: Progress) -> Progress:
    """Once the target is met, check that the values are the extreme ones. That may reopen it."""
    assert now.best is not None and now.state is not None
    if now.stalled or at_floor(request, now):
        now = now._replace(best=now.best.measured(request, now.aim), stalled=True)
    residual, excess = now.shortfall(request)
    if residual > 1 or (excess > 1 and (now.target.value_tol is not None or not now.stalled)):
        return now
    assert now.best is not None and now.best.solution is not None and now.state is not None
    solution, state = now.best.solution, now.state.first(request.k)
    if verdict := plain_verdict(request, now, solution):
        return now._replace(verdict=verdict)

    if request.cheapest != request.problem:
        state = converted(request, state)
    accuracy = now.accuracy(request, solution.values)
    size = accuracy.scale if request.problem.which == "SM" else accuracy.sizes[-1]
    tie = 0.1 * min(now.target.tol * size, *accuracy.allowed(request, now.target))
    margin = max(3 * accuracy.errors(solution.residuals)[-1], UNRESOLVED * accuracy.rounding, tie)
    margin = Scaled(np.array([margin]), accuracy.exponent).at(state.values.exponent)[0]
    chosen, exact = now.best.settings, now.trail[-1].residual <= 100 * request.floor
    if now.notes.narrow is not None:
        chosen = chosen._replace(effort=chosen.effort._replace(dense=LARGEST_DENSE))
    check = Verification(request, state, margin, exact, chosen, now.notes.inquiry)
    outcome = check.verify()
    if isinstance(outcome, Verdict):
        return now._replace(verdict=outcome, notes=now.notes._replace(inquiry=Inquiry()))
    spectrum = outcome.values
    if request.cheapest != request.problem:
        outcome = reopened(request, outcome, outcome.trains, outcome.mirrored)
    notes = now.notes._replace(inquiry=check.inquiry, moved=0.0, narrow=now.notes.narrow or None)
    state = within_cap(request, outcome, chosen.truncation, request.k)
    trend = now.trend._replace(moves=())
    return now._replace(
        state=state, spectrum=spectrum, notes=notes, trend=trend, trail=(), stalled=False
    )


def _started(
    request: Request, now: Progress, watch: Callable[[Best], None]
) -> tuple[Progress, Report, float]:
    chosen, k, tol = settings(request, now), request.k, request.reachable(now.aim)
    rule, estimate, measuring, rate = chosen.truncation, 1.0, True, 0.0

    def show(state: State) -> None:
        upright = state.first(k).upright
        watch(Best(request.problem.sides(upright[0], upright[-1]), state.values.first(k), chosen))

    if now.guess is not None and (now.searched or request.init == "random" or not request.search):
        state = guessed_state(request, now.guess, rule)
        now = now._replace(partner=now.guess[request.transposed])
    else:
        c = Candidates(request.cheapest, k, request.search, rule, request.noise(3), show)
        state, estimate, swept, spectrum = Search(
            request.cheapest, k, request.search, c, request.taken
        ).run()
        now = now._replace(spectrum=spectrum, searched=request.search > 0)
        now, rate = now._replace(notes=Notes(c.moved, c.stiffness)), c.rate or 0.0
        exact = not swept and estimate < max(100 * tol, 4 * request.floor**0.5)
        measuring = exact or estimate <= tol or now.guess is not None
        count = _with_guards(request, state.values, c.moved, tol)
        state = state.first(count if count <= rule.cap else k)
        if request.cheapest != request.problem:
            state = reopened(request, state, state.trains, state.mirrored)
        if now.guess is not None:
            state = guessed_state(request, now.guess, rule, state)
    state = within_cap(request, state, rule, k)
    report = Report(estimate, 0.0, False, state)
    return now.after(request, state, report, chosen, measuring), report, rate


def _swept(request: Request, now: Progress) -> tuple[Progress, Report, float]:
    old, notes, chosen, k = now.state, now.notes, settings(request, now), request.k
    assert old is not None
    stage = now.target.cap
    if now.target.final and request.mpo.ends:
        factor = STAGE[predicted(now.trail) < NEAR * now.aim]
        stage = max(int(factor * max(old.max_bond, old.k)), 32, notes.stage)
        notes = notes._replace(stage=stage)
    staged = chosen.truncation._replace(
        cap=min(stage, now.target.cap), quick=stage < now.target.cap
    )
    update = AdaptiveUpdate(
        request.problem, chosen._replace(truncation=staged), request.noise(5, len(now.history))
    )
    swept = clusters.narrow_sweep(request, old, update, notes.narrow) if notes.narrow else None
    if notes.narrow and swept is None:
        notes = notes._replace(narrow=0)
    state, report = swept or update.sweep(old)
    growing = report.capped and not swept and stage < now.target.cap
    report = report._replace(capped=report.capped and not growing)

    moved = movement(old.values.first(state.k), state.values, report.discarded)
    to_come = 0.0 if report.capped else moved * min(1.0, 2 * moved / (notes.moved or 1e-300))
    state = state.first(_with_guards(request, state.values, to_come, now.aim))
    measuring = promising(request, now, report, update.stiffness) and not (
        growing and report.discarded > chosen.truncation.delta**2 * len(request.mpo)
    )
    measuring |= at_rest(request, state.values, moved)
    trend = now.trend.after(update, old.values.first(k), state.values.first(k), request.floor)
    if now.target.by_change:
        measuring = now._replace(trend=trend).change < (now.target.value_tol or 0)
    sites = (
        tuple(float(values.at(0)[0]) for values in update.values) if now.target.by_change else ()
    )
    new = now._replace(trend=trend, site_values=sites).after(
        request, state, report, chosen, measuring
    )
    new = new._replace(notes=notes._replace(moved=moved, stiffness=update.stiffness))
    return new.keeping(now.best, request) if report.capped else new, report, update.rate


def _with_guards(request: Request, values: Scaled, to_come: float, tol: float) -> int:
    """How many vectors to carry on: k, and those that may yet overtake the k-th by `tol`."""
    k, (scores, norm) = request.k, request.problem.merits(values, request.norm or values)
    if (reach := to_come * abs(scores).max()) <= request.reachable(tol) * abs(norm).max():
        return k
    return k + int((scores[k:] + reach > scores[k - 1]).sum())
