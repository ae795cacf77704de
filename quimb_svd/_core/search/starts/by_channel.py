"""Trial states from a projection that gives each channel of the operator's bond an equal share.

This finds a term of low rank beside one that is vastly heavier in the Frobenius norm.
"""

from ...prepare import choose_roomy_width
from ...subspaces import ROUGH_CUTOFF, projection
from ..interface import Search, Start, TrialState


def _propose(search: Search, number: int) -> list[TrialState]:
    """Project once. Later attempts are wide enough for any term, and change the end."""
    problem, hermitian = search.problem, search.objective.of_eigenvalues
    if problem.mpo.has_short_terms or not search.effort:  # Short terms have full rank.
        return []
    mirrored = bool(search.subspace and search.subspace.mirrored) != bool(number % 2)
    width = choose_roomy_width(problem.mpo) + search.k if number else search.choose_width() // 2
    steps = projection.keep_heaviest(
        problem.mpo.orient(mirrored), 1, width, ROUGH_CUTOFF, by_channel=True, hermitian=hermitian
    )
    isometries = problem.select_sides(*projection.collect(steps))
    return [TrialState(search.solve_within(isometries, mirrored), needs_no_sweep=True)]


BY_CHANNEL = Start("start guided by terms of low rank", _propose)
