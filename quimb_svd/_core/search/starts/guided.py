"""Candidates from beams. Each turn of one comes from another end of the chain, or is wider."""

import itertools
from collections.abc import Iterator

import numpy as np

from ...prepare import roomy_width
from ...subspaces import projection
from ...tensors import Array, to_common_units
from ..interface import ROUGH, Search, TrialState
from .neighbours import with_charges_moved

PILOT, BETTER = 8, 100
"""A beam by weight begins at the far end if it loses so many times less on the sites there."""
FAR_END = 0.7
"""The end of a spectrum that is smaller than this fraction of the other is left alone."""
ALL_CHARGES = 64
"""The most charges that a later beam by energy keeps on a cut. The first keeps a few."""


def by_weight(search: Search, turn: int) -> list[TrialState]:
    """By the Frobenius weight of rows and columns, which finds a spectrum that decays."""
    problem = search.problem
    width = search.width(1 + turn // (3 if problem.which == "LM" else 2))
    if search.is_hamiltonian or (turn and problem.which in ("SA", "LA")):
        return []
    mirror = bool(turn % 2) != bool(turn and search.record[0].states[0].mirrored)
    if problem.which == "SM":
        left = projection.keep_lightest(problem.mpo.orient(mirror), search.count, width)
        return [TrialState(search.within([left], mirror))]

    def steps(mirror: bool) -> Iterator[tuple[Array, Array, float]]:
        mpo, delta = problem.mpo.orient(mirror), search.settings.truncation.delta
        return projection.keep_heaviest(mpo, search.count, width, delta, False, search.is_hermitian)

    def pilot(mirror: bool) -> tuple[float, Iterator[tuple[Array, Array, float]]]:
        first = [*itertools.islice(rest := steps(mirror), PILOT)]
        return sum(lost for *_, lost in first), itertools.chain(first, rest)

    lost, chosen = pilot(mirror)
    if (
        not turn
        and lost > projection.resolution(problem.mpo)
        and BETTER * (far := pilot(True))[0] < lost
    ):
        mirror, chosen = True, far[1]
    return [
        TrialState(search.within(problem.sides(*projection.collect(chosen)), mirror), raw=not turn)
    ]


def by_channel(search: Search, turn: int) -> list[TrialState]:
    """With an equal share for each channel, which finds terms of low rank."""
    problem = search.problem
    if problem.mpo.reach or not search.effort:  # short terms have full rank
        return []
    mirror = bool(search.subspace and search.subspace.mirrored) != bool(turn % 2)
    width = roomy_width(problem.mpo) + search.k if turn else search.width() // 2
    steps = projection.keep_heaviest(
        problem.mpo.orient(mirror), 1, width, ROUGH, True, search.is_hermitian
    )
    return [TrialState(search.within(problem.sides(*projection.collect(steps)), mirror), raw=True)]


def by_energy(search: Search, turn: int) -> list[TrialState]:
    """By the energy on one side of each cut, which finds the ends of a Hermitian spectrum."""
    problem, mirror = search.problem, bool(turn % 2)
    if not search.is_hermitian:
        return []
    mpo, (sector,), starts = problem.mpo.orient(mirror), problem.sectors(mirror), []
    width, labels = (search.width(2), ALL_CHARGES) if turn else (search.width(), 0)
    for end in ends(search):
        left = projection.keep_extremal(
            mpo, search.count, width, end or problem.which, sector, labels
        )
        state = search.within([left], mirror, end=end)
        if turn and problem.sector and search.converged and search.is_nearly_unentangled:
            state = with_charges_moved(search, state, end)
        starts.append(TrialState(state, end=end))
    if turn or len(starts) == 1:
        return starts
    sizes = [abs(x) for x in to_common_units(*(start.state.values for start in starts))]
    if search.k == 1 and np.allclose(sizes[0], sizes[1], rtol=1e-11, atol=0):
        return starts[:1]  # only a symmetry makes two beams agree so well: either end will do
    least = FAR_END * max(x.min() for x in sizes) * (search.effort < 2)
    return [start for start, size in zip(starts, sizes) if size.max() >= least]


def ends(search: Search) -> list[str | None]:
    """Where both ends of a spectrum count, those that the first beam by energy did not rule out."""
    if not (search.is_hermitian and search.problem.which == "LM"):
        return [None]
    seen = next((x.ends for x in search.record if any(x.ends)), ("SA", "LA"))
    held = (
        ["SA" if x < 0 else "LA" for x in search.subspace.values.mantissas]
        if search.subspace
        else []
    )
    return [*dict.fromkeys([*held[: search.k], *seen])]
