"""Trial states that keep the lowest or highest energies on one side of each cut.

This is Wilson's numerical renormalization group, and finds the ends of a Hermitian spectrum.
"""

import numpy as np

from ...krylov import HIGHEST, LOWEST, Objective
from ...subspaces import projection
from ...tensors import to_common_units
from ..interface import Search, Start, TrialState
from .neighbours import move_charges

FAR_END = 0.7
"""If both ends of a spectrum count, one that is below this part of the other is left alone."""
SYMMETRIC = 1e-11
"""Only a symmetry makes the two ends agree to this relative precision. Then either will do."""
ALL_CHARGES = 64
"""A later attempt keeps up to so many charges on a cut. The first keeps only a few."""


def _propose(search: Search, number: int) -> list[TrialState]:
    """Propose a state for each end of the spectrum. The first attempt rules out a weak end."""
    problem, mirrored = search.problem, bool(number % 2)
    if not (form := problem.hermitian_form):
        return []
    mpo, sector, trials = form[0].orient(mirrored), problem.spaces(mirrored)[1], []
    width, labels = (search.choose_width(2), ALL_CHARGES) if number else (search.choose_width(), 0)
    for end in list_ends(search):
        objective = end or form[1]
        left = projection.keep_extremal(mpo, search.block_size, width, objective, sector, labels)
        state = search.solve_within([left], mirrored, end=end)
        if number and problem.sector and search.resolution and search.is_nearly_unentangled:
            state = move_charges(search, state, end)
        trials.append(TrialState(state, end=end))
    if len(trials) == 1 or any(any(x.ends) for x in search.attempts):
        return trials
    sizes = [abs(x) for x in to_common_units(*(trial.state.values for trial in trials))]
    if search.k == 1 and np.allclose(sizes[0], sizes[1], rtol=SYMMETRIC, atol=0):
        return trials[:1]
    least = FAR_END * max(x.min() for x in sizes) * (search.effort < 2)
    return [trial for trial, size in zip(trials, sizes) if size.max() >= least]


def list_ends(search: Search) -> list[Objective | None]:
    """Return [None], unless both ends of a Hermitian spectrum count.

    Then return those ends that hold a wanted vector, or that the first attempt did not rule out.
    """
    if not (search.objective.of_eigenvalues and search.objective.seeks_largest):
        return [None]
    seen = next((x.ends for x in search.attempts if any(x.ends)), (LOWEST, HIGHEST))
    values = search.subspace.values.mantissas[: search.k] if search.subspace else []
    return [*dict.fromkeys([*(LOWEST if x < 0 else HIGHEST for x in values), *seen])]


BY_ENERGY = Start("start guided by local energies", _propose)
