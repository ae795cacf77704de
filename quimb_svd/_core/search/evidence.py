"""The one rule that turns what the attempts found into evidence, and its words for the user."""

import itertools
from collections import Counter
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from .interface import Attempt, Kind

RANDOM = 2 / 3
"""This is the vote of a random start, once the random starts have ended on different vectors."""


class Evidence(NamedTuple):
    """How sure it is that converged values are the extreme ones."""

    level: Literal["proven", "confirmed", "doubtful", "unchecked"]
    reason: str = ""
    """This is a sentence for the result's message, without its full stop."""
    cure: Literal["", "search", "guess", "max_bond", "sweeps"] = ""
    """This names what the user should change."""


class Finding(NamedTuple):
    """An attempt, and how much it has found of each of the k vectors, from 0 to 1."""

    attempt: Attempt
    found: np.ndarray


def is_confirmed(findings: Sequence[Finding], effort: int, finished: bool) -> bool:
    """Return whether each vector has two votes. The rule is laxer once the search has `finished`.

    An exhaustive start gives two votes, and each ranking one. Before the end, all guided starts
    together give one, and the random starts one if every one of them found all the vectors.
    """
    guided, random = count_guided_votes(findings), count_finds(findings, "random")
    restarts = [x.attempt for x in findings if x.attempt.kind == "random"]
    unanimous = random.min() == len(restarts) >= 2 * effort - 1 and restarts[-1].thorough
    votes = guided + RANDOM * random if finished else np.minimum(guided, 1) + unanimous
    votes += count_finds(findings, "ranking") + 2 * count_finds(findings, "exhaustive")
    return bool(votes.min() >= 2)


def count_finds(findings: Sequence[Finding], kind: Kind) -> np.ndarray:
    """Return how often attempts of this kind have found each vector."""
    return np.sum([x.found * (x.attempt.kind == kind) for x in findings], 0)


def count_guided_votes(findings: Sequence[Finding]) -> np.ndarray:
    """Give each guided start one vote at most, since it brings the same bias to every attempt."""
    starts = dict.fromkeys(x.attempt.start for x in findings)
    groups = ([x for x in findings if x.attempt.start == start] for start in starts)
    return np.sum([np.minimum(count_finds(x, "guided"), 1) for x in groups], 0)


def describe(findings: Sequence[Finding], confirmed: bool) -> Evidence:
    """Word the outcome. It names the starts that found the vector which the fewest did."""
    rarest = int(np.sum([x.found for x in findings], 0).argmin())
    counts = Counter(x.attempt.start for x in findings if x.found[rarest] > 0.5)
    *others, last = [*itertools.starmap(_name_attempts, counts.items())] or ["the main sweeps"]
    starts = f"{', '.join(others)} and {last}" if others else last
    if confirmed:
        reason = f"Confirmed, since no search found better values, and these came from {starts}"
        return Evidence("confirmed", reason)
    reason = (
        "Independent searches end on different values, so a better one may hide. "
        f"Of {len(findings)} searches, only {starts} found value {rarest}"
    )
    return Evidence("doubtful", reason, "search")


def _name_attempts(start: str, count: int) -> str:
    noun, space, rest = start.partition(" ")
    return f"a {start}" if count == 1 else f"{count} {noun}s{space}{rest}"
