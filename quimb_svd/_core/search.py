"""The search for the right basin, before the sweeps that converge in it.

Sweeps stop at local optima, which are true singular triplets but need not be the extreme ones.
So several cheap scouts set out from different beam searches, each with more vectors than asked
for, and their findings are pooled. Wider beams run only while the scouts disagree.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from . import beam
from . import linalg as la
from .certificate import dominant
from .davidson import Effort
from .linalg import Noise, Scaled
from .local import best_first
from .problems import Factored, Hermitian, Problem, Singular, merits
from .sweep import Plan, State, frames_towards, half_sweep, open_state
from .train import Truncation, random_frames, union

import os
P = dict(extra=6, narrow=12, nk=2, wide=96, delta=1e-3, steps=3, enrich=4, agree=1e-3, red=0.1, capk=3)
P.update(eval("dict(%s)" % os.environ.get("P", "")))
LOG = os.environ.get("LOG")


@dataclass
class Search:
    problem: Problem
    k: int
    effort: int
    fine: Truncation
    """The truncation of the final answer."""
    tol: float
    noise: Noise
    publish: Callable[[Problem, State], None]
    """Told of every state that is reached, so that an interruption finds one."""

    def __post_init__(self) -> None:
        chain, k = self.problem.chain, self.k
        dims = [d for dims in self.problem.dims(False) for d in (dims[0], dims[-1])]
        extra = self.effort * min(P["extra"], 1 + k // 2) if self.effort else 0
        self.count = max(k, min(k + extra, *chain.shape, self.fine.cap * min(dims)))
        largest = max(chain.row_dims + chain.col_dims)
        self.widest = max(8, 512 * max(1, self.effort) // largest)
        self.narrow = min(self.widest, max(1, self.effort) * (P["nk"] * k + P["narrow"]))
        cap = min(self.fine.cap, max(1, self.effort) * (P["capk"] * self.count + 4))
        rough = Truncation(max(P["delta"], self.fine.delta), cap)
        if self.problem.which == "SM":
            rough = self.fine._replace(cap=cap)
        self.plan = Plan(1, rough, Effort(0.3 * rough.delta, P["red"], P["steps"]), P["enrich"])

    def run(self) -> tuple[State, bool]:
        problem = self.problem
        self.swept = False
        if isinstance(problem, Hermitian) and problem.which == "LM":
            return self._both_ends(), not self.swept
        return self._explore(problem), not self.swept

    def _opened(self, problem: Problem, frames: tuple, mirror: bool) -> State:
        state = open_state(problem, frames, mirror, self.count, self.noise)
        self.publish(problem, state)
        if LOG: print("  open", np.round(state.values.at(0)[[0,self.k-1,-1]],7), state.values.at(0)[:self.k].sum(), max(state.trains[0].bonds+[1]))
        return state

    def _swept(self, problem: Problem, state: State) -> State:
        state, _ = half_sweep(problem, state, self.plan, self.noise)
        self.swept = True
        self.publish(problem, state)
        if LOG: print("  swept", np.round(state.values.at(0)[[0,self.k-1,-1]],7), state.values.at(0)[:self.k].sum(), max(state.trains[0].bonds+[1]))
        return state

    def _scout(self, problem: Problem, start: State) -> State:
        frames = tuple(train.compressed(self.plan.truncation).left for train in start.trains)
        return self._swept(problem, self._opened(problem, frames, start.mirrored))

    def _beam(self, problem: Problem, mirror: bool, width: int) -> State:
        frames = problem.guided(mirror, self.count, min(width, self.widest), self.fine.delta)
        return self._opened(problem, frames, mirror)

    def _merged(self, problem: Problem, *states: State) -> State:
        frames = tuple(union(*sets) for sets in zip(*(state.frames for state in states)))
        return self._opened(problem, frames, states[0].mirrored)

    def _proven(self, state: State) -> bool:
        chain = self.problem.chain
        return self.problem.which == "LM" and dominant(chain, state.values) >= self.k

    def _agree(self, problem: Problem, *states: State) -> bool:
        scores = np.array([x[: self.k] for x in merits(problem, *(s.values for s in states))])
        return np.ptp(scores, axis=0).max() <= P["agree"] * abs(scores).max()

    def _explore(self, problem: Problem) -> State:
        pool = self._beam(problem, False, self.narrow)
        if not self.effort or self._proven(pool):
            return pool
        pool = self._scout(problem, pool)
        widths = [self.narrow] + [P["wide"] * self.effort] * 2
        for width in widths:
            if self._proven(pool):
                return pool
            scout = self._scout(problem, self._beam(problem, pool.mirrored, width))
            before = self._swept(problem, pool)
            pool = self._merged(problem, before, scout)
            if width == self.narrow and self._agree(problem, before, scout, pool):
                break
        return self._probed(problem, pool)

    def _probed(self, problem: Problem, pool: State) -> State:
        if problem.which == "SM":
            return pool
        chain = problem.chain.facing(pool.mirrored)
        rows, cols = beam.heaviest(chain, self.count, self.narrow, self.fine.delta, True)
        frames = (rows, cols) if isinstance(problem, Singular) else (cols,)
        probe = self._opened(problem, frames, pool.mirrored)
        new, old = merits(problem, probe.values, pool.values)
        return self._merged(problem, pool, probe) if new[0] > old[-1] else pool

    def _both_ends(self) -> State:
        ends = [replace(self.problem, which=which) for which in ("SA", "LA")]
        pools = [self._explore(end) for end in ends]
        if pools[0].mirrored != pools[1].mirrored:
            pools[0] = self._swept(ends[0], pools[0])
        return self._merged(self.problem, *pools)
