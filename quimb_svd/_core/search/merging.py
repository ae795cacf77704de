"""Taking vectors into the pool: the best in the union of its isometries and theirs."""

from collections.abc import Sequence

import numpy as np

from ..networks import Sector, compress, shift_to_end, unite
from ..sweep import State
from ..tensors import Truncation
from ..tensors import linalg as la
from .interface import ROUGH, Search, weigh_in_span

SAME = 0.9
"""The weight in a span from which a rough vector counts as lying in it."""


def merge_roughly(search: Search, state: State) -> None:
    """Keep the better of it and the pool, with those vectors of the other that are good and new."""
    if search.subspace is None:
        search.subspace = state
        return
    pairs = zip(
        search.problem.merits(search.subspace.values, state.values), (search.subspace, state)
    )
    (ours, search.subspace), (theirs, other) = sorted(pairs, key=lambda pair: -pair[0].sum())
    size = abs(ours).max()
    good = theirs > ours.min() + 100 * la.eps(search.noise.example) * size
    if good.any():
        good &= (weigh_in_span(other, search.subspace) < SAME) | (theirs > ours + ROUGH * size)
    if good.any():
        rule = search.rough(max(search.width(), search.count + 4))
        search.subspace = _joined(search, [other.chosen(np.flatnonzero(good))], rule, search.count)


def merge_converged(search: Search, news: Sequence[State]) -> State:
    """A converged pool with new vectors. Those that do not win stay as spares, if there is room."""
    k, rule = search.k, search.settings.truncation
    most = min(search.most, max(k, rule.max_bond // 2))
    count = min(search.subspace.k + sum(x.k for x in news), most)
    rule = rule._replace(max_bond=min(rule.max_bond, max(2 * x.max_bond + x.k for x in news)))
    return _joined(search, news, rule, min(count, search.problem.room))


def _joined(search: Search, news: Sequence[State], rule: Truncation, count: int) -> State:
    pool, isometries = search.subspace, search.subspace.isometries
    for state in news:
        turned = state.mirrored != pool.mirrored
        vectors = [
            shift_to_end(x.mirror(), rule) if turned else compress(x, rule) for x in state.vectors
        ]
        vectors[-1] = Sector(pool.vectors[-1].sites).project(vectors[-1], rule)
        isometries = tuple(unite(x, y.left) for x, y in zip(isometries, vectors))
    return State.within(search.problem, isometries, pool.mirrored, count, search.noise)
