"""Merging vectors into the Ritz subspace, by Rayleigh–Ritz in the union of all the isometries."""

from collections.abc import Sequence

import numpy as np

from ..networks import V_SIDE, Sector, compress, shift_to_end, unite
from ..subspaces import ROUGH_CUTOFF
from ..sweep import LEAST_EXPANSION, State, solve_within
from ..tensors import Truncation
from ..tensors import linalg as la
from .interface import Search, weigh_in_span

IN_SPAN_WEIGHT = 0.9
"""A rough vector counts as lying in a span if it has this much weight there."""
BETTER = 100
"""In units of ε times the values, a rough value must be better by this much to count."""


def merge_roughly(search: Search, state: State) -> None:
    """Keep the better of the state and the subspace, with the other's good and new vectors."""
    if search.subspace is None:
        search.subspace = state
        return
    scores = search.problem.score(search.subspace.values, state.values)
    pairs = sorted(zip(scores, (search.subspace, state)), key=lambda pair: -pair[0].sum())
    (ours, search.subspace), (theirs, other) = pairs
    size = abs(ours).max()
    good = theirs > ours.min() + BETTER * la.eps(search.noise.example) * size
    if good.any():
        good &= (weigh_in_span(other, search.subspace) < IN_SPAN_WEIGHT) | (
            theirs > ours + ROUGH_CUTOFF * size
        )
    if good.any():
        rule = search.choose_rough_truncation(
            max(search.choose_width(), search.block_size + LEAST_EXPANSION)
        )
        search.subspace = _merge(
            search, [other.select(np.flatnonzero(good))], rule, search.block_size
        )


def merge_converged(search: Search, states: Sequence[State]) -> State:
    """Return the converged subspace with new vectors. Any that do not win become guard vectors."""
    rule = search.settings.truncation
    most = min(search.largest_block, max(search.k, rule.max_bond // 2))
    count = min(search.subspace.k + sum(x.k for x in states), most, search.problem.room)
    rule = rule._replace(max_bond=min(rule.max_bond, max(2 * x.max_bond + x.k for x in states)))
    return _merge(search, states, rule, count)


def _merge(search: Search, states: Sequence[State], rule: Truncation, count: int) -> State:
    """Return the best `count` vectors in the union of the subspace's and the states' isometries."""
    subspace, isometries = search.subspace, search.subspace.isometries
    for state in states:
        if state.mirrored == subspace.mirrored:
            vectors = [compress(mps, rule) for mps in state.vectors]
        else:
            vectors = [shift_to_end(mps.mirror(), rule) for mps in state.vectors]
        vectors[V_SIDE] = Sector(subspace.V.sites).project(vectors[V_SIDE], rule)
        isometries = tuple(unite(ours, new.left) for ours, new in zip(isometries, vectors))
    return solve_within(search.problem, isometries, subspace.mirrored, count, search.noise)
