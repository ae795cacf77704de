"""What every source of candidates takes and gives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from ..krylov import merit
from ..networks import Isometries, compress, densities, overlaps, shift_to_end
from ..sweep import Hermitian, Problem, Settings, State
from ..tensors import Noise, Truncation
from ..tensors import linalg as la

MOST_GUARDS = 6
"""Vectors beyond k. More of them catch values that overtake late, and widen every bond."""
WIDTH = 12
"""A beam is this much wider than 2k, or than 15 + k/2. Its cost grows with the cube."""
WIDEST = 512
"""The most that a beam's width times the site size may be."""
ROUGH = 1e-3
"""The cutoff for starts. A finer one ranks close values better, on larger bonds."""
NEARLY_UNENTANGLED = 0.75
"""The purity of a cut across which sweeps may carry nothing. Gapless chains stay below 0.65."""

Kind = Literal["guided", "random", "ranking", "exhaustive", "derived"]
"""Guided candidates share the bias of a greedy choice, and random ones that of a wide basin. A
ranking compares very many states by their true values, and an exhaustive one compares all. One
that is derived from the pool has no vote."""


class TrialState(NamedTuple):
    """Vectors that a source proposes."""

    state: State
    kind: Kind = "guided"
    end: str | None = None
    """The end of a Hermitian spectrum that they seek, where both ends count."""
    raw: bool = False
    """Whether their values can be judged without a sweep."""


class Attempt(NamedTuple):
    """What came of one turn of a source: a state for each of its starts."""

    source: str
    turn: int
    kind: Kind
    states: tuple[State, ...]
    ends: tuple[str | None, ...] = ()
    followed: bool = True
    """Whether it met a converged pool, so that each of its vectors has had its chance."""
    won: bool = False
    """Whether it improved that pool."""
    thorough: bool = False
    """Whether it left out no level near the k-th."""


