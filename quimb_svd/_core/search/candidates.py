"""Sets of candidate vectors: opening them, warming them up, and pooling them."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..local import Effort
from ..networks import Isometries, compressed, overlaps, to_end, union
from ..sweeps import AdaptiveUpdate, Problem, Settings, State, movement
from ..tensors import Noise, Truncation
from ..tensors import linalg as la

SAME = 0.9
"""The weight in a span from which a vector counts as lying in it."""
MOST_GUARDS = 6
"""Vectors beyond k. More of them catch values that overtake late, and widen every bond."""
WIDTH = 12
"""A beam is this much wider than 2k, or than 15 + k/2. Its cost grows with the cube."""
WIDEST = 512
"""The most that a beam's width times the site size may be."""
WARM_UP = Truncation(1e-3, quick=True)
"""Finer warm-up sweeps rank close values better, on larger bonds."""


class Candidates:
    """Every state holds `count` vectors, a few more than k, and is shown to `watch`."""

    def __init__(
        self,
        problem: Problem,
        k: int,
        effort: int,
        fine: Truncation,
        noise: Noise,
        watch: Callable[[State], None],
    ) -> None:
        self.fine, self.noise, self.watch = fine, noise, watch
        mpo, self.scale = problem.mpo, max(1, effort)
        self.count = min(k + effort * min(MOST_GUARDS, 1 + k // 2), problem.room)
        self.widest = max(8, WIDEST * self.scale // max(mpo.row_dims + mpo.col_dims))
        taken = sum(rows.shape[0] for rows in problem.excluded)
        self.width = min(
            self.widest, self.scale * (WIDTH + min(2 * (k + taken), 15 + (k + taken) // 2))
        )
        cap = max(min(self.width, 3 * fine.cap // 2), self.count + 4)
        self.rough = WARM_UP._replace(delta=max(WARM_UP.delta / self.scale, fine.delta), cap=cap)
        if problem.which == "SM":  # small values need every digit
            self.rough = fine._replace(cap=cap)
        self.moved, self.residual, self.stiffness = 0.0, math.nan, 1.0
        self.rate: float | None = None
        """Of the first sweep. Later ones may start from anywhere."""

    def wide(self, times: int) -> int:
        return min(self.widest, times * self.width)

    def within(self, problem: Problem, isometries: Sequence[Isometries], mirror: bool) -> State:
        state = State.within(problem, isometries, mirror, self.count, self.noise)
        self.watch(state)
        return state

    def narrowed(self, problem: Problem, state: State) -> State:
        """The vectors of a wide state, in isometries that are cheap to sweep."""
        rule = self.rough._replace(cap=max(self.width, 2 * self.count), quick=False)
        if state.max_bond <= 1.25 * rule.cap:
            return state
        isometries = [compressed(mps, rule).left for mps in state.vectors]
        return self.within(problem, isometries, state.mirrored)

    def swept(self, problem: Problem, old: State) -> State:
        """After one warm-up sweep."""
        rule = self.rough._replace(cap=self.rough.cap + old.k - self.count)
        settings = Settings(1, rule, Effort(0.3 * rule.delta, 0.1, 3), 4 * self.scale)
        update = AdaptiveUpdate(problem, settings, self.noise)
        state, report = update.sweep(old)
        self.moved = max(self.moved, movement(old.values, state.values, report.discarded))
        self.residual, self.stiffness = report.residual, update.stiffness
        self.rate = update.rate if self.rate is None else self.rate
        self.watch(state)
        return state.first(self.count)

    def pooled(self, problem: Problem, *states: State) -> State:
        """The better of two states, with those vectors of the other that are good and new."""
        states = tuple(state.first(self.count) for state in states)
        pairs = zip(problem.merits(*(state.values for state in states)), states)
        (ours, pool), (theirs, other) = sorted(pairs, key=lambda pair: -pair[0].sum())
        size = abs(ours).max()
        good = theirs > ours.min() + 100 * la.eps(pool.vectors[0].block) * size
        if good.any():
            good &= (covered(other, pool) < SAME) | (theirs > ours + WARM_UP.delta * size)
        if not good.any():
            return pool
        vectors = [t._replace(block=t.block[np.flatnonzero(good).tolist()]) for t in other.vectors]
        if other.mirrored == pool.mirrored:
            new = [compressed(mps, self.rough).left for mps in vectors]
        else:
            new = [to_end(mps.mirror(), self.rough).left for mps in vectors]
        return self.within(
            problem,
            [union(*pair) for pair in zip(pool.isometries, new)],
            pool.mirrored,
        )


def covered(state: State, pool: State) -> np.ndarray:
    """For each vector of a state, the part of its weight that lies in the pool's span."""
    V = state.vectors[-1].oriented(state.mirrored != pool.mirrored)
    return la.row_norms(overlaps(V, pool.vectors[-1])) ** 2
