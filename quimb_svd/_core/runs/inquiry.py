"""What the checks of converged values share."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..local import merit
from ..networks import MPS, Sector, to_end, union
from ..sweeps import Settings, State
from ..tensors import Scaled
from .extraction import applied
from .request import Request


class Verdict(NamedTuple):
    evidence: str
    reason: str = ""


PROVEN, CONFIRMED = Verdict("proven"), Verdict("confirmed")
RUGGED = Verdict(
    "doubtful", "Independent searches end on different values, so a better one may hide"
)

Finding = Verdict | State | None
"""Of a check: a verdict, a state from which to sweep on, or nothing either way."""


class Inquiry(NamedTuple):
    """How far the checks have got. It outlasts the sweeps between them."""

    rounds: int = 0
    populations: int = 0
    restarts: int = 0
    agreements: int = 0
    """Among the restarts since the values last improved."""
    whole: bool = False
    """Whether whole vectors have had their full say."""
    values: Scaled | None = None
    """As they stood at the last round."""
    pending: bool = False
    """Whether those are confirmed, unless the vectors handed back have overtaken them."""
    exhaustive: bool = False
    """Whether a population has tried every state, so that the sweeps only had to polish."""


@dataclass
class Case:
    """Converged vectors of the request's cheapest problem, for one round of checks."""

    request: Request
    state: State
    margin: float
    """A smaller gain is a tie. It is in the units of the state's values."""
    exact: bool
    """Whether the vectors needed no truncation. No sweep moves from such a state."""
    settings: Settings
    inquiry: Inquiry

    def __post_init__(self) -> None:
        self.problem, self.noise = self.request.cheapest, self.request.noise(6, self.inquiry.rounds)
        self.shortfalls: list[float] = []
        """How far from the k-th value each restart of this round came to rest."""

    def note(self, **changes: Any) -> None:
        self.inquiry = self.inquiry._replace(**changes)

    def scores(self, values: Scaled) -> np.ndarray:
        return merit(values.at(self.state.values.exponent), self.problem.which)

    def native(self, mps: MPS) -> MPS:
        """In the library and precision of the operator."""
        return mps.like(self.problem.mpo.cores[0])

    def pooled(self, *rivals: MPS | State, guards: bool = True) -> State:
        """The best among our vectors and others, given as states or as upright MPSs for V.

        The rest may stay as guards.
        """
        problem, state, k = self.problem, self.state, self.request.k
        isometries, count = state.isometries, k
        rule = self.settings.truncation
        for rival in rivals:
            vectors = rival.upright if isinstance(rival, State) else [self.native(rival)]
            new = [to_end(mps.oriented(state.mirrored), rule) for mps in vectors]
            new[-1] = Sector(state.vectors[-1].sites).sorted(new[-1], rule)
            if len(new) < len(isometries):
                new.insert(0, applied(problem.mpo.oriented(state.mirrored), new[0], rule))
            isometries = tuple(union(x, y.left) for x, y in zip(isometries, new))
            count += guards * len(new[0].block)
        count = min(count, problem.room, max(k, rule.cap // 2))
        return State.within(problem, isometries, state.mirrored, count, self.noise)
