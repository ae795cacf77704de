"""Where an operator's Frobenius weight lies, in a sector or in the whole space.

Sweeps feel nothing where the operator vanishes. So values of zero are no evidence, and only the
weight can show that something is left, and where.
"""

import math
from typing import NamedTuple

import numpy as np

from ..networks import MPO, MPS, Sector, absorb
from ..tensors import Scaled, memory, split_exponent
from ..tensors import linalg as la


class Rest(NamedTuple):
    """The sites right of a cut, as the Gram matrix of the channels for each charge on its left.

    The last is zero, for any charge from which the sector is out of reach.
    """

    grams: np.ndarray
    exponent: int


def contract_rests(mpo: MPO, sector: Sector) -> list[Rest] | None:
    """Return the `Rest` for the cut after each site, or None if there is no memory for them."""
    size = sum(len(x.hashes) * core.shape[3] ** 2 for x, core in zip(sector.crossings, mpo.cores))
    if not memory.fits(64 * size):
        return None
    found = [Rest(np.array([[[1.0]], [[0.0]]]), 0)]
    for core, (_, steps) in zip(map(la.to_double, mpo.cores[:0:-1]), sector.crossings[:0:-1]):
        grams = sum(
            step @ found[0].grams[following] @ la.dag(step)
            for j, following in enumerate(steps.T)
            for step in core[:, :, j].swapaxes(0, 1)
        )
        grams, shift = split_exponent(np.pad(grams, [(0, 1), (0, 0), (0, 0)]))
        found.insert(0, Rest(grams, found[0].exponent + shift))
    return found


def measure_weight_outside(mpo: MPO, V: MPS, sector: Sector) -> Scaled | None:
    """Return the Frobenius norm of A on all that is orthogonal to V, whose block is last.

    Each site gives what its isometry leaves out. No squares are subtracted, so it has every digit.
    It is None if there is no memory to tell.
    """
    sector = sector.orient(V.mirrored)
    canonical, V = mpo.orient(V.mirrored).canonical, V.to_dense().map(la.to_double)
    if (grams := contract_rests(canonical, sector)) is None:
        return None
    cores = [la.to_double(core) for core in canonical.cores]
    bases = [x.reshape(-1, x.shape[2]) for x in V.left] + [la.orthonormalize(V.rows.T)]
    env, exponent, charges, logs = np.ones((1, 1, 1)), 0, np.zeros(1, int), []
    for core, basis, crossing, rest in zip(cores, bases, sector.crossings, grams):
        t = absorb(env, core).swapaxes(2, 3)
        t = t.reshape(*t.shape[:2], -1)
        inside, reached = t @ basis, crossing.cross(charges)
        outside = (t - inside @ la.dag(basis)).transpose(2, 0, 1)
        if square := abs(np.vdot(outside, outside @ rest.grams[reached])):
            logs.append(math.log2(square) + 2 * exponent + rest.exponent)
        env, shift = split_exponent(la.r_factor(inside.reshape(len(t), -1)))
        env, exponent = env.reshape(len(env), *inside.shape[1:]), exponent + shift
        charges = reached[abs(basis).argmax(0)]
    if not logs:
        return Scaled(np.zeros(1), 0)
    return Scaled.from_log2(np.logaddexp2.reduce(logs) / 2, canonical.exponent)
