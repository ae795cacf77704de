"""A search among localized vectors, by a population of basis states with crossover at every cut.

::

    0 1 1 0 │ 1 0 ▒▒▒▒▒        A member is a basis state on all sites but the last few, which form
    lefts ──┴── rights         a window that is diagonalized exactly.

Its value is the product of a left and a right environment, each a vector over the operator's bond.
So one matrix product scores every pairing at a cut, and `width` members try width² states. While
the chain has no more states than that, the search is exhaustive.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ..local import merit
from ..networks import MPO, MPS, Sector, basis_isometries, from_rows, fused, noise_level
from ..tensors import Scaled, Truncation, normalized
from ..tensors import linalg as la

WINDOW = 32
"""States in the window. A larger one holds wider vectors, at the cube of the cost."""
PASSES = 4
"""There and back. Later ones seldom find more than a wider population would."""
MOST_WINDOWS = 96
"""Windows that are diagonalized in each pass."""


class Members(NamedTuple):
    """The best first. Each lies in the window at `digits`, from `offset` on, and in the next."""

    values: Scaled
    digits: np.ndarray
    amplitudes: np.ndarray
    offset: int

    def as_mps(self, dims: list[int], chosen: np.ndarray) -> MPS:
        """The chosen members' right vectors."""
        digits, amplitudes, cut = self.digits[chosen], self.amplitudes[chosen], self.digits.shape[1]
        following, carry = digits.copy(), 1
        for n in range(cut)[::-1]:
            carry, following[:, n] = np.divmod(digits[:, n] + carry, dims[n])
        places = np.concatenate([digits, following][: 1 + bool(self.offset)])
        isometries, owners = basis_isometries(places, dims[:cut], amplitudes)
        count, size = amplitudes.shape
        wide = np.pad(amplitudes, [(0, 0), (self.offset, size - self.offset)]).reshape(
            count, 2, size
        )
        rows = np.zeros((count, owners.max() + 1, size), amplitudes.dtype)
        for half, owner in enumerate(owners.reshape(-1, count)):
            rows[np.arange(count), owner] += wide[:, half]
        return from_rows(rows, Sector(dims), Truncation(1e-8), isometries)


def is_diagonal(mpo: MPO) -> bool:
    """To rounding, in any gauge."""
    return all(
        float(abs(core * la.like(1 - np.eye(d)[:, :, None], core)).max()) <= noise_level(mpo)
        for core, d in zip(mpo.cores, mpo.row_dims)
    )


def window_cut(mpo: MPO) -> int:
    """The first site of the window. It is 0 if the operator has no room for a population."""
    if mpo.row_dims != mpo.col_dims or mpo.row_dims[-1] > 4 * WINDOW:
        return 0
    cut, most = len(mpo) - 1, 1 if is_diagonal(mpo) else WINDOW
    while cut and math.prod(mpo.row_dims[cut - 1 :]) <= most:
        cut -= 1
    return cut


def is_banded(mpo: MPO) -> bool:
    """Whether most of the weight lies in the windows, as for a differential operator."""
    gram, cut = np.ones((1, 1)), window_cut(mpo)
    for core in map(la.in_double, mpo.unit_cores[:cut]):
        steps = np.einsum("aiib->iab", core)
        gram = (steps.conj().swapaxes(1, 2) @ gram @ steps).sum(0)
    return bool(not mpo.ends and gram.trace().real > 0.5)


def full_width(mpo: MPO) -> int:
    """The width at which every pairing is tried."""
    return math.isqrt(mpo.shape[0] * max(mpo.row_dims)) + 1


def cost(mpo: MPO, width: int) -> float:
    """About how many pairings a search scores."""
    logs = np.log([1, *mpo.row_dims]).cumsum()
    sides = np.exp(np.minimum([logs, logs[-1] - logs], math.log(width)))
    passes = 1 if width >= full_width(mpo) and is_diagonal(mpo) else 2 * PASSES
    return passes * float(sides.prod(0)[1:] @ mpo.row_dims)


