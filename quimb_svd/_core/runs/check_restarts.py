"""The check by sweeps from random starts."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..networks import Isometries
from ..search import Outcome, beam, estimates, recombined, restart, weights
from ..sweeps import Hermitian, Problem
from .check_whole import whole_vectors
from .inquiry import CONFIRMED, Case, Finding

GLANCE, GLANCE_UP_TO = 150, 2**16
"""Lanczos steps after a restart has agreed, and the size up to which they are taken. A cluster
would take thousands, and show nothing."""
FAILURES = 3
"""Restarts that disagree, after which doubt is reported. Each agreement allows one more."""
ALIKE = 1e-3
"""Restarts agree with each other if they differ by this part of their distance from our value."""


def first_restart(case: Case) -> Finding:
    """One agreement at the first try confirms, unless there was cause for doubt before."""
    if case.inquiry.restarts:
        return None
    agreed, rival, _ = restarted(case)
    mpo, steps = case.problem.mpo, abs(np.diff(case.scores(case.state.values)))
    # Sweeps can rest on any member of a multiplet, so there one agreement is too few.
    tied = (steps <= case.margin).any() and not mpo.ends
    if rival or not agreed or tied or case.inquiry.populations > 1:
        return rival
    small = max(mpo.shape) <= GLANCE_UP_TO and not mpo.ends
    return (whole_vectors(case, GLANCE) if small else None) or CONFIRMED


def more_restarts(case: Case) -> Finding:
    """After a disagreement, it takes two agreements. After an improvement, they count anew."""
    failures, effort = 0, case.request.search
    while failures < FAILURES * effort + case.inquiry.agreements:
        agreed, rival, _ = restarted(case)
        if rival or case.inquiry.agreements > effort:
            return rival or CONFIRMED
        failures += not agreed
    return None


def terms_of_low_rank(case: Case) -> Finding:
    """Such a term can lift a vector clear of the rest, unfelt by random starts.

    Then the restarts all come to rest on one value, far below ours. They have searched the rest,
    and guided ones can search the terms.
    """
    ends = np.array(case.shortfalls)
    return guided_restarts(case) if np.ptp(ends) < ALIKE * ends.min() else None


def guided_restarts(case: Case) -> Finding:
    """From either end of the chain. One agreement confirms, if neither finds better."""
    problem, agreements = case.problem, 0
    for mirror in True, False:
        if problem.which == "SM" or not (isometries := _guided(problem, mirror, case.request.k)):
            return None
        agreed, rival, _ = restart(
            problem,
            case.state,
            case.margin,
            True,
            case.settings,
            case.noise,
            mirror,
            isometries=isometries,
        )
        if rival:
            return case.pooled(rival)
        agreements += agreed
    return CONFIRMED if agreements else None


def _guided(problem: Problem, mirror: bool, k: int) -> Sequence[Isometries] | None:
    """A beam that gives each channel its share, or in a sector one that follows the weight."""
    mpo, same = problem.mpo.oriented(mirror), isinstance(problem, Hermitian)
    width = estimates.roomy_width(mpo) + k
    if problem.sector is not None:
        return weights.heavy_entries(mpo, problem.sectors(mirror), width)
    return problem.sides(*beam.heaviest(mpo, 1, width, 1e-3, by_channel=True, hermitian=same))


def restarted(case: Case) -> Outcome:
    """One restart. A rival comes pooled with our own vectors."""
    problem, state, number = case.problem, case.state, case.inquiry.restarts
    sectors = problem.mpo.ends and (case.exact or case.request.conserves_a_number)
    stiff = problem.which == "SM" or case.settings.effort.dense
    guarded, fine = bool(number or sectors), case.settings if number or stiff else None
    ends = [problem]
    if isinstance(problem, Hermitian) and problem.which == "LM":
        order = ["SA", "LA"] if state.values.mantissas[-1] < 0 else ["LA", "SA"]
        ends = [replace(problem, which=end) for end in order[: 2 if state.k > 1 or number else 1]]

    def attempt(end: Problem) -> Outcome:
        mirror, far = number % 2 == 1, end is not ends[0]
        return restart(end, state, case.margin, guarded, fine, case.noise, mirror, far)

    agreed, rival, shortfall = attempt(ends[0])
    case.shortfalls.append(0.0 if agreed else shortfall)
    case.note(pending=agreed and rival is not None)
    if not rival and ends[1:]:
        rival = attempt(ends[1]).rival
    case.note(restarts=number + 1, agreements=case.inquiry.agreements + agreed)
    return Outcome(agreed, rival and case.pooled(rival))


def combinations(case: Case) -> Finding:
    """It can only find better vectors. A sum of two excitations comes fourth at best."""
    if case.request.k < 4:
        return None
    rival = recombined(case.problem, case.state, case.margin, case.noise)
    return rival and case.pooled(rival.first(case.request.k), guards=False)
