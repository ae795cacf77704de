"""What the checks of converged values share."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Scaled
from ..arrays import linalg as la
from ..local import merit
from ..networks import BlockTT, to_end, union
from ..sweeps import Settings, Singular, State
from .extraction import applied
from .request import Request


class Verdict(NamedTuple):
    evidence: str
    reason: str = ""


CONFIRMED = Verdict("confirmed")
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

    def note(self, **changes: Any) -> None:
        self.inquiry = self.inquiry._replace(**changes)

    def scores(self, values: Scaled) -> np.ndarray:
        return merit(values.at(self.state.values.exponent), self.problem.which)

    def native(self, train: BlockTT) -> BlockTT:
        """In the library and precision of the operator."""
        if not isinstance(train.block, np.ndarray):
            return train
        return train.map(lambda x: la.like(np.ascontiguousarray(x), self.problem.mpo.cores[0]))

    def pooled(self, *trains: BlockTT, guards: bool = True) -> State:
        """The best vectors among ours and those of upright trains. The rest may stay as guards."""
        problem, state, k = self.problem, self.state, self.request.k
        frames = state.frames
        rule = self.settings.truncation._replace(blocks=problem.sector is not None)
        for train in trains:
            V = to_end(self.native(train).facing(state.mirrored), rule)
            new = [V.left]
            if isinstance(problem, Singular):
                new.insert(0, applied(problem.mpo.facing(state.mirrored), V, rule).left)
            frames = tuple(union(*pair, blocks=rule.blocks) for pair in zip(frames, new))
        count = k + guards * sum(len(train.block) for train in trains)
        count = min(count, problem.room, max(k, rule.cap // 2))
        return State.within(problem, frames, state.mirrored, count, self.noise)
