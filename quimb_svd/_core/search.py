"""The search for the right basin, before the sweeps that converge in it.

Sweeps stop at local optima, which are true singular triplets but need not be the extreme ones.
So the search gathers a pool of more vectors than were asked for, from leads that fail in different
ways. It follows a lead only as far as that shows something new, and it stops at a proof.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from . import beam
from . import linalg as la
from .certificate import dominant, unseen
from .leads import SAME, Leads, covered
from .linalg import Scaled
from .problems import Hermitian, Problem, gain, merits
from .sweep import State, last_operator

Guide = Callable[[Problem, bool, int], State]
"""From a problem, a direction and a multiple of the width to the best vectors of a beam."""


class Findings(NamedTuple):
    state: State
    doubt: float
    """About how far its values may still move, relative to the largest."""
    residual: float
    """An estimate, from the last sweep or from the Frobenius norm."""
    stiffness: float
    swept: bool
    spectrum: Scaled
    """All the values that it knows of, best first."""


@dataclass
class Search:
    problem: Problem
    k: int
    effort: int
    leads: Leads

    def run(self) -> Findings:
        problem, leads = self.problem, self.leads
        state = self._smallest() if problem.which == "SM" else self._largest()
        if not math.isnan(leads.residual):
            return Findings(state, leads.doubt, leads.residual, leads.stiffness, True, state.values)
        spectrum = self._spectrum(state)
        residual = min(1.0, unseen(problem.chain, spectrum))
        known = spectrum if problem.which == "LM" else state.values
        return Findings(state, 0.0, residual, 1.0, False, known)

    def _smallest(self) -> State:
        problem, guide = self.problem, self.leads.lightest
        if self.effort and beam.is_small(problem.chain):
            return self.leads.complete(problem)
        pool = self._scouted(problem, guide(problem, False))
        return self._rivalled(problem, guide, pool, 4 * self.effort - 3)

    def _largest(self) -> State:
        problem, leads = self.problem, self.leads
        pool = leads.heaviest(problem, False)
        if self._settled(pool) or self._exhaustive(self._spectrum(pool)):
            return pool
        if unseen(problem.chain, pool.values) < 0.5:
            pool = self._scouted(problem, pool)  # the spectrum decays, so a proof may be near
            if self._settled(pool):
                return pool
        if self.effort:
            pool = leads.pooled(problem, pool, leads.by_channel(problem, pool.mirrored))
        pool = self._by_weight(pool)
        if self._settled(pool):
            return pool
        if isinstance(problem, Hermitian):
            for end in self._ends():
                pool = leads.pooled(problem, pool, end)
        return pool

    def _by_weight(self, pool: State) -> State:
        """Follow the Frobenius weight: of single entries, and then of beams."""
        problem, leads = self.problem, self.leads
        if lead := leads.entries(problem, pool):
            pool = leads.pooled(problem, pool, lead)
        if isinstance(problem, Hermitian) and self._flat(pool):
            return pool
        if lead and self.effort and self._holds(lead, pool, self.k):
            # The vectors are localized, and the entries are a better guide than any beam.
            pool = leads.pooled(problem, leads.swept(problem, lead), pool)
            if other := leads.entries(problem, pool):  # now from the other end
                pool = leads.pooled(problem, pool, other)
            if self.effort == 1:
                return pool
        pool = self._scouted(problem, pool)
        return self._rivalled(problem, leads.heaviest, pool, 4 * self.effort)

    def _ends(self) -> Iterator[State]:
        """The lowest and highest states of a Hermitian operator, as far as they matter."""
        which, guide = self.problem.which, self.leads.extremal
        ends = [
            replace(self.problem, which=w) for w in (("SA", "LA") if which == "LM" else [which])
        ]
        starts = [guide(end, False) for end in ends]
        sizes = [abs(x) for x in la.in_common_units(*(start.values for start in starts))]
        if self.k == 1 and np.allclose(sizes[0], sizes[-1], rtol=1e-11, atol=0):
            del ends[1:]  # only a symmetry makes two beams agree so well: either end will do
        for end, start, size in zip(ends, starts, sizes):
            if size.max() >= 0.7 * max(x.min() for x in sizes) or self.effort > 1:
                yield self._rivalled(end, guide, self._scouted(end, start), 3 * (self.effort - 1))

    def _rivalled(self, problem: Problem, guide: Guide, pool: State, most: int) -> State:
        """Pool other starts, until they agree with the pool or have stopped adding to it."""
        leads, quiet = self.leads, 0
        for attempt in range(most):
            if self._settled(pool) or quiet >= 2 * self.effort:
                break
            rival = self._contested(problem, self._rival(problem, guide, attempt), pool)
            # If two starts share even the spare vectors, there is one basin only.
            agreed = self._holds(rival, pool, (self.k + leads.count) // 2)
            before, pool = pool, leads.pooled(problem, pool, rival)
            quiet = quiet + 1 + int(agreed) if self._holds(before, pool, self.k, 0.7) else 0
        return pool

    def _contested(self, problem: Problem, rival: State, pool: State) -> State:
        """Sweep a rival, twice at most, until it is level with the pool."""
        for _ in range(2):
            theirs, ours = (x[: self.k] for x in merits(problem, rival.values, pool.values))
            if (ours - theirs).max() <= 0.03 * abs(ours).min():
                break
            new = self.leads.swept(problem, rival)
            if gain(problem, rival.values, new.values) < 0:  # the scouts' bonds were too small
                break
            rival = new
        return rival

    def _rival(self, problem: Problem, guide: Guide, attempt: int) -> State:
        """In turn: a beam from the far end, a wider one from the near end, a random start."""
        turn, kind = divmod(attempt, 3)
        if kind == 2:
            return self.leads.random(problem, turn % 2 == 1)
        return self.leads.narrowed(problem, guide(problem, kind == 0, 1 + turn + kind))

    def _scouted(self, problem: Problem, state: State) -> State:
        """Sweep roughly. If the scouts' small bonds lose something, it is put back."""
        if not self.effort:
            return state
        new = self.leads.swept(problem, self.leads.narrowed(problem, state))
        before, after = (x[: self.k] for x in merits(problem, state.values, new.values))
        lost = (before - after).max() > 1e-3 * abs(before).max()
        return self.leads.pooled(problem, new, state) if lost else new

    def _holds(self, state: State, pool: State, count: int, weight: float = SAME) -> bool:
        """Whether a state has the pool's first vectors, or others of the very same values."""
        theirs, ours = (abs(x[:count]) for x in la.in_common_units(state.values, pool.values))
        tied = abs(theirs - ours) <= 1e-7 * ours
        return bool((tied | (covered(pool.first(count), state) > weight)).all())

    def _spectrum(self, state: State) -> Scaled:
        """All singular values of the operator within the state's frames."""
        window = last_operator(self.problem, state)
        return Scaled(la.host(la.svd(window.images())[1]), window.exponent)

    def _settled(self, state: State) -> bool:
        proven = self.problem.which == "LM" and dominant(self.problem.chain, state.values, self.k)
        return proven or self._exhaustive(state.values)

    def _exhaustive(self, values: Scaled) -> bool:
        """Whether the values leave less weight than any beam can see."""
        chain, wanted = self.problem.chain, self.problem.which == "LM" and self.effort < 2
        return wanted and unseen(chain, values) < beam.resolution(chain)

    def _flat(self, state: State) -> bool:
        """Whether most singular values are comparable with the largest, as a Hamiltonian's are."""
        chain = self.problem.chain
        with np.errstate(invalid="ignore"):
            spread = chain.frobenius.log()[0] - state.values.log().max()
        return bool(2 * spread > 0.75 * math.log(chain.shape[0]) > 8)
