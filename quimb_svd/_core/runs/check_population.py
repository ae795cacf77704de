"""The check by populations of basis states, for localized vectors."""

import numpy as np

from .. import tensors as tn
from ..networks import MPO, MPS, Braket, Environments, overlaps
from ..search import Members, population
from ..sweeps import Hermitian
from ..tensors import linalg as la
from .check_restarts import restarted
from .inquiry import CONFIRMED, Case, Finding

WIDTHS, PAIRINGS = (64, 256, 1024, 4096, 16384), 2e9
"""Ever wider populations, while their cost is within this: some ten seconds."""


def populations(case: Case) -> Finding:
    """Wider ones in turn, until one reproduces our vectors or finds better."""
    mpo, k, which = case.problem.mpo, case.request.k, case.problem.which
    if case.problem.sector or not population.window_cut(mpo):
        return None
    diagonal, hermitian = population.is_diagonal(mpo), isinstance(case.problem, Hermitian)
    banded, full = not diagonal and population.is_banded(mpo), population.full_width(mpo)
    # To any other operator, such as a quantum chain, basis states are only a rough guide.
    budget = PAIRINGS * case.request.search * (1 if diagonal else 1 / 3 if banded else 0)
    widths = [x for x in WIDTHS if x == WIDTHS[0] or population.cost(mpo, x) <= budget]
    if k > 5 and widths[1:]:  # the narrowest would not find so many
        del widths[0]
    if full < 2**17 and population.cost(mpo, full) <= budget:
        widths = [x for x in widths[:1] if x < full] + [full] * (2 if banded else 1)

    for width in widths[case.inquiry.populations :]:
        case.note(populations=case.inquiry.populations + 1)
        groups = [
            population.evolved(mpo, which, hermitian, width, 2 * k + 6, moved, case.noise.seed())
            for moved in sorted({False, banded})
        ]
        # The least entries follow no pattern, so there only an exhaustive search tells.
        faithful = (diagonal or banded) and (which != "SM" or width >= full)
        finding = _compared(case, groups, faithful, exhaustive=diagonal and width >= full)
        if finding is CONFIRMED and banded and case.exact:
            # Beside an exact state a term of low rank may hide, which no basis state feels.
            return restarted(case).rival or CONFIRMED
        if finding:
            return finding
    return None


def _compared(case: Case, groups: list[Members], faithful: bool, exhaustive: bool) -> Finding:
    """Compare the populations' best with ours. Windows cut a little off each value."""
    dims, V = case.problem.mpo.col_dims, case.state.upright[-1]
    vectors = [case.native(x.as_mps(dims, np.arange(len(x.digits)))) for x in groups]
    shared = np.hstack([abs(la.host(overlaps(V, mps))) ** 2 for mps in vectors])
    ours = case.scores(case.state.values)
    theirs = np.concatenate([case.scores(x.values) for x in groups])
    apart = abs(ours[:, None] - theirs)
    misses = np.where(shared > 0.5, apart, np.inf).min(1)
    misses[(apart <= case.margin).any(1)] = 0  # a tie will do

    known = shared.sum(0) > 0.5
    for rows in case.problem.excluded:
        known |= np.concatenate([_weights(rows, mps) for mps in vectors]) > 0.5
    reach = 3 * misses[np.isfinite(misses)].max(initial=0)
    contending = ~known & (theirs + reach > ours[-1] + case.margin)
    parts = np.split(contending, np.cumsum([len(x.digits) for x in groups])[:-1])
    # The ranking means something only if it reproduces ours, and goes on to clear losers.
    reproduced = np.isfinite(misses).all() and not any(part[-1] for part in parts)
    agreed = bool(faithful and (reproduced or exhaustive))
    if not contending.any():
        return CONFIRMED if agreed else None
    case.note(pending=agreed, exhaustive=exhaustive)
    chosen = (np.flatnonzero(part)[: case.request.k + 4] for part in parts)
    return case.pooled(*(x.as_mps(dims, rows) for x, rows in zip(groups, chosen) if len(rows)))


def _weights(rows: MPO, mps: MPS) -> np.ndarray:
    """Of each vector of an MPS, whose block is last, in the span of the rows."""
    op = Environments.of(Braket(rows, None, 0), [mps.left]).effective()
    return (la.row_norms(tn.to_rows(op.apply(mps.block))) * 2.0**op.exponent) ** 2
