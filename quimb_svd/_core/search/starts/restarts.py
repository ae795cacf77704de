"""Candidates from random starts. Every other one avoids the states that the sites were last in."""

import numpy as np

from ...networks import densities
from ...tensors import Array
from ...tensors import linalg as la
from ..interface import Search, TrialState
from .guided import ends

BOND = 4
"""A larger one holds more basins at first, and then forgets them."""
NEIGHBOURS = 2
"""Further vectors, for the sectors on either side of a conserved number. Those converge slowly, so
in a smaller block others push them out."""
LEFT_IN = 0.03
"""The weight that a start leaves on a state in which a site was sure to be."""
UNEVEN = 1.5
"""The spread of the logarithms of the random weights, by which a start's charges wander."""


def at_random(search: Search, turn: int) -> list[TrialState]:
    problem, mirror, count, starts = search.problem, turn % 4 in (1, 2), _count(search, turn), []
    filters = _uneven(search, mirror) if turn % 2 else _avoiding(search, mirror)
    for end in ends(search):
        left = problem.random_isometries(
            mirror, count, search.noise, max(BOND, count // 2), filters
        )
        starts.append(TrialState(search.within(left, mirror, count, end), "random", end))
    return starts


def _count(search: Search, turn: int) -> int:
    count = search.k + 1 if search.problem.which == "SM" else search.count  # those sweeps are dear
    if search.is_hamiltonian and search.known == 1 and not turn:
        count = 1  # the opening's spare has shown that no level is close
    if search.is_hamiltonian and search.has_free_charge():
        count += NEIGHBOURS
    return min(max(count, search.known + 1) if search.known > 1 else count, search.problem.room)


def _avoiding(search: Search, mirror: bool) -> list[list[Array]]:
    """A metastable phase draws in most random starts, but not one that begins in another."""
    earlier = [x.states[0].first(1) for x in search.record if x.kind == "random"]
    state, filters = earlier[-1] if earlier else search.sketch, []
    for mps in state.vectors:
        spectra = [*map(la.eigh, densities(mps.dense())[0])][
            :: 1 if state.mirrored == mirror else -1
        ]
        filters.append([(u * (1 + LEFT_IN - w) ** 0.5) @ la.dag(u) for w, u in spectra])
    return filters


def _uneven(search: Search, mirror: bool) -> list[list[Array] | None]:
    """Weights that change slowly along the chain, so that charges can gather anywhere."""
    sectors, rng = search.problem.sectors(mirror), np.random.default_rng(search.noise.seed())
    if not search.problem.sector:
        return [None] * len(sectors)
    dims = sectors[0].dims
    logs = rng.standard_normal((len(dims), max(dims))).cumsum(0) * UNEVEN / len(dims) ** 0.5
    filters = [la.like(np.diag(np.exp(x[:d])), search.noise.example) for x, d in zip(logs, dims)]
    return [filters] * len(sectors)
