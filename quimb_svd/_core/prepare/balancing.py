"""Exact rescaling of an operator's channels."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from ..networks import MPO, grow_overlap
from ..tensors import TINY
from ..tensors import linalg as la

WEAK = 4
"""A channel that is this many bits below the largest term needs a bound on its spectral norm."""
STRONG = 8
"""A channel that is within this many bits of the largest term is plainly no rounding."""
LOW_RANK = 16
"""A channel has low rank if its scale lies this many bits above its rms."""
LOOSE = 8
"""Its bound is too loose if that lies this many bits above its estimated norm."""
TIGHT = 2
"""Two measures of a channel's norm count as equal if they are within this many bits."""
ROUNDING = 40
"""A channel that a compression has left this many bits below the largest term is its rounding."""
DUST = 1e-6
"""A link of a channel does not count if it is below this part of the largest one."""
MOST_DECAY = 4
"""A channel counts as at most this many bits smaller than its largest part. The difference may
be mere rounding."""
LARGE_SITE, POWERS = 32, 12
"""Beyond this size of a site, norms are estimated by so many steps of the power method."""


def balance(cores: list[np.ndarray]) -> tuple[list[np.ndarray], int]:
    """Drop dead channels and scale the others by powers of two, which changes no digit.

    Afterwards each channel's operator on the sites to its right has a spectral norm of about
    one, so that no gauge, however wild, makes an environment overflow.
    """
    sizes = [_estimate_log_blocks(core) for core in cores]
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


def level_channels(mpo: MPO) -> tuple[list[np.ndarray], int] | None:
    """Return cores in double precision in which a channel is weak only if it matters little.

    They come with their exponent. `balance` only estimates spectral norms, and on a long chain it
    can be off exponentially. Here each channel's operator on the right is scaled by a true bound on
    its spectral norm, unless less will keep its operator on the left from being weak. It returns
    None if a term of low rank lies in a gauge that mixes channels, where the bound is too loose to
    place it.
    """
    cores = [la.to_double(core) for core in mpo.cores]
    if mpo.is_local_sum:  # It was made from cores that were level already.
        return cores, mpo.exponent
    lefts, rights = measure_log_rms(cores), measure_log_rms(flip(cores))[::-1]
    largest = max((left + right).max() for left, right in zip(lefts, rights))
    bounds, half_bits = [np.zeros(1)], 0.0
    for core, right in zip(cores[::-1], rights[-2::-1]):
        half_bits += math.log2(min(core.shape[1:3])) / 2
        by_paths = bound_log_norms(core, bounds[0])
        bounds.insert(0, np.minimum(by_paths, right + half_bits))
    cuts = np.cumsum([*map(len, lefts)])[:-1]
    left, right, bound = map(np.concatenate, (lefts, rights, bounds))
    logs = np.maximum(right, np.minimum(bound, largest - left - WEAK))
    # A compression leaves weak channels too, but those mix with strong ones on every site.
    mixed = _find_mixed(cores, [x + y >= (x + y).max() - STRONG for x, y in zip(lefts, rights)])
    faint = mixed & (left + right < largest - ROUNDING)
    low_rank = ~mixed & (logs - right > LOW_RANK)
    if faint.any() or low_rank.any():
        estimate = np.concatenate(_estimate_log_norms(flip(cores))[::-1])
        if (bound - estimate)[low_rank].max(initial=0) > LOOSE:
            return None
        # Rounding has full rank. A faint channel whose norm is plainly far above its rms is a term.
        is_term = (bound - estimate <= TIGHT) & (estimate - right > TIGHT)
        logs = np.where(faint & ~is_term, right, logs)
    powers = np.split(np.rint(logs).astype(np.intc), cuts)
    scaled = [_ldexp(x, b - a[:, None, None, None]) for x, (a, b) in zip(cores, pairwise(powers))]
    return scaled, mpo.exponent + int(powers[0][0])


