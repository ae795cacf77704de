"""Trial states from the guard vectors that the main sweeps have set aside."""

from ...networks import compress
from ...sweep import restart_from
from ..interface import Search, Start, TrialState


def _propose(search: Search, number: int) -> list[TrialState]:
    """Cut each set loose from the isometries that it shared with the subspace."""
    trials = []
    for rival in search.rivals:
        rule = search.choose_rough_truncation(rival.max_bond)
        vectors = [compress(mps, rule) for mps in rival.vectors]
        if len(vectors) < len(search.subspace.vectors):  # The problem has since changed its form.
            vectors = [*search.problem.select_guess(None, vectors[0], rule)]
        trials.append(TrialState(restart_from(search.problem, vectors, search.noise), "derived"))
    return trials


FROM_RIVALS = Start("rival of the wanted vectors", _propose)
