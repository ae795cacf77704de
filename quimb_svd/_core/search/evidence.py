"""The one rule that turns what the sources found into evidence, and its words."""

from collections import Counter
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from .interface import Attempt, Kind

RANDOM = 2 / 3
"""The vote of a random start, once they have ended on different vectors."""


class Evidence(NamedTuple):
    level: Literal["proven", "confirmed", "doubtful", "unchecked"]
    reason: str = ""
    cure: Literal["", "search", "guess", "cap", "sweeps"] = ""


class Finding(NamedTuple):
    candidate: Attempt
    found: np.ndarray
    """How much of each of the k vectors it has."""


def is_confirmed(findings: Sequence[Finding], effort: int, finished: bool) -> bool:
    """Each vector needs two votes. The search is `finished` once all have had their turns."""
    guided, random = guided_votes(findings), times_found(findings, "random")
    restarts = [x.candidate for x in findings if x.candidate.kind == "random"]
    unanimous = random.min() == len(restarts) >= 2 * effort - 1 and restarts[-1].thorough
    votes = guided + RANDOM * random if finished else np.minimum(guided, 1) + unanimous
    votes += times_found(findings, "ranking") + 2 * times_found(findings, "exhaustive")
    return bool(votes.min() >= 2)


def times_found(findings: Sequence[Finding], kind: Kind) -> np.ndarray:
    return np.sum([x.found * (x.candidate.kind == kind) for x in findings], 0)


def guided_votes(findings: Sequence[Finding]) -> np.ndarray:
    """One for each source, since it brings the same bias to each of its turns."""
    sources = dict.fromkeys(x.candidate.source for x in findings)
    turns = ([x for x in findings if x.candidate.source == source] for source in sources)
    return np.sum([np.minimum(times_found(x, "guided"), 1) for x in turns], 0)


def describe(findings: Sequence[Finding], confirmed: bool) -> Evidence:
    """It names the sources that found the vector which the fewest did."""
    rarest = int(np.sum([x.found for x in findings], 0).argmin())
    counts = Counter(x.candidate.source for x in findings if x.found[rarest] > 0.5)
    *others, last = [f"{x} ({n} times)" if n > 1 else x for x, n in counts.items()] or [
        "the sweeps"
    ]
    sources = f"{', '.join(others)} and {last}" if others else last
    if confirmed:
        return Evidence("confirmed", f"Confirmed by {sources}")
    reason = (
        "Independent searches end on different values, so a better one may hide. "
        f"Of {len(findings)} searches, only {sources} found value {rarest}"
    )
    return Evidence("doubtful", reason, "search")
