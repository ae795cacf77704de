"""Exact rescaling of an operator's channels."""

import math
from itertools import pairwise

import numpy as np

from ..arrays import linalg as la
from .mpo import MPO

WEAK = 4
"""Bits below the largest term from which a channel needs a bound on its spectral norm."""
MOST_DECAY = 4
"""Bits by which a channel may count as smaller than its largest part. It may be mere rounding."""


def balanced(cores: list[np.ndarray]) -> tuple[list[np.ndarray], int]:
    """Drop dead channels and scale the others by powers of two, which changes no digit.

    Afterwards each channel's operator on the sites to its right has a spectral norm of about
    one, so that no gauge, however wild, makes an environment overflow.
    """
    sizes = [_log_block_norms(core) for core in cores]
    reached = [np.ones(1, bool)]
    for size in sizes:
        reached.append(np.isfinite(size[reached[-1]]).any(0))
    if not reached[-1].any():
        return [np.zeros((1, *core.shape[1:3], 1), core.dtype) for core in cores], 0

    scaled = []
    weights, kept = np.zeros(1), np.ones(1, bool)
    for core, size, from_left in zip(cores[::-1], sizes[::-1], reached[-2::-1]):
        totals = np.logaddexp2.reduce(2 * (size[:, kept] + weights), axis=1) / 2
        live = from_left & np.isfinite(totals)
        shifts = np.rint(weights)[None, :] - np.rint(totals[live])[:, None]
        scaled.append(_ldexp(core[live][..., kept], shifts.astype(np.intc)[:, None, None, :]))
        weights, kept = totals[live], live
    return scaled[::-1], int(np.rint(weights[0]))


def levelled(mpo: MPO) -> tuple[list[np.ndarray], int]:
    """Cores in double precision in which a channel is weak only if it surely matters little.

    `balanced` only estimates spectral norms, and on a long chain it can be off exponentially.
    Here each channel's operator on the right is scaled by a true bound on its spectral norm,
    unless less will keep its operator on the left from being weak.
    """
    cores = [la.in_double(core) for core in mpo.cores]
    if mpo.ends:  # it was made from levelled cores
        return cores, mpo.exponent
    lefts, rights = _log_rms(cores), _log_rms(flipped(cores))[::-1]
    largest = max((left + right).max() for left, right in zip(lefts, rights))
    bound, half_bits, powers = np.zeros(1), 0.0, [np.zeros(1, np.intc)]
    for core, left, right in zip(cores[::-1], lefts[-2::-1], rights[-2::-1]):
        half_bits += math.log2(min(core.shape[1:3])) / 2
        by_paths = np.logaddexp2.reduce(_log_block_bounds(core) + bound, axis=1)
        bound = np.minimum(by_paths, right + half_bits)
        power = np.maximum(right, np.minimum(bound, largest - left - WEAK))
        powers.insert(0, np.rint(power).astype(np.intc))
    scaled = [_ldexp(x, b - a[:, None, None, None]) for x, (a, b) in zip(cores, pairwise(powers))]
    return scaled, mpo.exponent + int(powers[0][0])


def flipped(cores: list[np.ndarray]) -> list[np.ndarray]:
    return [core.transpose(3, 1, 2, 0) for core in cores[::-1]]


def _log_rms(cores: list[np.ndarray]) -> list[np.ndarray]:
    """For every cut, log2 of the rms singular value of each channel's operator on the left.

    Each channel has a scale of its own, since one of low rank would underflow beside the identity.
    """
    gram, logs = np.ones((1, 1)), [np.zeros(1)]
    for core in cores:
        a, i, j, b = core.shape
        tops = (np.log2(abs(core).max((1, 2)) + 1e-300) + logs[-1][:, None]).max(0)
        unit = core * np.exp2(np.minimum(logs[-1][:, None] - tops, 1000))[:, None, None]
        gram = la.dag(unit.reshape(-1, b)) @ (gram @ unit.reshape(a, -1)).reshape(-1, b) / min(i, j)
        sizes = np.maximum(abs(gram.diagonal()) ** 0.5, 2.0**-MOST_DECAY / min(i, j) ** 0.5)
        gram = gram / np.outer(sizes, sizes)
        logs.append(tops + np.log2(sizes))
    return logs


def _log_block_bounds(core: np.ndarray) -> np.ndarray:
    """log2 of a bound on each block's spectral norm: exact for one entry in each row and column."""
    sizes = abs(core)
    return (np.log2(sizes.sum(1).max(1) + 1e-300) + np.log2(sizes.sum(2).max(1) + 1e-300)) / 2


def _log_block_norms(core: np.ndarray) -> np.ndarray:
    """log2 of about each block's spectral norm: exact if its nonzero singular values are equal."""
    if core.shape[1] > core.shape[2]:
        core = core.swapaxes(1, 2)
    blocks = np.ascontiguousarray(core.transpose(1, 2, 0, 3))
    exponents = np.frexp(abs(blocks).max((0, 1)))[1]
    unit = _ldexp(blocks, -exponents)
    second = la.squares(unit).sum((0, 1))
    grams = np.einsum("ijab,kjab->ikab", unit, unit.conj())
    squares = la.squares(grams).sum((0, 1)) / (second + (second == 0))
    # Along a product the errors would multiply until it underflowed, so there it is exact.
    alone = (second > 0) & (np.count_nonzero(second, axis=1) == 1)[:, None]
    if alone.any():
        squares[alone] = np.linalg.eigvalsh(grams[:, :, alone].T)[:, -1]
    with np.errstate(divide="ignore"):
        return np.log2(squares) / 2 + exponents


def _ldexp(x: np.ndarray, exponents: np.ndarray) -> np.ndarray:
    with np.errstate(under="ignore"):
        if np.iscomplexobj(x):
            return np.ldexp(x.real, exponents) + 1j * np.ldexp(x.imag, exponents)
        return np.ldexp(x, exponents)
