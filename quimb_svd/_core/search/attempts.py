"""The sources of candidates, and what a result's message calls them."""

from ..sweep import State
from .interface import Attempt, Start, TrialState
from .starts.entries import by_entries
from .starts.guided import by_channel, by_energy, by_weight
from .starts.lanczos import on_whole_vectors
from .starts.population import by_diagonal, by_ranking
from .starts.restarts import at_random
from .starts.terms import by_term

NAMES: dict[Start, str] = {
    by_weight: "a beam by weight",
    by_channel: "a beam by channel",
    by_term: "starts on single terms",
    by_energy: "a beam by energy",
    by_entries: "a beam over entries",
    by_diagonal: "a start from the diagonal",
    by_ranking: "a population of basis states",
    at_random: "a random start",
    on_whole_vectors: "Lanczos on whole vectors",
}


def record_attempt(
    source: Start, turn: int, starts: list[TrialState], states: list[State]
) -> Attempt:
    bare, ends = tuple(x._replace(envs=()) for x in states), tuple(x.end for x in starts)
    return Attempt(NAMES[source], turn, starts[0].kind if starts else "guided", bare, ends)
