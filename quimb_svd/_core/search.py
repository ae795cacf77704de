"""The search for the right basin, before the sweeps that converge in it.

Sweeps stop at local optima, which are true singular triplets but need not be the extreme ones.
So the search gathers a pool of more vectors than were asked for, from leads that fail in different
ways. It pays for a lead in full only where that shows something new, and it stops at a proof.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from . import beam, entries
from . import linalg as la
from .certificate import dominant, unseen
from .davidson import Effort
from .linalg import Noise, Scaled
from .problems import Hermitian, Problem, merits
from .sweep import Plan, State, half_sweep, last_operator, open_state
from .train import overlaps, random_frames, union
from .truncation import Truncation

import os
P = dict(extra=6, narrow=12, nk=2, delta=1e-3, steps=3, enrich=4, red=0.1, cap=1, cover=0.9, ew=512, rounds=2, probe=2, rival=1, ent=1)
P.update(eval("dict(%s)" % os.environ.get("P", "")))
LOG = os.environ.get("LOG")
import time

Guide = Callable[[Problem, bool, int], State]
"""From a problem, a direction and a width to the best vectors in a beam's frames."""


class Findings(NamedTuple):
    state: State
    doubt: float
    """About how far its values may still move, relative to the largest."""
    residual: float
    """An estimate, from the last sweep or from the Frobenius norm."""
    stiffness: float
    swept: bool


