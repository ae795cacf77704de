"""The default schedule: a search, then half sweeps that tighten until the residual is met."""

import math
from collections.abc import Callable
from typing import NamedTuple

from ..local import Effort
from ..search import Candidates, Search
from ..sweeps import LARGEST_DENSE, AdaptiveUpdate, Report, Settings, State, movement
from ..tensors import Scaled, Truncation
from . import clusters, null_space
from .exact import exact_start
from .found_charges import sorted_state
from .inquiry import Inquiry
from .progress import Best, Progress
from .request import Request
from .starts import guessed_state, random_state, reopened, within_cap
from .stopping import at_floor, at_rest, drifting, next_aim, promising, slow, stalled
from .verification import verified

CUTOFF, LOCAL_TOL = 0.5, 0.7
"""The shares of `tol` for truncation and for local solves, over all sites together. Larger ones
make a sweep cheaper, and a further one likelier."""
STEPS, REDUCTION = 10, (0.05, 0.25)
"""A local solve stops after so many products, or at this part of its first residual. The second is
for the energies of a sum of local terms, where the bonds limit what a half sweep gains."""
EXPANSION = 4
"""Directions added to each bond. More find new terms sooner, and bring noise."""


class Notes(NamedTuple):
    moved: float = 0.0
    """How far the last half sweep moved the values."""
    stiffness: float = 1.0
    tightening: float = 1.0
    narrow: int | None = None
    """A working cap on the bonds, as `clusters.next_bond` gives it."""
    inquiry: Inquiry = Inquiry()


def settings(request: Request, now: Progress) -> Settings:
    notes, target = now.notes or Notes(), now.target
    level = min(max(request.reachable(now.aim) * notes.tightening, 0.2 * request.floor), 0.01)
    root = math.sqrt(max(1, len(request.mpo) - 1))
    delta = min(CUTOFF * level / notes.stiffness, 0.005) / root
    if target.cutoff is not None:
        # In quimb a cutoff below `tol` is fine enough, since there `tol` bounds the value. Where it
        # bounds the residual, less than the cutoff is discarded once the schedule has run out.
        finer = target.cutoff <= target.tol and target.final and not target.by_change
        delta = min(target.cutoff**0.5, delta if finer else 1.0)
    rule = Truncation(delta, target.cap)
    local_tol = min(0.2, LOCAL_TOL / root) * level
    reduction = REDUCTION[request.problem.seeks_energies]
    effort = Effort(local_tol, target.reduction or reduction, target.steps or STEPS)
    return Settings(request.sites, rule, effort, EXPANSION, target.cutoff is None, notes.stiffness)


def advance(request: Request, now: Progress, watch: Callable[[Best], None]) -> Progress:
    """The start, or one half sweep. Once the target is met, the values are checked."""
    now = now._replace(notes=now.notes or Notes())
    if now.state is None and request.init == "random" and now.guess is None:
        now = now._replace(state=random_state(request, 0))
    for start in null_space.advance, exact_start:
        if now.state is None:
            now, done = start(request, now, settings(request, now))
            if done:
                return now
    if now.state and now.history and not now.notes.narrow:
        rule, residual = settings(request, now).truncation, now.history[-1].residual
        now = now._replace(state=sorted_state(request, now.state, rule, residual))
    new, report, rate = _swept(request, now) if now.state else _started(request, now, watch)
    return _checked(request, _steered(request, new, report, rate))


