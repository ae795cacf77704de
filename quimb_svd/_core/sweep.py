"""The sweep driver: one or two sites, any problem, either direction.

Every half sweep runs from left to right, on the chain or on its mirror image. It builds a new
state and leaves the old one whole, so an interruption loses one half sweep at most.
"""

import math
import statistics
from typing import NamedTuple

from . import linalg as la
from .davidson import Effort
from .enrichment import enriched
from .environments import Env, Projected, grow
from .linalg import Array, Noise, Scaled
from .problems import Layer, Problem, Step, merits
from .threads import adapt_threads
from .train import Train, ceil_div, has_room, join, random_frames, unfold, union
from .truncation import Truncation, leading


class State(NamedTuple):
    """Solved trains with the block on the last site of the chain, or of its mirror image."""

    trains: tuple[Train, ...]
    values: Scaled
    mirrored: bool
    envs: list[tuple[Env, ...]]
    """For each site, every layer's environment on its left."""

    @property
    def k(self) -> int:
        return len(self.values.mantissas)

    def first(self, k: int) -> "State":
        """The same frames around only the best k vectors."""
        trains = tuple(train._replace(block=train.block[:k]) for train in self.trains)
        return self._replace(trains=trains, values=self.values.first(k))

    @property
    def frames(self) -> tuple[list[Array], ...]:
        return tuple(train.left for train in self.trains)

    @property
    def upright(self) -> tuple[Train, ...]:
        """The trains in the order of the operator's sites."""
        return tuple(train.facing(self.mirrored) for train in self.trains)


class Plan(NamedTuple):
    """The settings of one half sweep."""

    sites: int
    truncation: Truncation
    effort: Effort
    enrichment: int
    follow: float = 0.0
    """Truncate no finer than this fraction of the local residual: what lies below is noise.
    Zero keeps to `truncation` as it stands, with the same weight for every vector."""
    stiffness: float = 1.0
    """As the last report gave it."""


class Report(NamedTuple):
    """What one half sweep saw."""

    residual: float
    """The norm of the local residuals before solving: an estimate for the state it began with."""
    discarded: float
    """The weight discarded on all bonds together."""
    capped: bool
    peak: tuple[Train, ...]
    """The upright trains at the site with the best values. Under a cap that is not the last."""
    peak_values: Scaled
    stiffness: float = 1.0
    """The relative residual that a unit error in the vectors causes, roughly."""
    rate: float = 0.0
    """The median fraction of a local residual that iterating left."""


def _grown(layers: tuple[Layer, ...], envs: tuple[Env, ...], n: int, frames: list[Array]) -> tuple:
    return tuple(
        grow(env, chain.gates[n], None if bra is None else frames[bra], frames[ket])
        for (chain, bra, ket), env in zip(layers, envs)
    )


def _projected(layers: tuple[Layer, ...], sites: slice, lefts: tuple, rights: tuple) -> list:
    return [Projected(layer.chain, sites, l, r) for layer, l, r in zip(layers, lefts, rights)]


def open_state(
    problem: Problem,
    frames: tuple[list[Array], ...],
    mirror: bool,
    k: int,
    noise: Noise,
    guesses: list[Array] | None = None,
) -> State:
    """The best k vectors within frames for all sites but the last."""
    layers, dims = problem.layers(mirror), problem.dims(mirror)
    frames = tuple(
        f if has_room(f, d, k) else union(f, random_frames(d, k, noise))
        for f, d in zip(frames, dims)
    )
    envs = [tuple(Env.edge(layer.chain) for layer in layers)]
    for n, cores in enumerate(zip(*frames)):
        envs.append(_grown(layers, envs[-1], n, list(cores)))
    shapes = [(k, f[-1].shape[2] if f else 1, d[-1], 1) for f, d in zip(frames, dims)]
    guesses = [
        noise(*shape).reshape(k, -1) if guess is None else guess
        for shape, guess in zip(shapes, guesses or [None, None])
    ]
    ops = _projected(layers, slice(len(envs) - 1, None), envs[-1], envs[0])
    step = problem.solve(ops, guesses, Effort(30 * la.eps(guesses[0]), dense=1500), noise)
    trains = [Train(f, x.reshape(shape), []) for f, x, shape in zip(frames, step.blocks, shapes)]
    return State(tuple(trains), step.values, mirror, envs)


def last_operator(problem: Problem, state: State) -> Projected:
    """The operator within the state's frames."""
    sites = slice(len(state.envs) - 1, None)
    return _projected(problem.layers(state.mirrored), sites, state.envs[-1], state.envs[0])[0]


