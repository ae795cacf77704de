"""Taking vectors into the pool: the best in the union of its isometries and theirs."""

from collections.abc import Sequence

import numpy as np

from ..networks import Sector, compressed, to_end, union
from ..sweep import State
from ..tensors import Truncation
from ..tensors import linalg as la
from .interface import ROUGH, Search, covered

SAME = 0.9
"""The weight in a span from which a rough vector counts as lying in it."""


def pool_roughly(search: Search, state: State) -> None:
    """Keep the better of it and the pool, with those vectors of the other that are good and new."""
    if search.pool is None:
        search.pool = state
        return
    pairs = zip(search.problem.merits(search.pool.values, state.values), (search.pool, state))
    (ours, search.pool), (theirs, other) = sorted(pairs, key=lambda pair: -pair[0].sum())
    size = abs(ours).max()
    good = theirs > ours.min() + 100 * la.eps(search.noise.example) * size
    if good.any():
        good &= (covered(other, search.pool) < SAME) | (theirs > ours + ROUGH * size)
    if good.any():
        rule = search.rough(max(search.width(), search.count + 4))
        search.pool = _joined(search, [other.chosen(np.flatnonzero(good))], rule, search.count)


def pooled(search: Search, news: Sequence[State]) -> State:
    """A converged pool with new vectors. Those that do not win stay as spares, if there is room."""
    k, rule = search.k, search.settings.truncation
    most = min(search.most, max(k, rule.cap // 2))
    count = min(search.pool.k + sum(x.k for x in news), most)
    rule = rule._replace(cap=min(rule.cap, max(2 * x.max_bond + x.k for x in news)))
    return _joined(search, news, rule, min(count, search.problem.room))


def _joined(search: Search, news: Sequence[State], rule: Truncation, count: int) -> State:
    pool, isometries = search.pool, search.pool.isometries
    for state in news:
        turned = state.mirrored != pool.mirrored
        vectors = [
            to_end(x.mirror(), rule) if turned else compressed(x, rule) for x in state.vectors
        ]
        vectors[-1] = Sector(pool.vectors[-1].sites).sorted(vectors[-1], rule)
        isometries = tuple(union(x, y.left) for x, y in zip(isometries, vectors))
    return State.within(search.problem, isometries, pool.mirrored, count, search.noise)
