"""The search for the right basin, before the sweeps that converge in it.

Sweeps stop at local optima, which are true singular triplets but need not be the extreme ones.
So the search pools candidates from starts that fail in different ways. It follows a start only as
far as that shows something new, and it stops at a proof.
"""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..sweeps import Hermitian, Problem, State
from ..tensors import Scaled, in_common_units
from ..tensors import linalg as la
from . import beam, weights
from .candidates import SAME, WIDTH, Candidates, covered
from .certificate import dominant, unseen
from .entries import entry_isometries

DECAYING = 0.1
"""If the first beam misses less than this part of the Frobenius norm, no other start is made."""
ENTRIES = 768
"""The width of the beam over single entries. Its cost is linear in it."""
RESTARTS = 4
"""Further starts at most. They mend one Toeplitz matrix in seven, and double its time."""
LEVEL, LEVEL_SWEEPS = 0.03, 1
"""A restart that is further behind than this gets so many warm-up sweeps before it is judged."""
FAR_END = 0.7
"""The end of a spectrum that is smaller than this fraction of the other is not swept."""

Beam = Callable[[Problem, bool, int], State]
"""From a problem, a direction and a multiple of the width to the best vectors of a beam."""


class Findings(NamedTuple):
    state: State
    residual: float
    """An estimate, from the last sweep or from the Frobenius norm."""
    swept: bool
    spectrum: Scaled
    """All the values that it knows of, best first."""


