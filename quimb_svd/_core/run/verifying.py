"""Handing converged vectors to the search, which gives either evidence or better vectors."""

import numpy as np

from ..search import MAIN_SWEEPS, Resolution, Search, verify
from ..sweep import Stream
from .adaptation import choose_settings
from .errors import estimate_accuracy
from .found_charges import conserves_a_number
from .progress import Progress
from .proofs import find_doubt, find_plain_evidence
from .recording import measure_best
from .request import Request
from .states import convert_state, fit_to_max_bond, resume_from
from .stopping import is_moving

PATIENCE = 12
"""A run that has not converged may be creeping towards a wrong optimum. So the search is tried
after every so many half sweeps."""


def verify_run(request: Request, now: Progress) -> Progress:
    """Return the progress with its evidence, or else with better vectors from which to sweep on."""
    solution = now.solution
    assert solution and now.state
    if evidence := find_plain_evidence(request, now, solution):
        return now._replace(evidence=evidence)

    assert request.searchable
    settings = choose_settings(request, now)
    rule = settings.truncation._replace(max_bond=now.target.max_bond)
    is_named = request.cheapest is not request.problem
    subspace = convert_state(request.cheapest, now.state) if is_named else now.state
    accuracy = estimate_accuracy(request, now, solution.values)
    margin = accuracy.find_margin(solution.residuals)
    margins = accuracy.to_scaled(np.array([margin, max(margin, accuracy.mixing_gap)]))
    search = Search(
        request.searchable,
        request.k,
        max(1, request.method.search),
        settings._replace(truncation=rule),
        request.problem.make_noise(Stream.VERIFICATION, len(now.records)),
        attempts=[*now.search.attempts],
        subspace=subspace,
        resolution=Resolution(*margins.at(subspace.values.exponent)),
        dropped=now.search.dropped,
        rivals=now.search.rivals,
        has_free_charge=lambda: conserves_a_number(request),
        saw_a_tie=now.search.saw_a_tie,
    )
    evidence = verify(search, find_doubt(request, accuracy, solution))
    now = now.with_search(attempts=(*search.attempts,), saw_a_tie=search.saw_a_tie)
    if evidence:
        return now._replace(evidence=evidence)

    state = search.subspace
    if is_named:
        state = resume_from(request, state.vectors)
    state = fit_to_max_bond(request, state, rule, max(request.k, rule.max_bond // 2))
    now = now.with_search(spectrum=search.subspace.values)
    now = now.with_trend(reports=(), best_reachable=None)
    now = now.with_adaptation(exact_bond=now.adaptation.exact_bond or None)
    return now.reset_stall()._replace(state=state, evidence=None)


def search_if_slow(request: Request, now: Progress) -> Progress:
    """If a run is slow, let the search look for better vectors before these have converged."""
    is_due = len(now.recent) % PATIENCE == 0 and now.search.has_run and now.target.final
    if not is_due or now.at_max_bond or not is_moving(request, now):
        return now
    assert now.best
    rough = now.with_adaptation(tol=max(now.tol, now.recent[-1].residual))  # U need be no better.
    new = verify_run(request, now._replace(best=measure_best(request, rough, now.best)))
    if new.evidence or not new.search.attempts[-1].won:
        return now
    # The other attempts were judged against vectors that were too rough, so they will be repeated.
    kept = (x for x in new.search.attempts if x.won or not x.refined or x.start == MAIN_SWEEPS)
    return new.with_search(attempts=(*kept,), dropped=())
