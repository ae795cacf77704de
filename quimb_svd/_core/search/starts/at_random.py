"""Random trial states. Every other one avoids the states that the sites were last in."""

import numpy as np

from ...networks import contract_densities
from ...sweep import draw_isometries
from ...tensors import Array
from ...tensors import linalg as la
from ..interface import Search, Start, TrialState
from .by_energy import list_ends

BOND = 4
"""A larger bond holds more basins at first, and then forgets them."""
NEIGHBOURS = 2
"""This many further vectors are for the sectors on either side of a conserved number. Those
converge slowly, so in a smaller block others would push them out."""
LEFT_IN = 0.03
"""A start leaves this weight on a state in which a site was sure to be."""
UNEVEN = 1.5
"""This is the spread of the logarithms of the random weights, by which a start's charges wander."""


def _propose(search: Search, number: int) -> list[TrialState]:
    """Draw one trial state for each end of the spectrum that counts."""
    mirrored, count, trials = number % 4 in (1, 2), _count_vectors(search, number), []
    filters = (_draw_uneven_filters if number % 2 else _make_avoiding_filters)(search, mirrored)
    for end in list_ends(search):
        bond = max(BOND, count // 2)
        left = draw_isometries(search.problem, mirrored, count, search.noise, bond, filters)
        state = search.solve_within(left, mirrored, count, end)
        state = search.problem.hasten_trial(state, search.settings.truncation, search.noise)
        trials.append(TrialState(state, "random", end))
    return trials


def _count_vectors(search: Search, number: int) -> int:
    """Return the size of the block. It must have room for one more than all the known vectors."""
    is_dear, known = search.problem.tuning.seeks_small_values, search.known_count
    count = search.k + 1 if is_dear else search.block_size
    if search.is_hamiltonian and known == 1 and not number:
        count = 1  # The initialization's guard vector has shown that no level is close.
    if search.is_hamiltonian and search.has_free_charge():
        count += NEIGHBOURS
    return min(max(count, known + 1) if known > 1 else count, search.problem.room)


def _make_avoiding_filters(search: Search, mirrored: bool) -> list[list[Array]]:
    """Return for each MPS and site a matrix that damps the site's state in the last attempt.

    A metastable phase draws in most random starts, but not one that begins in another.
    """
    earlier = [x.states[0].first(1) for x in search.attempts if x.kind == "random"]
    filters = []
    for mps in (earlier[-1] if earlier else search.coarse_subspace).vectors:
        densities, _ = contract_densities(mps.to_dense())
        spectra = map(la.eigh, densities if mps.mirrored == mirrored else densities[::-1])
        filters.append([(u * (1 + LEFT_IN - w) ** 0.5) @ la.dag(u) for w, u in spectra])
    return filters


def _draw_uneven_filters(search: Search, mirrored: bool) -> list[list[Array] | None]:
    """In a sector, draw weights that change slowly along the chain, so that charges can gather."""
    spaces, rng = search.problem.swept_spaces(mirrored), np.random.default_rng(search.noise.seed())
    if not search.problem.sector:
        return [None] * len(spaces)
    dims = spaces[0].dims
    logs = rng.standard_normal((len(dims), max(dims))).cumsum(0) * UNEVEN / len(dims) ** 0.5
    filters = [la.like(np.diag(np.exp(x[:d])), search.noise.example) for x, d in zip(logs, dims)]
    return [filters] * len(spaces)


AT_RANDOM = Start("start from a random state", _propose)
