"""The first attempts, which fill the Ritz subspace before any of it is converged."""

from collections.abc import Callable

import numpy as np

from ..networks import compress
from ..subspaces import ROUGH_CUTOFF, projection
from ..sweep import (
    BRIEF_SOLVE,
    LEAST_EXPANSION,
    Report,
    Settings,
    State,
    restart_from,
    stop_after,
    sweep_until,
)
from ..tensors import Scaled
from .interface import MANY_VECTORS, ROUGH_TOL, Search, Start, TrialState, weigh_in_span
from .merging import IN_SPAN_WEIGHT, merge_roughly
from .starts.by_channel import BY_CHANNEL
from .starts.by_energy import BY_ENERGY
from .starts.by_entries import BY_ENTRIES
from .starts.by_weight import BY_WEIGHT, project_on_heaviest

DECAYING = 0.1
"""If the first trial state misses less than this part of the Frobenius norm, no other is made."""
WORTH_WIDENING, WIDEST_SURVEY = 0.5, 64
"""If it misses less than this part and proves nothing, it is tried at twice the bond, up to this.
"""
QUIET = 0.003
"""An attempt has added nothing if it improves the values by less than this part of them."""
ATTEMPTS = 4
"""For each unit of effort, the guided starts have up to so many attempts. For the smallest values,
whose sweeps are dear, they have half as many."""


def initialize(search: Search, watch: Callable[[State], None]) -> tuple[Report, Scaled]:
    """Fill the subspace. Return the report of its last half sweep, and the best values seen.

    `watch` is shown every state on the way. If nothing was swept, the report's residual is the part
    of the operator that the subspace leaves out.
    """
    problem, filling = search.problem, _Filling(search, watch)
    is_done, missing, all_values = filling.attempt([BY_WEIGHT], 0), 1.0, None
    if search.subspace and (survey := problem.survey_spectrum(search.subspace)):
        all_values, missing = survey
        is_done |= missing < projection.estimate_resolution(problem.mpo) and search.effort < 2
        if not is_done and search.effort == 1:
            all_values, missing = filling.widen_for_proof(all_values, missing)
            is_done = problem.can_prove(all_values, search.k)
    if not is_done and (missing >= DECAYING or search.effort > 1):
        is_done, all_values = filling.attempt([BY_CHANNEL, BY_ENTRIES, BY_ENERGY], 0), None
        is_done = is_done or filling.repeat_while_useful()
    if search.effort and not (is_done or filling.reports):
        filling.take(TrialState(search.subspace))

    # Without deflation, all the values within any isometries bound the true ones.
    seen = all_values if all_values and not problem.deflation.vectors else search.subspace.values
    if not filling.reports:
        return Report(missing), seen
    # Only the first half sweep tells how quickly the local solver converges, unless it cut much.
    first, last = filling.reports[0], filling.reports[-1]
    return last._replace(rate=first.rate if first.discarded < ROUGH_CUTOFF else 0.0), seen


class _Filling:
    """The trial states that have been swept so far, as they were proposed, and their reports."""

    def __init__(self, search: Search, watch: Callable[[State], None]) -> None:
        self.search, self.watch = search, watch
        self.proposed, self.reports = list[State](), list[Report]()

    def attempt(self, starts: list[Start], number: int) -> bool:
        """Try each start in turn. Stop and return True once the k best values are sure to be in."""
        search = self.search
        for start in starts:
            if trials := start.propose(search, number):
                attempt = start.record(number, trials, [*map(self.take, trials)])
                search.attempts.append(attempt._replace(refined=False))
                if search.problem.is_dominant(search.subspace.values, search.k):
                    return True
        return False

    def widen_for_proof(self, values: Scaled, missing: float) -> tuple[Scaled, float]:
        """Project again on twice the bond, if that may hold enough `values` to prove the first k.

        The longer its chain, the more values the Hilbert matrix has near the largest.
        """
        search, width = self.search, self.search.choose_width(2)
        is_hopeless = missing > WORTH_WIDENING or width > WIDEST_SURVEY
        if is_hopeless or search.problem.can_prove(values, search.k):
            return values, missing
        state = project_on_heaviest(search, width, search.subspace.mirrored)
        vectors = [compress(mps, search.settings.truncation) for mps in state.vectors]
        search.subspace = restart_from(search.problem, vectors, search.noise)
        return search.problem.survey_spectrum(state) or (values, missing)

    def repeat_while_useful(self) -> bool:
        """Try the guided starts again, from either end and wider, until they add nothing."""
        search, is_dear = self.search, self.search.problem.tuning.seeks_small_values
        best = search.subspace.first(search.k)
        # Energies, and vectors that sweeps did not move, are already where these starts lead.
        is_unmoved = np.min(sum(weigh_in_span(best, x) for x in self.proposed)) > IN_SPAN_WEIGHT
        if (search.problem.hermitian_form or is_unmoved) and not is_dear and search.effort < 2:
            return False
        for number in range(1, search.effort * (ATTEMPTS // 2 if is_dear else ATTEMPTS)):
            before = search.subspace.values
            if self.attempt([BY_WEIGHT, BY_ENTRIES, BY_ENERGY], number):
                return True
            is_quiet = search.problem.compare(before, search.subspace.values) < QUIET
            if is_quiet and number >= 2 * search.effort - 1:
                break
        return False

    def take(self, trial: TrialState) -> State:
        """Merge a trial state into the subspace, after a half sweep if it needs one."""
        search = self.search
        self.watch(state := trial.state)
        if search.effort and not trial.needs_no_sweep:
            state, (report,) = _sweep_roughly(search, trial)
            self.watch(state)
            self.proposed.append(trial.state)
            self.reports.append(report)
        merge_roughly(search, state.first(search.block_size))
        return state


def _sweep_roughly(search: Search, trial: TrialState) -> tuple[State, list[Report]]:
    """Do one half sweep with brief local solves, at a bond that is little above the trial's."""
    width, count = search.choose_width(), search.block_size
    bond = max(min(width, 3 * search.settings.truncation.max_bond // 2), count + LEAST_EXPANSION)
    # Many vectors make the idle directions of a start dear, so there those are cut in any case.
    state = search.narrow(trial.state, max(width, 2 * count), trial.end, count > MANY_VECTORS)
    rule = search.choose_rough_truncation(bond + state.k - count)
    solver = BRIEF_SOLVE._replace(tol=ROUGH_TOL * rule.delta)
    once = stop_after(1, Settings(rule, solver, LEAST_EXPANSION * search.effort))
    return sweep_until(search.problem.toward(trial.end), state, once, search.noise)
