"""Moving a charge a long way, which no sweep within a sector can do.

The vectors are swept together with the best of the neighbouring sectors. Their isometries then hold
the best place to add a charge, and the best to take one from, on either side of every cut.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ... import tensors as tn
from ...krylov import CHEAP_DENSE, Objective
from ...networks import compress
from ...sweep import BRIEF_SOLVE, Report, Settings, State, restart_from, sweep_until
from ..interface import ROUGH_TOL, Search

BOND = 16
"""This is for one vector and its neighbours. Where charges are localized, few states matter."""
HALF_SWEEPS = 8
"""It takes at most so many. One finds each place, and the next joins them."""


def move_charges(search: Search, state: State, end: Objective | None) -> State:
    """Return a state in the same sector, in which charges may have moved to better places."""
    V, total, noise = state.V, search.problem.sector or (), search.noise
    space = tn.space(tn.axes_of(V.block)[1:])
    parts = tn.split_sectors(tn.from_rows(noise(1, tn.dimension(space)), space))
    parts.sort(key=lambda x: abs(np.subtract(x.layout.totals, total)).sum())
    blocks = [V.block, *parts[1 : 1 + 2 * len(total)]]
    count, free = sum(map(len, blocks)), replace(search.problem.toward(end), sector=None)
    rule = search.choose_rough_truncation(BOND + 2 * count)
    V = compress(V._replace(block=tn.gather(blocks, [*range(count)])), rule)
    # Iterating would never feel a distant place, so it solves exactly where it can.
    solver = BRIEF_SOLVE._replace(tol=ROUGH_TOL * rule.delta, steps=3, dense=CHEAP_DENSE)

    def stop_at_rest(wide: State, reports: Sequence[Report]) -> Settings | None:
        if len(reports) > 1:
            moves, losses = search.read_changes(reports[-1], wide)
            if len(reports) == HALF_SWEEPS or (moves <= losses + search.mixing_gap).all():
                return None
        return Settings(rule, solver, overshoot=True)

    wide, _ = sweep_until(free, restart_from(free, [V], noise), stop_at_rest, noise)
    return search.solve_within(wide.isometries, wide.mirrored, state.k, end)
