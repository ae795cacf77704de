"""Moving a charge a long way, which no sweep within a sector can.

Vectors are swept together with the best of the neighbouring sectors. Their isometries then hold the
best place to add a charge, and the best to take one from, on either side of every cut.
"""

from dataclasses import replace

import numpy as np

from ... import tensors as tn
from ...krylov import SolverOptions
from ...networks import compress
from ...sweep import AdaptivePolicy, Settings, State
from ..interface import Search

BOND = 16
"""For one vector and its neighbours. Where charges are pinned, few states matter on a cut."""
DENSE = 400
"""The local size up to which it solves exactly. Iterating would never feel a distant place."""
HALF_SWEEPS = 8
"""At most. One finds each place, and the next joins them."""


def with_charges_moved(search: Search, state: State, end: str | None) -> State:
    (V,), total, noise = state.vectors, search.problem.sector or (), search.noise
    space = tn.space(tn.axes_of(V.block)[1:])
    parts = tn.split_sectors(tn.from_rows(noise(1, tn.dimension(space)), space))
    parts.sort(key=lambda x: abs(np.subtract(x.layout.totals, total)).sum())
    blocks = [V.block, *parts[1 : 1 + 2 * len(total)]]
    count, free = sum(map(len, blocks)), replace(search.seeking(end), sector=None)
    rule = search.rough(BOND + 2 * count)
    V = compress(V._replace(block=tn.gather(blocks, [*range(count)])), rule)
    wide = State.within(free, [V.left], state.mirrored, count, noise, [V])
    settings = Settings(1, rule, SolverOptions(0.3 * rule.delta, 0.1, 3, DENSE), 4, overshoot=True)
    for sweep in range(HALF_SWEEPS):
        wide, report = AdaptivePolicy(free, settings, noise).sweep(wide)
        moves, losses = report.change.at(search.subspace.values.exponent, count)
        if sweep and (moves <= losses + search.close).all():
            break
    return search.within(wide.isometries, wide.mirrored, state.k, end)
