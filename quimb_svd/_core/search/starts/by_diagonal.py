"""Trial states on the best diagonal entries, for an operator to which those are a rough guide.

After some sweeps, this finds nearly classical states.
"""

from ..interface import Search, Start, TrialState
from .by_ranking import POPULATIONS, evolve, find_bases, is_diagonal


def _propose(search: Search, number: int) -> list[TrialState]:
    bases = find_bases(search)
    if not bases or is_diagonal(bases.mpo):  # A diagonal operator has a whole ranking instead.
        return []
    return [evolve(search, bases, bool(number % 2), POPULATIONS[0], 1, "guided")]


BY_DIAGONAL = Start("start on the best diagonal entries", _propose)