class Search:
    """`publish` is told of every state that is reached, so that an interruption finds one."""

    def __init__(
        self,
        problem: Problem,
        k: int,
        effort: int,
        fine: Truncation,
        noise: Noise,
        publish: Callable[[State], None],
    ) -> None:
        self.problem, self.k, self.effort, self.fine = problem, k, effort, fine
        self.noise, self.publish = noise, publish
        chain, scale = problem.chain, max(1, effort)
        self.count = min(k + effort * min(P["extra"], 1 + k // 2), *chain.shape)
        self.widest = max(8, 512 * scale // max(chain.row_dims + chain.col_dims))
        self.width = min(self.widest, scale * (P["nk"] * k + P["narrow"]))
        cap = int(P["cap"] * max(self.width, self.count))
        self.rough = Truncation(max(P["delta"] / scale, fine.delta), cap, quick=beam.QUICK)
        if problem.which == "SM":  # small values need every digit
            self.rough = fine._replace(cap=cap)
        effort_ = Effort(0.3 * self.rough.delta, P["red"], P["steps"] * scale)
        self.plan = Plan(1, self.rough, effort_, P["enrich"] * scale)
        self.doubt, self.residual, self.stiffness = 0.0, math.nan, 1.0
        self.t0 = time.time()

    def run(self) -> Findings:
        state = self._pool()
        if math.isnan(self.residual):
            window = last_operator(self.problem, state)
            size = Scaled(la.row_norms(window.images().reshape(1, -1)), window.exponent)
            return Findings(state, 0.0, unseen(self.problem.chain, size), 1.0, False)
        return Findings(state, self.doubt, self.residual, self.stiffness, True)

    def _pool(self) -> State:
        problem = self.problem
        if problem.which == "SM":
            return self._explored(problem, self._lightest, self._lightest(problem, False, self.width))
        pool = self._heaviest(problem, False, self.width)
        if not (isinstance(problem, Hermitian) and self._flat(pool)):
            pool = self._explored(problem, self._heaviest, pool)
        if self._proven(pool):
            return pool
        if isinstance(problem, Hermitian):
            for end in self._ends():
                pool = self._absorbed(problem, *self._best_first(pool, end))
        for lead in self._long_shots(pool) if self.effort else ():
            pool = self._absorbed(problem, pool, lead)
        return pool

    def _explored(self, problem: Problem, guide: Guide, pool: State) -> State:
        """Sweep a beam's vectors, then try wider beams from the other end while they add some."""
        if not self.effort or self._proven(pool):
            return pool
        pool = self._swept(problem, pool)
        for attempt in range(self.effort - 1 + P["rounds"]):
            if self._proven(pool) or not P["rival"] or (guide == self._extremal and P["rival"] < 2):
                break
            rival = guide(problem, pool.mirrored, min(self.widest, self.width * (1 + attempt)))
            if LOG: print("   cover", _covered(rival, pool).round(2))
            if _covered(rival, pool)[: self.k].min() < P["cover"]:
                rival, pool = self._swept(problem, rival), self._swept(problem, pool)
            before, pool = pool, self._absorbed(problem, *self._best_first(pool, rival, problem))
            old, new = merits(problem, before.values, pool.values)
            if attempt + 1 >= self.effort and (new - old)[: self.k].max() <= 1e-3 * abs(new).max():
                break
        return pool

    def _ends(self) -> Iterator[State]:
        """The lowest and highest states of a Hermitian operator, as far as they matter."""
        which = self.problem.which
        ends = [replace(self.problem, which=w) for w in (("SA", "LA") if which == "LM" else [which])]
        starts = [self._extremal(end, False, self.width) for end in ends]
        sizes = [abs(x) for x in la.in_common_units(*(start.values for start in starts))]
        if self.k == 1 and np.allclose(sizes[0], sizes[-1], rtol=1e-11, atol=0):
            del ends[1:]  # only a symmetry makes two beams agree so well: either end will do
        for end, start, size in zip(ends, starts, sizes):
            if size.max() >= 0.7 * max(x.min() for x in sizes) or self.effort > 1:
                yield self._explored(end, self._extremal, start)

    def _long_shots(self, pool: State) -> Iterator[State]:
        """Leads for what has too little Frobenius weight for a beam to see."""
        problem, mirror = self.problem, pool.mirrored
        chain = problem.chain.facing(mirror)
        frames = beam.heaviest(chain, 1, self.width // P["probe"], self.rough.delta, by_channel=True)
        yield self._opened(problem, problem.sides(*frames), mirror)

        if not P["ent"]: return
        rows, cols, values = entries.largest_entries(chain, P["ew"] * self.effort)
        found, known = la.in_common_units(Scaled(abs(values.mantissas), values.exponent), pool.values)
        if found[0] > 0.2 * abs(known).min():
            rows, cols = entries.strongest_lines(rows, cols, values.mantissas, self.count)
            frames = (
                entries.unit_frames(rows, chain.row_dims, chain.cores[0]),
                entries.unit_frames(cols, chain.col_dims, chain.cores[0]),
            )
            yield self._opened(problem, problem.sides(*frames), mirror)

        for _ in range(self.effort - 1):
            frames = tuple(random_frames(d, self.count, self.noise, 8) for d in problem.dims(mirror))
            yield self._swept(problem, self._swept(problem, self._opened(problem, frames, mirror)))

    def _heaviest(self, problem: Problem, mirror: bool, width: int) -> State:
        chain, same = problem.chain.facing(mirror), isinstance(problem, Hermitian)
        frames = beam.heaviest(chain, self.count, width, self.fine.delta, hermitian=same)
        return self._opened(problem, problem.sides(*frames), mirror)

    def _lightest(self, problem: Problem, mirror: bool, width: int) -> State:
        frames = beam.lightest(problem.chain.facing(mirror), self.count, width)
        return self._opened(problem, (frames,), mirror)

    def _extremal(self, problem: Problem, mirror: bool, width: int) -> State:
        frames = beam.extremal(problem.chain.facing(mirror), self.count, width, problem.which)
        return self._opened(problem, (frames,), mirror)

    def _log(self, what, state):
        if LOG: print("  %.3f" % (time.time() - self.t0), what, np.round(state.values.at(0)[[0,self.k-1,-1]],7), state.values.at(0)[:self.k].sum(), max(state.trains[0].bonds+[1]))

    def _opened(self, problem: Problem, frames: tuple, mirror: bool) -> State:
        state = open_state(problem, frames, mirror, self.count, self.noise)
        self.publish(state)
        import sys; self._log(sys._getframe(1).f_code.co_name, state)
        return state

    def _swept(self, problem: Problem, old: State) -> State:
        state, report = half_sweep(problem, old, self.plan, self.noise)
        self.doubt = max(self.doubt, movement(old.values, state.values, report.discarded))
        self.residual, self.stiffness = report.residual, report.stiffness
        self.publish(state)
        self._log("swept", state)
        return state

    def _best_first(self, a: State, b: State, problem: Problem | None = None) -> tuple[State, State]:
        first, second = merits(problem or self.problem, a.values, b.values)
        return (a, b) if first.sum() >= second.sum() else (b, a)

    def _absorbed(self, problem: Problem, pool: State, lead: State) -> State:
        """The pool with those vectors of the lead that are both good and new."""
        ours, theirs = merits(problem, pool.values, lead.values)
        margin = 100 * la.eps(pool.trains[0].block) * abs(ours).max()
        trains = lead.trains
        if good := np.flatnonzero(theirs > ours.min() + margin).tolist():
            trains = tuple(train._replace(block=train.block[good]) for train in trains)
            if lead.mirrored != pool.mirrored:
                trains = tuple(train.mirror().to_end(self.rough) for train in trains)
            good = np.flatnonzero(_covered(lead._replace(trains=trains), pool) < 0.9).tolist()
        if not good:
            return pool
        new = [t._replace(block=t.block[good]).compressed(self.rough).left for t in trains]
        return self._opened(problem, tuple(map(union, pool.frames, new)), pool.mirrored)

    def _proven(self, state: State) -> bool:
        return self.problem.which == "LM" and dominant(self.problem.chain, state.values, self.k)

    def _flat(self, state: State) -> bool:
        """Whether most singular values are comparable with the largest, as a Hamiltonian's are."""
        chain = self.problem.chain
        with np.errstate(invalid="ignore"):
            spread = chain.frobenius.log()[0] - state.values.log().max()
        return bool(2 * spread > 0.75 * math.log(chain.shape[0]) > 8)


def _covered(lead: State, pool: State) -> np.ndarray:
    """For each vector of the lead, the part of its weight that lies in the pool's span."""
    return la.row_norms(overlaps(lead.trains[-1], pool.trains[-1])) ** 2


def movement(old: Scaled, new: Scaled, discarded: float) -> float:
    """How far a sweep moved or blurred any value, relative to the largest."""
    before, after = (abs(x) for x in la.in_common_units(old, new))
    return float(abs(after - before).max() / (after.max() or 1.0)) + len(after) * discarded