def spread(cores: list[np.ndarray], exponent: float) -> list[np.ndarray]:
    """Multiply an operator by ``2**exponent``, shared among its cores in whole powers of two."""
    if not exponent:
        return cores
    whole, part = divmod(exponent, 1)
    shares = np.diff(np.arange(len(cores) + 1) * int(whole) // len(cores)).astype(np.intc)
    first, *others = map(_ldexp, map(la.to_double, cores), shares)
    return [first * 2**part, *others]


def flip(cores: list[np.ndarray]) -> list[np.ndarray]:
    """Return the cores of the mirror image of the chain."""
    return [core.transpose(3, 1, 2, 0) for core in cores[::-1]]


def flip_regular(cores: list[np.ndarray]) -> list[np.ndarray]:
    """Mirror a regular form, and reverse its channels so that it remains one."""
    return [core[::-1, :, :, ::-1] for core in flip(cores)]


def replace_channels(
    core: np.ndarray, following: np.ndarray, inner: np.ndarray, carry: np.ndarray
) -> list[np.ndarray]:
    """Return two neighbouring cores of a regular form, with new channels between them.

    The inner channels of the first core, which are ``inner @ carry``, become `inner`.
    """
    return [
        np.concatenate([core[..., :1], inner, core[..., -1:]], 3),
        np.concatenate([following[:1], np.tensordot(carry, following[1:-1], 1), following[-1:]]),
    ]


def _find_mixed(cores: list[np.ndarray], strong: list[np.ndarray]) -> np.ndarray:
    """Mark the channels, of all cuts in turn, that link to `strong` ones on both sides.

    A term of low rank may be dusted with rounding, but that is a tiny part of where it leads.
    """
    fed = [[False], *(core[a].any((0, 1, 2)) for core, a in zip(cores, strong))]
    links = [abs(core).max((1, 2)) for core in cores]
    feeding = [x[:, b].max(1) > DUST * x.max(1) for x, b in zip(links, strong[1:])]
    return np.concatenate(fed) & np.concatenate([*feeding, [False]])


def contract_right_grams(mpo: MPO) -> list[np.ndarray]:
    """Return for the cut after each site the overlaps of the channels' operators on its right.

    They are in the Frobenius product, but one of low rank counts with about its spectral norm.
    """
    cores, grams = flip([la.to_double(core) for core in mpo.cores[1:]]), []
    # Short terms have full rank.
    estimates: list = [-np.inf] * len(mpo) if mpo.has_short_terms else _estimate_log_norms(cores)
    for (rms, overlaps), estimate in zip(_contract_overlaps(cores), estimates):
        sizes = np.exp2((logs := np.maximum(rms, estimate - WEAK)) - logs.max())
        grams.append(overlaps.conj() * np.outer(sizes, sizes))
    return grams[::-1]


def measure_log_rms(cores: list[np.ndarray]) -> list[np.ndarray]:
    """Return for every cut log2 of the rms singular value of each channel's left operator."""
    return [logs for logs, _ in _contract_overlaps(cores)]


def _contract_overlaps(cores: list[np.ndarray]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield for every cut log2 of each channel's rms on the left, and the scaled overlaps.

    Each channel has a scale of its own, since one of low rank would underflow beside the identity.
    """
    gram, logs = np.ones((1, 1)), np.zeros(1)
    yield logs, gram
    for core in cores:
        _, i, j, _ = core.shape
        tops = (np.log2(abs(core).max((1, 2)) + TINY) + logs[:, None]).max(0)
        unit = core * np.exp2(np.minimum(logs[:, None] - tops, 1000))[:, None, None]
        gram = grow_overlap(gram, unit, unit) / min(i, j)
        sizes = np.maximum(abs(gram.diagonal()) ** 0.5, 2.0**-MOST_DECAY / min(i, j) ** 0.5)
        gram, logs = gram / np.outer(sizes, sizes), tops + np.log2(sizes)
        yield logs, gram


def _estimate_log_norms(cores: list[np.ndarray]) -> list[np.ndarray]:
    """Estimate for every cut log2 of the spectral norm of each channel's left operator."""
    logs = [np.zeros(1)]
    for core in cores:
        logs.append(np.logaddexp2.reduce(2 * (_estimate_log_blocks(core) + logs[-1][:, None])) / 2)
    return logs


def bound_log_norms(core: np.ndarray, beyond: np.ndarray) -> np.ndarray:
    """Return log2 of bounds on the norms of the operators that begin with this core.

    `beyond` holds the same for the operators that begin with the next core.
    """
    return np.logaddexp2.reduce(bound_log_blocks(core) + beyond, axis=1)


def bound_log_blocks(core: np.ndarray) -> np.ndarray:
    """Return log2 of a bound on the spectral norm of each block of a core, as (left, right).

    The bound is exact for a block with one entry in each row and column.
    """
    sizes = np.ascontiguousarray(abs(core).transpose(1, 2, 0, 3))
    return (np.log2(sizes.sum(0).max(0) + TINY) + np.log2(sizes.sum(1).max(0) + TINY)) / 2


def _estimate_log_blocks(core: np.ndarray) -> np.ndarray:
    """Return log2 of about the spectral norm of each block of a core, as (left, right).

    The estimate is exact if the block's nonzero singular values are equal.
    """
    if core.shape[1] > core.shape[2]:
        core = core.swapaxes(1, 2)
    blocks = np.ascontiguousarray(core.transpose(1, 2, 0, 3))
    exponents = np.frexp(abs(blocks).max((0, 1)))[1]
    unit = _ldexp(blocks, -exponents)
    estimate = _estimate_by_powers if len(unit) > LARGE_SITE else _estimate_by_moments
    with np.errstate(divide="ignore"):
        return np.log2(estimate(unit)) / 2 + exponents


def _estimate_by_moments(blocks: np.ndarray) -> np.ndarray:
    """Return about the squared norms of blocks, which are shaped (row, column, left, right)."""
    second = la.squares(blocks).sum((0, 1))
    grams = np.einsum("ijab,kjab->ikab", blocks, blocks.conj())
    squares = la.squares(grams).sum((0, 1)) / (second + (second == 0))
    # Along a product the errors would multiply until it underflowed, so there it is exact.
    alone = (second > 0) & (np.count_nonzero(second, axis=1) == 1)[:, None]
    if alone.any():
        squares[alone] = la.eigh_of_each(grams[:, :, alone].T)[0][:, -1]
    return squares


def _estimate_by_powers(blocks: np.ndarray) -> np.ndarray:
    """Do the same by the power method, which costs only the square of a large site's size."""
    blocks = np.ascontiguousarray(blocks.transpose(2, 3, 0, 1))
    x = np.cos(np.arange(blocks.shape[2]) ** 2.0)[None] + 0.5
    for _ in range(POWERS):
        x = (blocks @ (x.conj() @ blocks).conj().swapaxes(2, 3)).swapaxes(2, 3)
        squares = np.linalg.norm(x, axis=3, keepdims=True)
        x = x / (squares + (squares == 0))
    return squares[..., 0, 0].astype(float)


def _ldexp(x: np.ndarray, exponents: np.ndarray) -> np.ndarray:
    """Multiply by powers of two, as NumPy's `ldexp` does only for real numbers."""
    with np.errstate(under="ignore"):
        if np.iscomplexobj(x):
            return np.ldexp(x.real, exponents) + 1j * np.ldexp(x.imag, exponents)
        return np.ldexp(x, exponents)