def half_sweep(problem: Problem, state: State, plan: Plan, noise: Noise) -> tuple[State, Report]:
    """Carry the block to the other end, solving on the way."""
    mirror = not state.mirrored
    layers, rights = problem.layers(mirror), state.envs[::-1]
    old = [train.mirror() for train in state.trains]
    blocks = [train.block for train in old]
    frames: list[list[Array]] = [[] for _ in old]
    envs = [state.envs[0]]
    last = len(rights) - 1
    residual = discarded = lost = 0.0
    capped, peak, stiffness, rates = False, None, 1.0, []
    effort = plan.effort._replace(dense=max(plan.effort.dense, problem.dense_size(state.k)))

    for n in range(last + 1):
        width = plan.sites if n < last else 1
        if width == 2:
            blocks = [join(x, train.right[n]) for x, train in zip(blocks, old)]
        ops = _projected(layers, slice(n, n + width), envs[n], rights[n + width - 1])
        adapt_threads(ops[0], state.k)
        # What the cap is about to cut off is not worth computing.
        here = effort._replace(tol=max(effort.tol, 0.3 * plan.follow * lost))
        step = problem.solve(ops, [x.reshape(state.k, -1) for x in blocks], here, noise)
        blocks = [rows.reshape(x.shape) for rows, x in zip(step.blocks, blocks)]
        residual = math.hypot(residual, step.info.before)
        if step.info.rate is not None:
            rates.append(step.info.rate)
        if width == 1 and (peak is None or _beats(problem, step, peak[1])):
            peak = n, step.values, blocks
        if n == last // 2 and problem.which != "SM":
            stiffness = _stiffness(ops[0], step.values, noise)
        if n == last:
            break

        fine = plan.truncation
        rough = fine._replace(delta=max(fine.delta, plan.follow * step.info.after / plan.stiffness))
        weights = problem.importance(step.values, rough.delta) if plan.follow else None
        shifted = []
        for x, train, source, new in zip(blocks, old, step.sources, frames):
            rule = rough if source else fine  # no later step mends a train that only follows
            k, l, d = x.shape[:3]
            _, d_next, r_next = train.right[n].shape
            weighed = x if weights is None else x.reshape(k, -1) * la.like(weights[:, None], x)
            cut = leading(unfold(weighed, l * d), rule, ceil_div(k, d_next * r_next))
            discarded, capped = discarded + cut.discarded, capped or cut.capped
            basis, lost = cut.basis, cut.capped * cut.discarded**0.5 * plan.stiffness
            if source:
                bond = basis.shape[1]
                hungry = plan.enrichment and bond >= len(train.right[n])  # it used all it had
                room = min(plan.enrichment + (bond // (2 * k) if hungry else 0), rule.cap - bond)
                basis = enriched(basis, *source, room, noise)
            new.append(basis.reshape(l, d, -1))
            x = la.dag(basis) @ x.reshape(k, l * d, -1)
            shifted.append(
                join(x, train.right[n]) if width == 1 else x.reshape(k, -1, d_next, r_next)
            )
        blocks = shifted
        envs.append(_grown(layers, envs[n], n, [new[n] for new in frames]))

    assert peak is not None
    n, peak_values, peak_blocks = peak
    best = [
        Train(f[:n], x, t.right[n:]).facing(mirror) for f, x, t in zip(frames, peak_blocks, old)
    ]
    trains = tuple(Train(f, x, []) for f, x in zip(frames, blocks))
    rate = statistics.median(rates) if len(rates) > 3 else 0.0
    report = Report(residual, discarded, capped, tuple(best), peak_values, stiffness, rate)
    return State(trains, step.values, mirror, envs), report


def _stiffness(op: Projected, values: Scaled, noise: Noise) -> float:
    """Small for a long Hamiltonian, where a local error changes little of the whole energy."""
    probe = noise(1, op.shape[1])
    typical = la.row_norms(op(probe))[0] / la.row_norms(probe)[0]
    largest = float(abs(values.at(op.exponent)).max())
    return min(1.0, max(0.03, 4 * abs(typical - largest) / largest)) if largest else 1.0


def _beats(problem: Problem, step: Step, values: Scaled) -> bool:
    new, old = merits(problem, step.values, values)
    return new.sum() >= old.sum()


def movement(old: Scaled, new: Scaled, discarded: float) -> float:
    """How far a half sweep moved or blurred any value, relative to the largest."""
    before, after = (abs(x) for x in la.in_common_units(old, new))
    return float(abs(after - before).max() / (after.max() or 1.0)) + len(after) * discarded
