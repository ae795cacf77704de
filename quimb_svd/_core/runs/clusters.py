"""Narrow sweeps, for values that cluster as at the ends of a differential operator's spectrum.

There iterating gains little and fills the bonds with noise. So the bonds are kept narrow enough to
solve every local problem exactly, until that stops paying.
"""

import math

from ..sweeps import LARGEST_DENSE, AdaptiveUpdate, Factored, Hermitian, Report, State
from .request import Request
from .starts import within_cap

WORK = 5e10
"""What a narrow sweep may cost: the number of sites times the cube of the local size."""
STUCK = 0.4
"""The part of a local residual that iterating leaves, from which sweeps turn narrow. Gapless spin
chains reach about 0.25."""


def next_bond(request: Request, bond: int | None, rate: float, slow: bool) -> int | None:
    """The working cap for the next half sweep: None before the narrow sweeps, and 0 after them.

    `slow` says that the last half sweep is not known to have gained much.
    """
    if request.mpo.ends and isinstance(request.problem, Hermitian):
        return None  # its preconditioner does better
    site = max(request.mpo.row_dims + request.mpo.col_dims) ** request.sites
    size = min(LARGEST_DENSE, (WORK / len(request.mpo)) ** (1 / 3))
    if isinstance(request.problem, Factored):  # taller than wide, by the operator's bond squared
        size = min(size, 5000 / request.mpo.max_bond)
    widest = math.isqrt(int(size) // site)
    if bond is None:
        first = min(max(8, 2 * request.k + 4), widest)
        # The solver for the smallest values is preconditioned.
        stuck = rate > (STUCK - 0.1 if request.problem.which == "SM" else STUCK)
        return first if stuck and slow and first > request.k + 3 else None
    if bond and slow:  # also below the cap, where the cutoff can hold a crawling sweep back
        return min(bond * 4 // 3 + 1, widest) if bond < widest else 0
    return bond


def narrow_sweep(
    request: Request, old: State, update: AdaptiveUpdate, bond: int
) -> tuple[State, Report] | None:
    """A half sweep at a narrow bond, or None if that loses ground."""
    usual, k = update.settings, request.k
    rule = usual.truncation._replace(cap=min(usual.truncation.cap, bond))
    update.settings = usual._replace(
        truncation=rule, effort=usual.effort._replace(dense=LARGEST_DENSE)
    )
    state, report = update.sweep(within_cap(request, old, rule, max(k, rule.cap // 2)))
    update.settings = usual
    before, after, norm = request.problem.merits(
        old.values, report.peak.values, request.norm or old.values
    )
    return None if (before[:k] - after[:k]).max() > 1e-4 * abs(norm).max() else (state, report)
