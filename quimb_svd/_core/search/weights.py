"""Where an operator's Frobenius weight lies, in a sector or in the whole space.

Sweeps feel nothing where the operator vanishes. So values of zero are no evidence, and only the
weight can show that something is left, and where.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Scaled, memory, normalized
from ..arrays import linalg as la
from ..networks import MPO, BlockTT, Frames, Symmetry, absorb, basis_frames


class Rest(NamedTuple):
    """The sites right of a cut, as the Gram matrix of the channels for each charge on its left."""

    codes: np.ndarray
    grams: np.ndarray
    exponent: int

    def at(self, codes: np.ndarray) -> np.ndarray:
        """The Gram matrices, with zeros for a charge from which the sector is out of reach."""
        places = np.minimum(self.codes.searchsorted(codes), len(self.codes) - 1)
        return self.grams[places] * (self.codes[places] == codes)[:, None, None]


def _symmetry(mpo: MPO, sector: int | None) -> Symmetry:
    if sector is not None and mpo.charges:
        return mpo.charges.symmetry
    return Symmetry([np.zeros((d, 1), int) for d in mpo.col_dims], (0,))


def _fits(mpo: MPO, sector: int | None) -> bool:
    """Whether there is memory for the Gram matrices."""
    counts = _symmetry(mpo, sector).counts
    return (
        64 * sum(len(x) * len(core) ** 2 for x, core in zip(counts, mpo.cores)) < memory.available()
    )


def _rests(cores: list[np.ndarray], symmetry: Symmetry, total: int) -> list[Rest]:
    """For the cut after each site."""
    rests = [Rest(np.array([total]), np.ones((1, 1, 1)), 0)]
    for core, onsite, counts in zip(cores[:0:-1], symmetry.codes[:0:-1], symmetry.counts[-2::-1]):
        codes = np.sort([*counts])
        grams = sum(
            step @ rests[0].at(symmetry.plus(codes, code)) @ la.dag(step)
            for j, code in enumerate(onsite)
            for step in core[:, :, j].swapaxes(0, 1)
        )
        grams, shift = normalized(grams)
        rests.insert(0, Rest(codes, grams, rests[0].exponent + shift))
    return rests


def weight_beside(mpo: MPO, V: BlockTT, sector: int | None) -> Scaled | None:
    """The Frobenius norm of A on all that is orthogonal to V, whose block is last.

    Each site gives what its frame leaves out. No squares are subtracted, so it has every digit.
    It is None if there is no memory to tell.
    """
    if not _fits(mpo, sector):
        return None
    symmetry, canonical, V = _symmetry(mpo, sector), mpo.canonical, V.map(la.in_double)
    cores = [la.in_double(core) for core in canonical.cores]
    bases = [frame.reshape(-1, frame.shape[2]) for frame in V.left] + [la.orthonormal(V.rows.T)]
    env, exponent, codes, logs = np.ones((1, 1, 1)), 0, np.zeros(1, int), []
    for core, basis, onsite, rest in zip(
        cores, bases, symmetry.codes, _rests(cores, symmetry, sector or 0)
    ):
        t = absorb(env, core).swapaxes(2, 3)
        t = t.reshape(*t.shape[:2], -1)
        inside, reached = t @ basis, symmetry.plus(codes[:, None], onsite).ravel()
        outside = (t - inside @ la.dag(basis)).transpose(2, 0, 1)
        if square := abs(np.vdot(outside, outside @ rest.at(reached))):
            logs.append(math.log2(square) + 2 * exponent + rest.exponent)
        env, shift = normalized(la.triangular(inside.reshape(len(t), -1)))
        env, exponent = env.reshape(len(env), *inside.shape[1:]), exponent + shift
        codes = reached[abs(basis).argmax(0)]
    if not logs:
        return Scaled(np.zeros(1), 0)
    whole, fraction = divmod(np.logaddexp2.reduce(logs) / 2, 1)
    return Scaled(np.array([2**fraction]), canonical.exponent + int(whole))


def heavy_entries(mpo: MPO, sector: int, width: int, hermitian: bool) -> list[Frames] | None:
    """Frames around large entries in the sector, if it has any: for rows and columns, or both."""
    if not _fits(mpo, sector):
        return None
    symmetry, cores = _symmetry(mpo, sector), [la.in_double(x) for x in mpo.canonical.cores]
    paths, codes, digits = np.ones((1, 1)), np.zeros(1, int), np.zeros((1, 0, 2), int)
    for core, onsite, rest in zip(cores, symmetry.codes, _rests(cores, symmetry, sector)):
        a, d, _, b = core.shape
        parents, i, j = np.indices((len(paths), d, d)).reshape(3, -1)
        paths = (paths @ core.reshape(a, -1)).reshape(-1, b)
        codes = symmetry.plus(codes[parents], onsite[j])
        weights = np.einsum("pa,pab,pb->p", paths, rest.at(codes), paths.conj()).real
        kept = np.argsort(-weights, kind="stable")[: min(width, (weights > 0).sum())]
        if not len(kept):
            return None
        paths, codes = normalized(paths[kept])[0], codes[kept]
        digits = np.concatenate([digits[parents], np.transpose([i, j])[:, None]], 1)[kept]
    sides = [digits[..., 0], digits[..., 1]]
    sides = [np.vstack(sides)] if hermitian else sides
    return [basis_frames(x, mpo.col_dims[:-1], mpo.cores[0])[0] for x in sides]
