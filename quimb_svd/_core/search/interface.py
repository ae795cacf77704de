"""The state of a search, and what every start takes and gives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from ..krylov import Objective
from ..networks import (
    V_SIDE,
    Isometries,
    compress,
    contract_densities,
    contract_overlaps,
    shift_to_end,
)
from ..problems import Variational
from ..subspaces import NARROW_BOND, ROUGH_CUTOFF
from ..sweep import Report, Settings, State, solve_within
from ..tensors import Noise, Truncation
from ..tensors import linalg as la

MOST_GUARDS = 6
"""A block holds up to this many guard vectors beyond the k. More of them catch values that overtake
late, and widen every bond."""
EXTRA_WIDTH = 12
"""A trial state's bond is this much more than 2k. Its cost grows with the cube."""
MANY_VECTORS = 15
"""For large k, this number plus k/2 takes the place of 2k."""
WIDEST_TRIAL = 512
"""Its bond times the site size is at most this, for each unit of effort."""
ROUGH_TOL = 0.3
"""The local solves of a rough trial state aim at this part of their cutoff."""
SLACK = 1.25
"""A state is compressed only if its bond exceeds the wanted one by this factor."""
NEARLY_UNENTANGLED = 0.75
"""Sweeps may carry nothing across a cut of higher purity. Gapless chains stay below 0.65."""
EDGE = 5
"""At each end of the chain, one in this many of all cuts does not count as the bulk."""

Kind = Literal["guided", "random", "ranking", "exhaustive", "derived"]
"""The kind of a trial state decides its vote. Guided ones share the bias of a greedy choice, and
random ones that of a wide basin. A ranking compares very many states by their true values, and an
exhaustive one compares all. One that is derived from the Ritz subspace has no vote."""


class TrialState(NamedTuple):
    """Vectors that a start proposes."""

    state: State
    kind: Kind = "guided"
    end: Objective | None = None
    """If both ends of a Hermitian spectrum count, this is the one that the vectors seek."""
    needs_no_sweep: bool = False
    """If this is set, their values can be judged as they are."""


class Attempt(NamedTuple):
    """What came of one call of a start."""

    start: str
    number: int
    kind: Kind
    states: tuple[State, ...]
    """These are its trial states after any sweeps. There are none if the start did not apply."""
    ends: tuple[Objective | None, ...] = ()
    refined: bool = True
    """It is True if the trial states were swept and then compared with converged Ritz vectors."""
    won: bool = False
    """It is True if they improved on those."""
    thorough: bool = False
    """It is True if they left out no level near the k-th."""


class Start(NamedTuple):
    """One way to propose trial states."""

    name: str
    """A result's message calls it this. The first word is a noun that takes a plural in -s."""
    propose: "Callable[[Search, int], list[TrialState]]"
    """This gets the number of the attempt, and returns nothing where the start is of no use."""

    def record(self, number: int, trials: list[TrialState], states: list[State]) -> Attempt:
        """Return the record of an attempt whose `trials` were swept to these `states`."""
        kept = tuple(x.drop_environments() for x in states)
        kind = trials[0].kind if trials else "guided"
        return Attempt(self.name, number, kind, kept, tuple(x.end for x in trials))


class Resolution(NamedTuple):
    """How finely converged values can be told apart, in the units of the Ritz values."""

    margin: float
    """Two values that differ by less than this are tied."""
    mixing_gap: float
    """Sweeps may leave the k-th vector mixed with a level that is closer to it than this."""


