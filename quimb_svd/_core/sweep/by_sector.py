"""Solving a local problem one sector at a time."""

import math
from collections.abc import Callable

import numpy as np

from .. import tensors as tn
from ..krylov import Solved, SolverReport, best_first
from ..networks import EffectiveOperator, check_room
from ..tensors import Array, Tensor

Solve = Callable[[EffectiveOperator, Array], Solved]
"""From a sector's operator and its guess to a solution."""


def solve_by_sector(
    solve: Solve, op: EffectiveOperator, guess: Tensor, which: str, two_sided: bool
) -> Solved:
    """The same for blocks in place of rows.

    Each vector stays in its sector. Where a guess mixes several, as noise does, those compete.
    """
    k, parts = len(guess), []
    for vectors in tn.split_sectors(guess):
        local = op.on(vectors)
        if room := min(local.shape) if two_sided else local.shape[1]:
            values, V, U, info = solve(local, tn.to_rows(vectors)[:room])
            blocks = tn.from_rows(V, local.spaces[1]), tn.from_rows(U, local.spaces[0])
            parts.append(Solved(values, *blocks, info))
    check_room(sum(len(part.values) for part in parts), k)
    if len(parts) == 1:
        return parts[0]

    spectra, Vs, Us, infos = zip(*parts)
    order = best_first(np.concatenate(spectra), which, k)
    before, after, rates, gains, drops = zip(*infos)
    rate = max((x for x in rates if x is not None), default=None)
    values, *changes = (np.concatenate(x)[order] for x in (spectra, gains, drops))
    info = SolverReport(math.hypot(*before), math.hypot(*after), rate, *changes)
    return Solved(values, tn.gather(Vs, order), tn.gather(Us, order), info)
