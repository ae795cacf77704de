"""The moves of the search: ways to open a set of vectors, to improve it and to pool it."""

import math
from collections.abc import Callable

import numpy as np

from . import beam
from . import linalg as la
from .davidson import Effort
from .entries import entry_frames
from .linalg import Noise
from .problems import Hermitian, Problem, merits
from .sweep import Plan, State, half_sweep, movement, open_state
from .train import overlaps, random_frames, union
from .truncation import Truncation

SAME = 0.9
"""The weight in a span from which a vector counts as lying in it."""


class Leads:
    """Every state holds `count` vectors, a few more than k, and is shown to `publish`."""

    def __init__(
        self,
        problem: Problem,
        k: int,
        effort: int,
        fine: Truncation,
        noise: Noise,
        publish: Callable[[State], None],
    ) -> None:
        self.fine, self.noise, self.publish = fine, noise, publish
        chain, self.scale = problem.chain, max(1, effort)
        self.count = min(k + effort * min(6, 1 + k // 2), *chain.shape)
        self.widest = max(8, 512 * self.scale // max(chain.row_dims + chain.col_dims))
        self.width = min(self.widest, self.scale * (2 * k + 12))
        cap = max(min(self.width, 3 * fine.cap // 2), self.count + 4)
        self.rough = Truncation(max(1e-3 / self.scale, fine.delta), cap, quick=True)
        if problem.which == "SM":  # small values need every digit
            self.rough = fine._replace(cap=cap)
        self.doubt, self.residual, self.stiffness = 0.0, math.nan, 1.0
        self.rate: float | None = None
        """Of the first sweep. Later ones may start from anywhere."""

    def heaviest(self, problem: Problem, mirror: bool, times: int = 1) -> State:
        chain, same = problem.chain.facing(mirror), isinstance(problem, Hermitian)
        frames = beam.heaviest(
            chain, self.count, self._wide(times), self.fine.delta, hermitian=same
        )
        return self._opened(problem, problem.sides(*frames), mirror)

    def lightest(self, problem: Problem, mirror: bool, times: int = 1) -> State:
        frames = beam.lightest(problem.chain.facing(mirror), self.count, self._wide(times))
        return self._opened(problem, (frames,), mirror)

    def complete(self, problem: Problem) -> State:
        """The exact vectors, from frames that leave nothing out."""
        (V,) = self._opened(problem, (beam.everything(problem.chain),), False).trains
        self.residual = 0.0
        return self._opened(problem, (V.compressed(self.fine).left,), False)

    def extremal(self, problem: Problem, mirror: bool, times: int = 1) -> State:
        chain = problem.chain.facing(mirror)
        frames = beam.extremal(chain, self.count, self._wide(times), problem.which)
        return self._opened(problem, (frames,), mirror)

    def by_channel(self, problem: Problem, mirror: bool) -> State:
        chain = problem.chain.facing(mirror)
        same = isinstance(problem, Hermitian)
        frames = beam.heaviest(chain, 1, self.width // 2, self.rough.delta, True, hermitian=same)
        return self._opened(problem, problem.sides(*frames), mirror)

    def entries(self, problem: Problem, pool: State) -> State | None:
        """Vectors on the largest entries, if those are comparable with the pool's values.

        There are more than `count`, because a sweep adds their neighbours and so reorders them.
        """
        chain = problem.chain.facing(pool.mirrored)
        count = min(7 * self.count // 4, *chain.shape)
        frames = entry_frames(chain, 768 * self.scale, count, pool.values)
        if frames is None:
            return None
        return open_state(problem, problem.sides(*frames), pool.mirrored, count, self.noise)

    def random(self, problem: Problem, mirror: bool) -> State:
        """Random frames, swept once to bring them level with a beam's."""
        frames = tuple(random_frames(d, self.count, self.noise, 12) for d in problem.dims(mirror))
        return self.swept(problem, self._opened(problem, frames, mirror))

    def narrowed(self, problem: Problem, state: State) -> State:
        """The vectors of a wide state, in frames that are cheap to sweep."""
        rule = self.rough._replace(cap=max(self.width, 2 * self.count), quick=False)
        if max(state.trains[0].bonds, default=0) <= 1.25 * rule.cap:
            return state
        frames = tuple(train.compressed(rule).left for train in state.trains)
        return self._opened(problem, frames, state.mirrored)

    def swept(self, problem: Problem, old: State) -> State:
        rule = self.rough._replace(cap=self.rough.cap + old.k - self.count)
        plan = Plan(1, rule, Effort(0.3 * rule.delta, 0.1, 3), 4 * self.scale)
        state, report = half_sweep(problem, old, plan, self.noise)
        self.doubt = max(self.doubt, movement(old.values, state.values, report.discarded))
        self.residual, self.stiffness = report.residual, report.stiffness
        self.rate = report.rate if self.rate is None else self.rate
        self.publish(state)
        return state.first(self.count)

    def pooled(self, problem: Problem, *states: State) -> State:
        """The better of two states, with those vectors of the other that are good and new."""
        states = tuple(state.first(self.count) for state in states)
        pairs = zip(merits(problem, *(state.values for state in states)), states)
        (ours, pool), (theirs, lead) = sorted(pairs, key=lambda pair: -pair[0].sum())
        size = abs(ours).max()
        good = theirs > ours.min() + 100 * la.eps(pool.trains[0].block) * size
        if good.any():
            good &= (covered(lead, pool) < SAME) | (theirs > ours + 1e-3 * size)
        if not good.any():
            return pool
        trains = [t._replace(block=t.block[np.flatnonzero(good).tolist()]) for t in lead.trains]
        if lead.mirrored == pool.mirrored:
            new = [train.compressed(self.rough).left for train in trains]
        else:
            new = [train.mirror().to_end(self.rough).left for train in trains]
        return self._opened(problem, tuple(map(union, pool.frames, new)), pool.mirrored)

    def _wide(self, times: int) -> int:
        return min(self.widest, times * self.width)

    def _opened(self, problem: Problem, frames: tuple, mirror: bool) -> State:
        state = open_state(problem, frames, mirror, self.count, self.noise)
        self.publish(state)
        return state


def covered(lead: State, pool: State) -> np.ndarray:
    """For each vector of the lead, the part of its weight that lies in the pool's span."""
    V = lead.trains[-1].facing(lead.mirrored != pool.mirrored)
    return la.row_norms(overlaps(V, pool.trains[-1])) ** 2