@dataclass
class Search:
    """A problem, the pool of its best vectors so far, and the record of where they came from."""

    problem: Problem
    k: int
    effort: int
    settings: Settings
    """Those of the sweeps that converge the pool."""
    noise: Noise
    record: list[Attempt] = field(default_factory=list)
    subspace: State = None  # type: ignore[assignment]
    """None only until the first start."""
    dropped: Sequence[State] = ()
    """Close spares that the sweeps no longer carry, each set after the k-th vector of its time."""
    converged: bool = False
    """Whether the sweeps have converged the pool."""
    margin: float = 0.0
    """Values that differ by less are tied. It is in the units of the pool's values."""
    close: float = 0.0
    """Sweeps may leave the k-th vector mixed with a level that is closer than this."""
    has_free_charge: Callable[[], bool] = bool
    """Whether the operator seems to conserve a number that the vectors may choose."""

    def __post_init__(self) -> None:
        spares = self.effort * min(MOST_GUARDS, 1 + self.k // 2)
        self.count = min(self.k + spares, self.problem.room)
        self.most = self.k + max(self.k, MOST_GUARDS)
        """Vectors in a block, with all its close spares."""
        self.losers: list[State] = []
        """Vectors that were followed, and are not in the pool."""
        self.saw_a_tie = False
        """Whether a vector outside the pool has come within the `margin` of the k-th value."""

    def width(self, times: int = 1) -> int:
        mpo, scale, k = self.problem.mpo, max(1, self.effort), self.k + self.problem.taken
        widest = max(8, WIDEST * scale // max(mpo.row_dims + mpo.col_dims))
        return min(widest, times * scale * (WIDTH + min(2 * k, 15 + k // 2)))

    def rough(self, cap: int) -> Truncation:
        """Small singular values need every digit."""
        coarse = 0.0 if self.problem.which == "SM" else ROUGH / max(1, self.effort)
        return Truncation(max(self.settings.truncation.delta, coarse), cap, quick=True)

    def seeking(self, end: str | None) -> Problem:
        return replace(self.problem, which=end) if end else self.problem

    def within(
        self, isometries: Sequence[Isometries], mirror: bool, count: int = 0, end: str | None = None
    ) -> State:
        """The best vectors within any isometries. In a sector, those are sorted by charge first."""
        given, count = isometries, min(count or self.count, self.problem.room)
        isometries = [x.adopt(left) for x, left in zip(self.problem.sectors(mirror), given)]
        state = State.within(self.seeking(end), isometries, mirror, count, self.noise)
        return state if isometries[-1] is given[-1] else self.narrowed(state, self.width(2), end)

    def narrowed(self, state: State, cap: int, end: str | None = None) -> State:
        """The vectors of a wide state, in isometries that are cheap to sweep."""
        if state.max_bond <= 1.25 * cap:
            return state
        isometries = [compress(mps, self.rough(cap)).left for mps in state.vectors]
        return State.within(self.seeking(end), isometries, state.mirrored, state.k, self.noise)

    def scores(self, state: State) -> np.ndarray:
        """Higher for better, in the units of the pool's values."""
        return merit(state.values.at(self.subspace.values.exponent), self.problem.which)

    @property
    def is_hermitian(self) -> bool:
        return isinstance(self.problem, Hermitian)

    @property
    def is_hamiltonian(self) -> bool:
        """Whether it is a sum of local terms, whose Frobenius weight points nowhere."""
        return self.is_hermitian and bool(self.problem.mpo.ends)

    @property
    def is_interior(self) -> bool:
        """Whether it seeks levels inside a many-body spectrum, where each is a local optimum."""
        return self.problem.which == "SM" and bool(self.problem.mpo.ends)

    # The rest is for a converged pool.

    @cached_property
    def sketch(self) -> State:
        """The pool at a small bond and without charges, for overlaps."""
        rule, pool = Truncation(ROUGH, self.width(2) + self.subspace.k, quick=True), self.subspace
        if pool.max_bond <= rule.max_bond:
            return State(tuple(mps.dense() for mps in pool.vectors), pool.values, pool.mirrored, ())
        turned = (shift_to_end(mps.mirror(), rule).dense() for mps in pool.vectors)
        vectors = tuple(mps.with_rows(la.normalize_rows(mps.rows)) for mps in turned)
        return State(vectors, pool.values, not pool.mirrored, ())

    @cached_property
    def is_nearly_unentangled(self) -> bool:
        """Whether some cut in the bulk is nearly unentangled."""
        bonds = densities(self.sketch.vectors[-1].first(1))[1]
        edge = len(bonds) // 5
        return any(
            la.norm(x) ** 2 > NEARLY_UNENTANGLED for x in bonds[edge + 1 : len(bonds) - edge]
        )

    @cached_property
    def near(self) -> list[State]:
        """The spares that were close to a k-th vector which is still in the pool."""
        return [x.chosen(np.arange(1, x.k)) for x in self._still_dropped]

    @cached_property
    def ties(self) -> list[State]:
        """Those of them that tied with it."""
        gaps = (abs(scores - scores[0]) for scores in map(self.scores, self._still_dropped))
        numbers = (np.flatnonzero(gap <= self.margin)[1:] for gap in gaps)
        return [x.chosen(tied) for x, tied in zip(self._still_dropped, numbers) if len(tied)]

    @cached_property
    def _still_dropped(self) -> list[State]:
        return [x for x in self.dropped if weigh_in_span(x.first(1), self.sketch)[0] > 0.5]

    @property
    def known(self) -> int:
        """How many vectors a block must hold before it has room for a new one."""
        return min(self.subspace.k + sum(x.k for x in self.near), self.most)


Start = Callable[[Search, int], list[TrialState]]
"""From a search and the number of its turn to some starts. It has none where it is of no use."""


def compute_overlaps(ours: State, theirs: State) -> np.ndarray:
    """The overlaps of our right vectors, as rows, with theirs."""
    V = ours.vectors[-1].orient(ours.mirrored != theirs.mirrored)
    return la.to_host(overlaps(V, theirs.vectors[-1]))


def weigh_in_span(ours: State, theirs: State) -> np.ndarray:
    """For each of our vectors, its weight in the span of theirs."""
    return (abs(compute_overlaps(ours, theirs)) ** 2).sum(1)