def evolved(
    mpo: MPO, which: str, hermitian: bool, width: int, count: int, straddling: bool, seed: int
) -> Members:
    """The best `count` members. With `straddling`, the windows are moved by half their size."""
    rng, cut = np.random.default_rng(seed), window_cut(mpo)
    cores = [la.in_double(core) for core in mpo.cores]
    cores = [*cores[:cut], fused(cores[cut:])]
    offset = cores[-1].shape[1] // 2 * straddling
    if offset:
        cores = _translated(cores, offset)
    steps, window = [np.einsum("aiib->aib", core) for core in cores[:-1]], cores[-1][..., 0]

    def closings(U: np.ndarray, V: np.ndarray) -> np.ndarray:
        return np.einsum("awj,wj->wa", U.conj() @ window, V)

    size, diagonal = window.shape[1], is_diagonal(mpo)
    V = la.unit_rows(np.vstack([np.eye(size), rng.standard_normal((0 if diagonal else 8, size))]))
    rights = [closings(V, V)]
    for step in steps[:0:-1]:
        grown = (step @ rights[0].T).T.reshape(-1, len(step))
        rights.insert(0, normalized(grown[rng.permutation(len(grown))[:width]])[0])
    tops = np.zeros(0)
    for remaining in range(1 if diagonal and width >= full_width(mpo) else PASSES)[::-1]:
        lefts, choices, exponent = [np.ones((1, 1))], list[np.ndarray](), mpo.exponent
        carries = np.zeros(1, int)
        for step, partners in zip(steps, rights):
            grown = (lefts[-1] @ step.reshape(len(step), -1)).reshape(-1, step.shape[2])
            # How far a carry out of the window would run. Each length is a kind of its own.
            carries = np.outer(carries + 1, np.arange(step.shape[1])[::-1] == 0).ravel() * bool(
                offset
            )
            most = width if len(choices) < cut - 1 else min(width, max(MOST_WINDOWS, count))
            choices.append(_survivors(grown, partners, which, hermitian, most, carries))
            left, shift = normalized(grown[choices[-1]])
            lefts, exponent, carries = [*lefts, left], exponent + shift, carries[choices[-1]]
        values, U, V = _diagonalized(np.tensordot(lefts[-1], window, 1), hermitian)
        order = np.argsort(-merit(values, which), axis=None, kind="stable")
        tops, before = Scaled(abs(values.flat[order[:count]]), exponent).log(), tops
        if not remaining or (len(tops) == len(before) and np.allclose(tops, before, 0, 1e-9)):
            break
        # Each kind, and each place in the window, keeps a vector, so that rare ones can catch up.
        places = abs(V).argmax(2)
        kinds = np.where(abs(places - offset + 0.5) < 2, carries[:, None], 0) * size + places
        firsts = np.unique(kinds.ravel()[order], return_index=True)[1]
        best = np.unravel_index(
            order[np.union1d(firsts, np.arange(len(order))[:WINDOW])], values.shape
        )
        rights = [_distinct(closings(U[best], V[best]), width)]
        carried = (1 + np.arange(len(rights[0]))) * bool(offset)
        for step, partners in zip(steps[:0:-1], lefts[-2::-1]):
            grown = (step @ rights[0].T).T.reshape(-1, len(step))
            carried = np.outer(carried, np.arange(step.shape[1])[::-1] == 0).ravel()
            kept = _survivors(grown, partners, which, hermitian, width, carried)
            rights, carried = [normalized(grown[kept])[0], *rights], carried[kept]

    best = np.unravel_index(order[:count], values.shape)
    current, digits = best[0], []
    for kept, step in zip(choices[::-1], steps[::-1]):
        current, digit = np.divmod(kept[current], step.shape[1])
        digits.append(digit)
    return Members(Scaled(values[best], exponent), np.array(digits[::-1]).T, V[best], offset)


def _survivors(
    grown: np.ndarray,
    partners: np.ndarray,
    which: str,
    hermitian: bool,
    width: int,
    kinds: np.ndarray,
) -> np.ndarray:
    """Those that are best with some partner, and for variety the best of each kind and each
    partner's favourite."""
    if len(grown) <= width:
        return np.arange(len(grown))
    if which == "LM" and not hermitian:  # no constant or cancellation there needs every digit
        grown, partners = (
            x.astype("complex64" if np.iscomplexobj(x) else "float32") for x in (grown, partners)
        )
    best, tops, favourites = np.full(len(grown), -np.inf), [], []
    for chunk in np.array_split(partners, 1 + len(partners) * len(grown) // 2**18):
        scores = chunk @ grown.T
        scores = merit(scores if "M" in which else scores.real, which)
        best = np.maximum(best, scores.max(0, initial=-np.inf))
        favourites.append(scores.argmax(1))
        tops.append(scores[np.arange(len(chunk)), favourites[-1]])
    ranked = np.argsort(-best)
    favoured = np.concatenate(favourites)[np.argsort(-np.concatenate(tops))]
    rare = ranked[np.sort(np.unique(kinds[ranked], return_index=True)[1])[: width // 3]]
    order = np.concatenate([rare, ranked[: width // 2], favoured, ranked])
    return order[np.sort(np.unique(order, return_index=True)[1])][:width]


def _diagonalized(matrices: np.ndarray, hermitian: bool) -> tuple[np.ndarray, ...]:
    """Values (window, j), and left and right vectors (window, j, state)."""
    if hermitian:
        values, V = np.linalg.eigh(matrices)
        return values, V.swapaxes(1, 2), V.swapaxes(1, 2)
    U, values, V = np.linalg.svd(matrices)
    return values, U.swapaxes(1, 2), V.conj()


def _distinct(rows: np.ndarray, count: int) -> np.ndarray:
    """The first rows that differ from all before them."""
    keys = np.round(rows / (abs(rows).max() or 1), 3) + 0.0
    return rows[np.sort(np.unique(keys, axis=0, return_index=True)[1])[:count]]


def _translated(cores: list[np.ndarray], offset: int) -> list[np.ndarray]:
    """Cores of A[i + offset, j + offset]. Each bond also holds the carries of i and of j."""
    moved = []
    for n, core in enumerate(cores):
        (a, d, _, b), last = core.shape, n == len(cores) - 1
        added = [offset] if last else [0, 1]
        new = np.zeros((2, 2, a, d, d, len(added), len(added), b), core.dtype)
        for (p, x), (q, y) in itertools.product(enumerate(added), repeat=2):
            (up, i), (left, j) = np.divmod(np.arange(d) + x, d), np.divmod(np.arange(d) + y, d)
            rows, cols = np.ogrid[:d, :d]
            new[up[:, None], left, :, rows, cols, p, q] = core[:, i[:, None], j].transpose(
                1, 2, 0, 3
            )
        moved.append(new.reshape(4 * a, d, d, -1))
    moved[0] = moved[0].sum(0, keepdims=True)  # the last window wraps round
    return moved
