"""The driver of one half sweep: for any problem, on one or two sites, in either direction.

::

    >──>──■──<──<          >──>──>──■──<
    │  │  │  │  │    →     │  │  │  │  │      solve, truncate, shift, grow the environments

Every half sweep runs from left to right, on the chain or on its mirror image. It builds a new
state and leaves the old one whole, so an interruption loses one half sweep at most.
"""

import math
from typing import Protocol

from ..networks import MPS, Operators, form_operators, merge_next, shift
from ..tensors import Cut, Noise, Tensor, adapt_threads
from .problem import Expansion, LocalSolution, Problem
from .report import Report
from .settings import Settings
from .state import State


class Policy(Protocol):
    """The two choices that are made on each site of one half sweep."""

    stiffness: float
    """This goes into the report. It is 1 unless the policy has measured it."""

    def __init__(self, problem: Problem, old: State, settings: Settings, noise: Noise) -> None: ...

    def solve(self, operators: Operators, guesses: list[Tensor]) -> LocalSolution:
        """Solve the local problem, as accurately as the policy sees fit."""

    def truncate(self, mps: MPS, side: int, local: LocalSolution, term: Expansion | None) -> Cut:
        """Choose the isometry that the block of MPS number `side` leaves behind."""


def half_sweep(problem: Problem, state: State, policy: Policy, sites: int) -> tuple[State, Report]:
    """Carry the blocks from the end where they are to the other, and solve on the way."""
    vectors = tuple(mps.mirror() for mps in state.vectors)
    envs = {name: cache.mirror() for name, cache in state.envs.items()}
    residual, discarded, at_max_bond, peak, solves = 0.0, 0.0, False, None, []

    for remaining in range(len(problem.mpo), 0, -1):
        width = min(sites, remaining)
        if width == 2:
            vectors = tuple(map(merge_next, vectors))
        operators = form_operators(envs, width)
        adapt_threads(state.k * operators["A"].multiplications)

        local = policy.solve(operators, [mps.block for mps in vectors])
        vectors = tuple(mps._replace(block=block) for mps, block in zip(vectors, local.blocks))
        residual = math.hypot(residual, local.report.before)
        solves.append((local.values, local.report))
        if width == 1 and (peak is None or problem.compare(peak.values, local.values) >= 0):
            peak = State(vectors, local.values)

        if remaining > 1:
            terms = problem.expansion_terms(operators, local)
            cuts = [policy.truncate(mps, n, local, terms[n]) for n, mps in enumerate(vectors)]
            vectors = tuple(shift(mps, cut.basis) for mps, cut in zip(vectors, cuts))
            isometries = [mps.left[-1] for mps in vectors]
            envs = {name: cache.shift(isometries) for name, cache in envs.items()}
            discarded += sum(cut.discarded for cut in cuts)
            at_max_bond |= any(cut.at_max_bond for cut in cuts)

    report = Report(residual, discarded, at_max_bond, peak, stiffness=policy.stiffness)
    report = report.with_changes(problem.objective, state.values, solves)
    return State(vectors, local.values, envs), report