def _steered(request: Request, now: Progress, report: Report, rate: float) -> Progress:
    """Draw the lessons of the last half sweep."""
    notes, mark, tol = now.notes, now.trail[-1], request.reachable(now.aim)
    widths = [max([1, *record.bonds]) for record in now.history[-2:]]
    settled = tol < mark.residual < math.inf and mark.estimate < 3 * mark.residual
    settled &= widths[-1] <= 1.5 * widths[0]  # bonds that grow faster are the limit themselves
    if settled and not now.target.by_change:  # so it is truncation that holds the residual up
        notes = notes._replace(tightening=notes.tightening * max(0.1, 0.5 * tol / mark.residual))
    by_choice = report.capped and 0 < (notes.narrow or 0) < now.target.cap
    narrow = clusters.next_bond(request, notes.narrow, rate, slow(now.trail))
    changing = by_choice or narrow != notes.narrow or not now.target.final
    now = now._replace(aim=next_aim(request, now))
    return now._replace(
        notes=notes._replace(narrow=narrow),
        capped=report.capped and not by_choice,
        stalled=not changing and stalled(request, now, report, notes.stiffness),
    )


def _checked(request: Request, now: Progress) -> Progress:
    assert now.best
    chosen, notes = now.best.settings, now.notes
    if now.stalled or at_floor(request, now.trail):
        now = now._replace(best=now.best.measured(request, now.aim), stalled=True)
    residual, excess = now.shortfall(request)
    # Digits beyond `tol` were not asked for, so they are given up once the sweeps stall.
    if residual > 1 or (excess > 1 and (now.target.value_tol is not None or not now.stalled)):
        return now
    if notes.narrow is not None:
        chosen = chosen._replace(effort=chosen.effort._replace(dense=LARGEST_DENSE))
    now, inquiry = verified(request, now, chosen, notes.inquiry)
    if now.verdict is None:
        notes = notes._replace(moved=0.0, narrow=notes.narrow or None)
    return now._replace(notes=notes._replace(inquiry=inquiry))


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
        if request.sector is None:  # a guess need not have definite charges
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
            state = reopened(request, state.vectors, state.mirrored)
        if now.guess is not None:
            state = guessed_state(request, now.guess, rule, state)
    state = within_cap(request, state, rule, k)
    report = Report(estimate, 0.0, False, state)
    return now.after(request, state, report, chosen, measuring), report, rate


def _swept(request: Request, now: Progress) -> tuple[Progress, Report, float]:
    old, target, chosen, k = now.state, now.target, settings(request, now), request.k
    assert old is not None
    notes = now.notes
    update = AdaptiveUpdate(request.problem, chosen, request.noise(5, len(now.history)))
    narrow = clusters.narrow_sweep(request, old, update, notes.narrow) if notes.narrow else None
    if notes.narrow and narrow is None:
        notes = notes._replace(narrow=0)
    state, report = narrow or update.sweep(old)

    moved = movement(old.values.first(state.k), state.values, report.discarded)
    to_come = 0.0 if report.capped else moved * min(1.0, 2 * moved / (notes.moved or 1e-300))
    state = state.first(_with_guards(request, state.values, to_come, now.aim))
    trend = now.trend.after(update, old.values.first(k), state.values.first(k), request.rounding)
    new = now._replace(trend=trend, notes=notes._replace(moved=moved, stiffness=update.stiffness))

    if target.by_change:
        new = new._replace(site_values=tuple(float(x.at(0)[0]) for x in update.values))
        measuring = new.change < (target.value_tol or 0)
    else:
        measuring = promising(request, now, report, update.stiffness)
        measuring &= not drifting(request, new, state.values.first(k))
        measuring |= at_rest(request, state.values, moved)
    new = new.after(request, state, report, chosen, measuring)
    if now.best and at_floor(request, new.trail):
        assert new.best
        bests = new.best.measured(request, now.aim), now.best
        new = new._replace(best=min(bests, key=lambda best: best.residual(request)))
    return new.keeping(now.best, request) if report.capped else new, report, update.rate


def _with_guards(request: Request, values: Scaled, to_come: float, tol: float) -> int:
    """How many vectors to carry on: k, and those that may yet overtake the k-th by `tol`."""
    k, (scores, norm) = request.k, request.problem.merits(values, request.norm or values)
    if (reach := to_come * abs(scores).max()) <= request.reachable(tol) * abs(norm).max():
        return k
    return k + int((scores[k:] + reach > scores[k - 1]).sum())
