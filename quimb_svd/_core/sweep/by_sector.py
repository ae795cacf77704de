"""Solving a local problem in one symmetry sector at a time."""

import math
from collections.abc import Callable

import numpy as np

from .. import tensors as tn
from ..krylov import Objective, Solved, SolverReport
from ..networks import EffectiveOperator, check_room
from ..tensors import Array, Tensor


def solve_by_sector(
    solve: Callable[[EffectiveOperator, Array], Solved],
    op: EffectiveOperator,
    guess: Tensor,
    objective: Objective,
    two_sided: bool,
) -> Solved:
    """Call `solve` on each sector of the block `guess`, and return the best vectors as blocks.

    Each vector stays in its sector. Where a guess mixes several, as noise does, those compete. A
    `two_sided` problem needs room for its vectors among the rows of `op` too.
    """
    k, parts = len(guess), []
    for vectors in tn.split_sectors(guess):
        local = op.on(vectors)
        if room := min(local.shape) if two_sided else local.shape[1]:
            values, V, U, report = solve(local, tn.to_rows(vectors)[:room])
            blocks = tn.from_rows(V, local.spaces[1]), tn.from_rows(U, local.spaces[0])
            parts.append(Solved(values, *blocks, report))
    check_room(sum(len(part.values) for part in parts), k)
    if len(parts) == 1:
        return parts[0]

    spectra, Vs, Us, reports = zip(*parts)
    order = objective.rank(np.concatenate(spectra), k)
    before, after, rates, gains, drops = zip(*reports)
    rate = max((x for x in rates if x is not None), default=None)
    values, *changes = (np.concatenate(x)[order] for x in (spectra, gains, drops))
    report = SolverReport(math.hypot(*before), math.hypot(*after), rate, *changes)
    return Solved(values, tn.gather(Vs, order), tn.gather(Us, order), report)