@dataclass
class Search:
    problem: Problem
    k: int
    effort: int
    candidates: Candidates
    taken: Scaled | None
    """The values on the excluded vectors."""
    window: Scaled | None = None
    """All the values within the first beam, if that ended the search."""

    def run(self) -> Findings:
        problem, c = self.problem, self.candidates
        if problem.sector is not None and isinstance(problem, Hermitian):
            state = functools.reduce(functools.partial(c.pooled, problem), self._ends())
        elif problem.sector is not None:  # no other beam can aim for one
            start = c.within(problem, problem.random_isometries(False, c.count, c.noise), False)
            state = c.swept(problem, start)
        else:
            state = self._smallest() if problem.which == "SM" else self._largest()
        if problem.sector is not None and problem.which != "SM":
            state = self._beyond_zeros(state)
        # Without excluded vectors, all the values within a beam's isometries bound the true ones.
        known = self.window if self.window and not problem.excluded else state.values
        if not math.isnan(c.residual):
            return Findings(state, c.residual, True, known)
        if problem.sector is not None:  # the weight in other sectors says nothing
            return Findings(state, 1.0, False, known)
        return Findings(
            state, min(1.0, unseen(problem.mpo, self.window or _spectrum(state))), False, known
        )

    def _beyond_zeros(self, pool: State) -> State:
        """In a sector the starts are blind to the weight, and may lie where there is none."""
        problem, c = self.problem, self.candidates
        mpo = problem.mpo.oriented(pool.mirrored)
        found, rms = (abs(x) for x in in_common_units(pool.values.first(self.k), mpo.rms))
        if found.min() > beam.resolution(mpo) ** 2 * max(*found, *rms):
            return pool
        if not (isometries := weights.heavy_entries(mpo, problem.sectors(pool.mirrored), c.width)):
            return pool
        start = c.within(problem, isometries, pool.mirrored)
        return c.pooled(problem, pool, self._warmed_up(problem, start))

    def _smallest(self) -> State:
        problem = self.problem
        pool = self._warmed_up(problem, self._lightest(problem, False))
        return self._restarted(problem, self._lightest, pool, RESTARTS * (self.effort - 1) + 1)

    def _largest(self) -> State:
        problem, c = self.problem, self.candidates
        if isinstance(problem, Hermitian) and problem.mpo.reach and self.effort < 2:
            # Short terms have full rank, so no weight points anywhere.
            return functools.reduce(functools.partial(c.pooled, problem), self._ends())
        pool = self._heaviest(problem, False)
        spectrum = _spectrum(pool)
        done = self._settled(pool) or self._exhaustive(spectrum)
        if done or (unseen(problem.mpo, spectrum) < DECAYING and self.effort < 2):
            self.window = spectrum if problem.which == "LM" else None
            return pool if done else self._warmed_up(problem, pool)
        if self.effort:
            pool = c.pooled(problem, pool, self._by_channel(pool.mirrored))
        pool = self._by_weight(pool)
        if isinstance(problem, Hermitian) and not self._settled(pool):
            for end in self._ends():
                pool = c.pooled(problem, pool, end)
        return pool

    def _by_weight(self, pool: State) -> State:
        """Follow the Frobenius weight: of single entries, and then of beams."""
        problem, c = self.problem, self.candidates
        if start := self._entries(pool):
            pool = c.pooled(problem, pool, start)
        if isinstance(problem, Hermitian) and self._flat(pool):
            return pool
        if start and self.effort and _holds(start, pool, self.k):
            # The vectors are localized, and the entries are a better guide than any beam.
            pool = c.pooled(problem, c.swept(problem, start), pool)
            if other := self._entries(pool):  # now from the other end
                pool = c.pooled(problem, pool, other)
            if self.effort == 1:
                return pool
        pool = self._warmed_up(problem, pool)
        return self._restarted(problem, self._heaviest, pool, RESTARTS * self.effort)

    def _ends(self) -> Iterator[State]:
        """The lowest and highest states of a Hermitian operator, as far as they matter."""
        which = self.problem.which
        ends = [
            replace(self.problem, which=w) for w in (["SA", "LA"] if which == "LM" else [which])
        ]
        starts = [self._extremal(end, False) for end in ends]
        sizes = [abs(x) for x in in_common_units(*(start.values for start in starts))]
        if self.k == 1 and np.allclose(sizes[0], sizes[-1], rtol=1e-11, atol=0):
            del ends[1:]  # only a symmetry makes two beams agree so well: either end will do
        for end, start, size in zip(ends, starts, sizes):
            if size.max() >= FAR_END * max(x.min() for x in sizes) or self.effort > 1:
                start = self._warmed_up(end, start)
                yield self._restarted(end, self._extremal, start, 3 * (self.effort - 1))

    def _restarted(self, problem: Problem, guide: Beam, pool: State, most: int) -> State:
        """Pool other starts, until they have stopped adding to it.

        In turn they are a beam from the far end, a wider one from the near end, and a random start.
        """
        c, quiet = self.candidates, 0
        for attempt in range(most):
            if self._settled(pool) or quiet >= 2 * self.effort:
                break
            turn, kind = divmod(attempt, 3)
            if kind == 2:
                isometries = problem.random_isometries(turn % 2 == 1, c.count, c.noise, WIDTH)
                start = c.swept(problem, c.within(problem, isometries, turn % 2 == 1))
            else:
                start = c.narrowed(problem, guide(problem, kind == 0, 1 + turn + kind))
            for _ in range(LEVEL_SWEEPS):
                theirs, ours = (x[: self.k] for x in problem.merits(start.values, pool.values))
                if (ours - theirs).max() > LEVEL * abs(ours).min():
                    start = c.swept(problem, start)
            before, pool = pool, c.pooled(problem, pool, start)
            quiet = quiet + 1 if _holds(before, pool, self.k, 0.7) else 0
        return pool

    def _warmed_up(self, problem: Problem, state: State) -> State:
        c = self.candidates
        return c.swept(problem, c.narrowed(problem, state)) if self.effort else state

    def _heaviest(self, problem: Problem, mirror: bool, times: int = 1) -> State:
        c, same = self.candidates, isinstance(problem, Hermitian)
        isometries = beam.heaviest(
            problem.mpo.oriented(mirror), c.count, c.wide(times), c.fine.delta, hermitian=same
        )
        return c.within(problem, problem.sides(*isometries), mirror)

    def _lightest(self, problem: Problem, mirror: bool, times: int = 1) -> State:
        c, mpo = self.candidates, problem.mpo.oriented(mirror)
        return c.within(problem, [beam.lightest(mpo, c.count, c.wide(times))], mirror)

    def _extremal(self, problem: Problem, mirror: bool, times: int = 1) -> State:
        c, mpo = self.candidates, problem.mpo.oriented(mirror)
        (sector,) = problem.sectors(mirror)
        left = beam.extremal(mpo, c.count, c.wide(times), problem.which, sector)
        return c.within(problem, [left], mirror)

    def _by_channel(self, mirror: bool) -> State:
        problem, c = self.problem, self.candidates
        mpo, same = problem.mpo.oriented(mirror), isinstance(problem, Hermitian)
        isometries = beam.heaviest(mpo, 1, c.width // 2, c.rough.delta, True, hermitian=same)
        return c.within(problem, problem.sides(*isometries), mirror)

    def _entries(self, pool: State) -> State | None:
        """Extra vectors, since a sweep adds their neighbours and so reorders them."""
        problem, c = self.problem, self.candidates
        mpo, count = problem.mpo.oriented(pool.mirrored), min(7 * c.count // 4, problem.room)
        if not (isometries := entry_isometries(mpo, ENTRIES * c.scale, count, pool.values)):
            return None
        return State.within(problem, problem.sides(*isometries), pool.mirrored, count, c.noise)

    def _settled(self, state: State) -> bool:
        proven = self.problem.which == "LM" and dominant(
            self.problem.mpo, state.values, self.k, self.taken
        )
        return proven or self._exhaustive(state.values)

    def _exhaustive(self, values: Scaled) -> bool:
        """Whether the values leave less weight than any beam can see."""
        mpo, wanted = self.problem.mpo, self.problem.which == "LM" and self.effort < 2
        return wanted and unseen(mpo, values) < beam.resolution(mpo)

    def _flat(self, state: State) -> bool:
        """Whether most singular values are comparable with the largest, as a Hamiltonian's are."""
        mpo = self.problem.mpo
        with np.errstate(invalid="ignore"):
            spread = mpo.frobenius.log()[0] - state.values.log().max()
        return bool(2 * spread > 0.75 * math.log(mpo.shape[0]) > 8)


def _holds(state: State, pool: State, count: int, weight: float = SAME) -> bool:
    """Whether a state has the pool's first vectors."""
    return bool((covered(pool.first(count), state) > weight).all())


def _spectrum(state: State) -> Scaled:
    """All singular values of the operator within the state's isometries."""
    window = state.envs[0].effective()
    return Scaled(la.host(la.svd(window.images())[1]), window.exponent)
