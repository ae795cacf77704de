"""The evidence that converged values are the extreme ones, and a harder search on doubt.

Effort follows doubt. A certificate ends the matter. Otherwise the checks run in the order of
`verify`, each only where it can tell something, until one of them confirms or finds better vectors.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..arrays import Scaled, memory
from ..arrays import linalg as la
from ..local import merit
from ..networks import (
    MPO,
    BlockTT,
    Braket,
    Environments,
    from_rows,
    overlaps,
    peak_weight,
    to_end,
    to_matrix,
    to_rows,
    union,
)
from ..search import Members, Outcome, lanczos, population, restart
from ..sweeps import Hermitian, Settings, Singular, State
from .extraction import applied
from .request import Request

WHOLE_FIRST, WHOLE = 2**11, 2**16
"""Sizes up to which whole vectors are the first check, and always one of the checks."""
GLANCE = 150
"""Lanczos steps after a restart has agreed. A cluster would take thousands, and show nothing."""
LOCALIZED, NEAR_PRODUCT = 0.01, 0.2
"""The weight on one basis state from which a vector is localized: in general, and for a sum of
local terms. There chance agreement is likely, and a population is the better check."""
WIDTHS, PAIRINGS = (64, 256, 1024, 4096, 16384), 2e9
"""Ever wider populations, while their cost is within this: some ten seconds."""
RESTARTS, ROUNDS = 6, 12
"""Random starts, and returns to the sweeps, after which doubt is reported."""


class Verdict(NamedTuple):
    evidence: str
    reason: str = ""


CONFIRMED = Verdict("confirmed")
RUGGED = Verdict(
    "doubtful", "Independent searches end on different values, so a better one may hide"
)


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
class Verification:
    """One round. `margin` is in the units of the state's values: a smaller gain is a tie."""

    request: Request
    state: State
    margin: float
    exact: bool
    """Whether the vectors needed no truncation. No sweep moves from such a state."""
    settings: Settings
    inquiry: Inquiry

    def verify(self) -> Verdict | State:
        """A verdict, or a state from which to sweep on."""
        request, mpo, old = self.request, self.request.cheapest.mpo, self.inquiry
        self.problem, self.noise = request.cheapest, request.noise(6, old.rounds)
        same = (
            old.values is not None
            and not (self._gains(old.values, self.state.values) > self.margin).any()
        )
        if old.exhaustive or (old.pending and same):
            return CONFIRMED
        if old.rounds >= ROUNDS * request.search:
            return RUGGED
        self.inquiry = old._replace(
            rounds=old.rounds + 1,
            values=self.state.values,
            pending=False,
            agreements=old.agreements * same,
        )
        size, V = max(mpo.shape), self.state.trains[-1]
        peaks = [peak_weight(V._replace(block=V.block[j:])) for j in {0, request.k - 1}]
        localized = max(peaks) > (NEAR_PRODUCT if mpo.ends else LOCALIZED)

        if size <= WHOLE_FIRST or (size <= WHOLE and (localized or old.rounds)):
            checks = [self._whole, self._population, self._restarts]
        elif localized:
            checks = [self._population, self._first_restart, self._restarts, self._whole]
        elif size <= WHOLE:
            checks = [self._first_restart, self._whole, self._restarts]
        else:
            checks = [self._first_restart, self._restarts, self._whole]
        return next(filter(None, (check() for check in checks)), RUGGED)

    def _whole(self, steps: int | None = None) -> Verdict | State | None:
        mpo, k = self.problem.mpo, self.request.k
        size = max(mpo.shape)
        room = 32 * size * (k + 4 * mpo.typical_bond) < memory.available()
        if self.inquiry.whole or size > lanczos.LARGEST or not room:
            return None
        rank = lanczos.Ranking(mpo, self.problem.which, self.problem.entries()[1])
        rows = [
            *(to_matrix(x).conj() for x in self.problem.excluded),
            to_rows(self.state.upright[-1]),
        ]
        margin = Scaled(np.array([self.margin]), self.state.values.exponent).at(mpo.exponent)[0]
        better, complete = lanczos.improved(
            rank,
            np.concatenate(rows),
            k,
            margin,
            min(steps or rank.steps, rank.steps),
            self.noise.seed(),
        )
        if better is None:
            self.inquiry = self.inquiry._replace(whole=steps is None)
            return CONFIRMED if complete else None
        return self._pooled(
            from_rows(
                better, mpo.col_dims, self.settings.truncation._replace(blocks=bool(mpo.charges))
            ),
            count=0,
        )

    def _population(self) -> Verdict | State | None:
        mpo, k, which = self.problem.mpo, self.request.k, self.problem.which
        if mpo.charges or not population.window_cut(mpo):
            return None
        diagonal = population.is_diagonal(mpo)
        banded = not diagonal and population.is_banded(mpo)
        # To any other operator, such as a quantum chain, basis states are only a rough guide.
        budget = PAIRINGS * self.request.search / (1 + 2 * banded) * (diagonal or banded)
        widths = [x for x in WIDTHS if x == WIDTHS[0] or population.cost(mpo, x) <= budget]
        widths, full = widths[k > 5 and len(widths) > 1 :], population.full_width(mpo)
        if full < 2**17 and population.cost(mpo, full) <= budget:
            widths = [x for x in widths[:1] if x < full] + [full] * (1 + banded)
        for width in widths[self.inquiry.populations :]:
            self.inquiry = self.inquiry._replace(populations=self.inquiry.populations + 1)
            hermitian, seed = isinstance(self.problem, Hermitian), self.noise.seed()
            groups = [
                population.evolved(mpo, which, hermitian, width, 2 * k + 6, straddling, seed)
                for straddling in {False, banded}
            ]
            # The least entries follow no pattern, so there only an exhaustive search tells.
            faithful = (diagonal or banded) and (which != "SM" or width >= full)
            if outcome := self._judged(groups, faithful, diagonal and width >= full):
                # Beside an exact state a term of low rank may hide, which no basis state feels.
                if (
                    outcome == CONFIRMED
                    and banded
                    and self.exact
                    and (rival := self._restart().rival)
                ):
                    return self._contest(rival)
                return outcome
        return None

    def _judged(
        self, groups: list[Members], faithful: bool, exhaustive: bool
    ) -> Verdict | State | None:
        """Compare a population's best with ours. Windows cut a little off each value."""
        mpo, V, k = self.problem.mpo, self.state.upright[-1], self.request.k
        ours = self._scores(self.state.values)
        trains = [x.train(mpo.col_dims, np.arange(len(x.digits))) for x in groups]
        shared = np.hstack([abs(la.host(overlaps(V, self._native(t)))) ** 2 for t in trains])
        scores = np.concatenate([self._scores(x.values) for x in groups])
        gaps = np.where(shared > 0.5, abs(ours[:, None] - scores), np.inf).min(1)
        gaps[(abs(ours[:, None] - scores) <= self.margin).any(1)] = 0  # a tie will do
        reach = 3 * gaps[np.isfinite(gaps)].max(initial=0)
        known = shared.sum(0) > 0.5
        for rows in self.problem.excluded:
            known |= np.concatenate([_overlap(rows, self._native(t)) for t in trains]) > 0.5
        contending = ~known & (scores + reach > ours[-1] + self.margin)
        parts = np.split(contending, np.cumsum([len(x.digits) for x in groups])[:-1])
        # The ranking means something only if it reproduces ours, and goes on to clear losers.
        agreed = np.isfinite(gaps).all() and not any(part[-1] for part in parts)
        agreed = faithful and (agreed or exhaustive)
        if not contending.any():
            return CONFIRMED if agreed else None
        self.inquiry = self.inquiry._replace(pending=agreed, exhaustive=exhaustive)
        rivals = [
            x.train(mpo.col_dims, np.flatnonzero(p)[: k + 4])
            for x, p in zip(groups, parts)
            if p.any()
        ]
        return self._pooled(*rivals, count=sum(len(x.block) for x in rivals))

    def _first_restart(self) -> Verdict | State | None:
        if self.inquiry.restarts:
            return None
        outcome = self._restart()
        if outcome.rival:
            return self._contest(outcome.rival)
        mpo = self.problem.mpo
        # Sweeps can rest on any member of a multiplet, so there one agreement is too few.
        tied = (abs(np.diff(self._scores(self.state.values))) <= self.margin).any() and not mpo.ends
        if outcome.agreed and not tied and not self.inquiry.populations > 1:
            glance = self._whole(GLANCE) if max(mpo.shape) <= WHOLE and not mpo.ends else None
            return glance or CONFIRMED
        return None

    def _restarts(self) -> Verdict | State | None:
        """After a disagreement, it takes two agreements. After an improvement, they count anew."""
        failures = 0
        while failures < RESTARTS * self.request.search // 2 + self.inquiry.agreements:
            outcome = self._restart()
            if outcome.rival:
                return self._contest(outcome.rival)
            if self.inquiry.agreements >= 1 + self.request.search:
                return CONFIRMED
            failures += not outcome.agreed
        return None

    def _restart(self) -> Outcome:
        problem, state, number = self.problem, self.state, self.inquiry.restarts
        guarded = bool(
            number or (problem.mpo.ends and (self.exact or self.request.conserves_a_number))
        )
        fine = (
            self.settings if number or problem.which == "SM" or self.settings.effort.dense else None
        )
        ends = [problem]
        if isinstance(problem, Hermitian) and problem.which == "LM":
            order = ("SA", "LA")[:: 1 if state.values.mantissas[-1] < 0 else -1]
            ends = [
                replace(problem, which=which) for which in order[: 1 + (state.k > 1 or number > 0)]
            ]
        outcomes = []
        for far, end in enumerate(ends):
            outcomes.append(
                restart(
                    end, state, self.margin, guarded, fine, self.noise, number % 2 == 1, far == 1
                )
            )
            if outcomes[-1].rival:
                break
        agreements = self.inquiry.agreements + outcomes[0].agreed
        self.inquiry = self.inquiry._replace(restarts=number + 1, agreements=agreements)
        return Outcome(outcomes[0].agreed, outcomes[-1].rival)

    def _contest(self, rival: State) -> State:
        return self._pooled(rival.upright[-1], count=rival.k)

    def _pooled(self, *trains: BlockTT, count: int) -> State:
        """The best vectors among ours and those of some upright trains, with `count` guards."""
        request, state, rule = self.request, self.state, self.settings.truncation
        frames, rule = state.frames, rule._replace(blocks=self.problem.sector is not None)
        for train in trains:
            V = to_end(self._native(train).facing(state.mirrored), rule)
            new = [V.left]
            if isinstance(self.problem, Singular):
                new.insert(0, applied(self.problem.mpo.facing(state.mirrored), V, rule).left)
            frames = tuple(union(*pair, blocks=rule.blocks) for pair in zip(frames, new))
        count = min(request.k + count, self.problem.room, max(request.k, rule.cap // 2))
        return State.within(self.problem, frames, state.mirrored, count, self.noise)

    def _native(self, train: BlockTT) -> BlockTT:
        example = self.problem.mpo.cores[0]
        return train.map(
            lambda x: la.like(np.ascontiguousarray(x), example) if isinstance(x, np.ndarray) else x
        )

    def _scores(self, values: Scaled) -> np.ndarray:
        return merit(values.at(self.state.values.exponent), self.problem.which)

    def _gains(self, old: Scaled, new: Scaled) -> np.ndarray:
        return self._scores(new) - self._scores(old)


def _overlap(rows: MPO, train: BlockTT) -> np.ndarray:
    """The weight of each vector of a train, whose block is last, in the span of the rows."""
    op = Environments.of(Braket(rows, None, 0), [train.left]).projected()
    return (la.row_norms(op(train.rows)) * 2.0**op.exponent) ** 2
