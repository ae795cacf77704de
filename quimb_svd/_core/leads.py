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
        cap = max(int(0.7 * self.width), self.count, 12)
        self.rough = Truncation(max(1e-3 / self.scale, fine.delta), cap, quick=True)
        if problem.which == "SM":  # small values need every digit
            self.rough = fine._replace(cap=cap)
        self.plan = Plan(1, self.rough, Effort(0.3 * self.rough.delta, 0.1, 3), 4 * self.scale)
        self.doubt, self.residual, self.stiffness = 0.0, math.nan, 1.0

    def heaviest(self, problem: Problem, mirror: bool, times: int = 1) -> State:
        chain, same = problem.chain.facing(mirror), isinstance(problem, Hermitian)
        frames = beam.heaviest(chain, self.count, self._wide(times), self.fine.delta, hermitian=same)
        return self._opened(problem, problem.sides(*frames), mirror)

    def lightest(self, problem: Problem, mirror: bool, times: int = 1) -> State:
        frames = beam.lightest(problem.chain.facing(mirror), self.count, self._wide(times))
        return self._opened(problem, (frames,), mirror)

    def extremal(self, problem: Problem, mirror: bool, times: int = 1) -> State:
        chain = problem.chain.facing(mirror)
        frames = beam.extremal(chain, self.count, self._wide(times), problem.which)
        return self._opened(problem, (frames,), mirror)

    def by_channel(self, problem: Problem, mirror: bool) -> State:
        chain = problem.chain.facing(mirror)
        frames = beam.heaviest(chain, 1, self.width // 2, self.rough.delta, by_channel=True)
        return self._opened(problem, problem.sides(*frames), mirror)

    def entries(self, problem: Problem, pool: State) -> State | None:
        """Vectors on the largest entries, if those are comparable with the pool's values."""
        chain = problem.chain.facing(pool.mirrored)
        frames = entry_frames(chain, 512 * self.scale, self.count, pool.values)
        return self._opened(problem, problem.sides(*frames), pool.mirrored) if frames else None

    def random(self, problem: Problem, mirror: bool) -> State:
        """Random frames, swept once to bring them level with a beam's."""
        frames = tuple(random_frames(d, self.count, self.noise, 12) for d in problem.dims(mirror))
        return self.swept(problem, self._opened(problem, frames, mirror))

    def narrowed(self, problem: Problem, state: State) -> State:
        """The vectors of a wide beam, in frames that are cheap to sweep."""
        rule = self.rough._replace(cap=max(self.width, self.count))
        frames = tuple(train.compressed(rule).left for train in state.trains)
        return self._opened(problem, frames, state.mirrored)

    def swept(self, problem: Problem, old: State) -> State:
        state, report = half_sweep(problem, old, self.plan, self.noise)
        self.doubt = max(self.doubt, movement(old.values, state.values, report.discarded))
        self.residual, self.stiffness = report.residual, report.stiffness
        self.publish(state)
        return state

    def pooled(self, problem: Problem, *states: State) -> State:
        """The better of two states, with those vectors of the other that are good and new."""
        scores = merits(problem, *(state.values for state in states))
        better = int(scores[1].sum() > scores[0].sum())
        pool, ours, lead, theirs = states[better], scores[better], states[1 - better], scores[1 - better]
        good = theirs > ours.min() + 100 * la.eps(pool.trains[0].block) * abs(ours).max()
        if not good.any() or not (good := good & (covered(lead, pool) < SAME)).any():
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