@dataclass
class Search:
    """A problem, the Ritz subspace of its best vectors so far, and the attempts that led there."""

    problem: Variational
    k: int
    effort: int
    """This is the user's `search`. It scales the widths and the numbers of attempts."""
    settings: Settings
    """These are the settings of the run's own sweeps."""
    noise: Noise
    attempts: list[Attempt] = field(default_factory=list)
    subspace: State = None  # type: ignore[assignment]
    """It is None only until the first trial state."""
    resolution: Resolution | None = None
    """It is None in the initialization. The remaining fields serve only the verification."""
    dropped: Sequence[State] = ()
    """These are close guard vectors that the sweeps no longer carry. Each set begins with the k-th
    vector of its time."""
    rivals: Sequence[State] = ()
    """These guard vectors were set aside, and have yet to be refined."""
    has_free_charge: Callable[[], bool] = bool
    """This says whether the operator seems to conserve a number that the vectors may choose."""
    losers: list[State] = field(default_factory=list)
    """These are vectors that were refined, and did not join the subspace."""
    ties: list[State] = field(default_factory=list)
    """These are vectors outside the subspace that were refined until they tied with the k-th."""
    saw_a_tie: bool = False
    """It is set once a vector outside the subspace has tied with the k-th value."""

    @property
    def objective(self) -> Objective:
        return self.problem.objective

    @property
    def block_size(self) -> int:
        """A trial state holds this many vectors: the k, and some guard vectors."""
        return min(self.k + self.effort * min(MOST_GUARDS, 1 + self.k // 2), self.problem.room)

    @property
    def largest_block(self) -> int:
        """A block holds at most this many vectors, with all its close guard vectors."""
        return self.k + max(self.k, MOST_GUARDS)

    @property
    def is_hamiltonian(self) -> bool:
        """It is True for the energies of a sum of local terms, whose Frobenius norm is no guide."""
        return self.objective.of_eigenvalues and self.problem.mpo.is_local_sum

    def choose_width(self, times: int = 1) -> int:
        """Return the bond for a trial state, or that many `times` as much."""
        mpo, scale = self.problem.mpo, max(1, self.effort)
        k = self.k + self.problem.deflation.count
        widest = max(NARROW_BOND, WIDEST_TRIAL * scale // max(mpo.row_dims + mpo.col_dims))
        return min(widest, times * scale * (EXTRA_WIDTH + min(2 * k, MANY_VECTORS + k // 2)))

    def choose_rough_truncation(self, max_bond: int) -> Truncation:
        """Return the truncation for a trial state. Small singular values need every digit."""
        coarse = (
            0.0 if self.problem.tuning.seeks_small_values else ROUGH_CUTOFF / max(1, self.effort)
        )
        return Truncation(max(self.settings.truncation.delta, coarse), max_bond, quick=True)

    def solve_within(
        self,
        isometries: Sequence[Isometries],
        mirrored: bool,
        count: int = 0,
        end: Objective | None = None,
    ) -> State:
        """Return the best vectors within any isometries, which in a sector are first sorted."""
        problem, count = self.problem.toward(end), min(count or self.block_size, self.problem.room)
        adopted = [x.adopt(left) for x, left in zip(problem.swept_spaces(mirrored), isometries)]
        state = solve_within(problem, adopted, mirrored, count, self.noise)
        if adopted[V_SIDE] is isometries[V_SIDE]:
            return state
        return self.narrow(state, self.choose_width(2), end)  # Sorting has multiplied the bonds.

    def narrow(
        self, state: State, bond: int, end: Objective | None = None, always: bool = False
    ) -> State:
        """Return the vectors of a wide state within isometries of about this bond."""
        if state.max_bond <= SLACK * bond and not always:
            return state
        problem, rule = self.problem.toward(end), self.choose_rough_truncation(bond)
        isometries = [compress(mps, rule).left for mps in state.vectors]
        return solve_within(problem, isometries, state.mirrored, state.k, self.noise)

    def score(self, state: State) -> np.ndarray:
        """Score a state's values in the units of the Ritz values. A higher score is better."""
        return self.objective.score(state.values.at(self.subspace.values.exponent))

    def read_changes(self, report: Report, state: State) -> tuple[np.ndarray, np.ndarray]:
        """Return the moves and the losses of a state's values, in those same units."""
        return report.read_changes(state.values._replace(exponent=self.subspace.values.exponent))

    # The rest is valid only in the verification, while the subspace is the converged one.

    @property
    def margin(self) -> float:
        assert self.resolution
        return self.resolution.margin

    @property
    def mixing_gap(self) -> float:
        assert self.resolution
        return self.resolution.mixing_gap

    @cached_property
    def coarse_subspace(self) -> State:
        """This is the subspace at a small bond and without charges. It serves for overlaps."""
        subspace = self.subspace
        rule = Truncation(ROUGH_CUTOFF, self.choose_width(2) + subspace.k, quick=True)
        if subspace.max_bond <= rule.max_bond:
            return State(tuple(mps.to_dense() for mps in subspace.vectors), subspace.values)
        turned = (shift_to_end(mps.mirror(), rule).to_dense() for mps in subspace.vectors)
        return State(tuple(x.with_rows(la.normalize_rows(x.rows)) for x in turned), subspace.values)

    @cached_property
    def is_nearly_unentangled(self) -> bool:
        """It is True if the best vector is so across some cut in the bulk."""
        bonds = contract_densities(self.coarse_subspace.V.first(1))[1]
        edge = len(bonds) // EDGE
        bulk = bonds[edge + 1 : len(bonds) - edge]
        return any(la.norm(x) ** 2 > NEARLY_UNENTANGLED for x in bulk)

    @cached_property
    def close_guards(self) -> list[State]:
        """These dropped guard vectors were close to a k-th vector that is still in the subspace."""
        return [x.select(np.arange(1, x.k)) for x in self._still_dropped]

    @cached_property
    def tied_guards(self) -> list[State]:
        """These dropped guard vectors tied with a k-th vector that is still in the subspace."""
        gaps = (abs(scores - scores[0]) for scores in map(self.score, self._still_dropped))
        numbers = (np.flatnonzero(gap <= self.margin)[1:] for gap in gaps)
        return [x.select(tied) for x, tied in zip(self._still_dropped, numbers) if len(tied)]

    @cached_property
    def _still_dropped(self) -> list[State]:
        return [x for x in self.dropped if weigh_in_span(x.first(1), self.coarse_subspace)[0] > 0.5]

    @property
    def known_count(self) -> int:
        """A block must hold this many vectors before it has room for one that is not known."""
        return min(self.subspace.k + sum(x.k for x in self.close_guards), self.largest_block)


def compute_overlaps(ours: State, theirs: State) -> np.ndarray:
    """Return the overlaps of two states' right vectors, as an array (ours, theirs)."""
    return la.to_host(contract_overlaps(ours.V, theirs.V))


def weigh_in_span(ours: State, theirs: State) -> np.ndarray:
    """Return for each of our vectors its weight in the span of theirs."""
    return (abs(compute_overlaps(ours, theirs)) ** 2).sum(1)
