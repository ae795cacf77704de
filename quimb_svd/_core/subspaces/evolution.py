"""A population of basis states that evolves by crossover at every cut.

::

    0 1 1 0 │ 1 0 ▒▒▒▒▒        A member is a basis state. For a banded operator, the last few
    lefts ──┴── rights         sites form a window that is diagonalized exactly.

Its value is the product of a left and a right environment, each a vector over the operator's bond.
So one matrix product scores every pairing at a cut, and `width` members try width² states. While
the chain has no more states than that, the search is exhaustive.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ..krylov import LARGEST, Objective
from ..networks import MPO, Isometries, Sector, from_whole_vectors, fuse_cores, span_basis_states
from ..tensors import Scaled, Truncation, split_exponent
from ..tensors import linalg as la
from .projection import ROUGH_CUTOFF

WINDOW = 32
"""The first window has so many states. A larger one holds wider vectors, at the cube of the
cost. On 60 quasiperiodic chains, two populations at 32 both missed a level in 4, and one at
64 in none."""
DIAGONALIZED = 1 / 3
"""At that size, the windows of this part of a population are diagonalized in each pass."""
RANDOM_WINDOWS = 8
"""The first population has so many random vectors in its window, beside the basis states."""
SCORES_AT_ONCE = 2**18
"""Pairs are scored in batches of about this size, which stay in the cache."""


def locate_window(dims: list[int], window: int) -> int:
    """Return the first site of a window of at most this size, at the end of the chain."""
    return max(1, len(dims) - int((np.log2(dims[::-1]).cumsum() <= math.log2(window)).sum()))


class Halves(NamedTuple):
    """The parts of the members on one side of a cut."""

    envs: np.ndarray
    """These are their environments, shaped (member, channel)."""
    charges: np.ndarray
    """These are their charges, numbered as in the sector's crossings."""


class Evolution(NamedTuple):
    """A population of `width` members that evolves towards the values that `objective` wants."""

    objective: Objective
    width: int
    seed: int

    def find_best(
        self, mpo: MPO, sector: Sector, count: int, size: int, straddling: bool, passes: int
    ) -> tuple[Isometries, Isometries]:
        """Return isometries for the rows and the columns that hold the `count` best members.

        The windows have this `size`, and are moved by half of it if `straddling` is set. It goes
        there and back up to `passes` times.
        """
        rng, cut = np.random.default_rng(self.seed), locate_window(mpo.row_dims, size)
        cores = [*mpo.cores[:cut], fuse_cores(mpo.cores[cut:] or [np.ones((1, 1, 1, 1))])]
        size = cores[-1].shape[1]
        if offset := size // 2 * straddling:
            cores = _translate(cores, offset)
        *steps, window = _drop_dead_channels(
            [*(np.einsum("aiib->aib", x) for x in cores[:-1]), cores[-1]]
        )
        window = window[..., 0]
        turned = [x.T.reshape(x.shape[2], -1) for x in steps]
        forward = [x.steps for x in sector.crossings[:cut]]

        def close_windows(U: np.ndarray, V: np.ndarray) -> np.ndarray:
            return np.einsum("awj,wj->wa", U.conj() @ window, V)

        def grow_backwards(last: np.ndarray, lefts: list[Halves] | None) -> list[Halves]:
            rights = [Halves(last, np.zeros(len(last), int))]
            carried = (1 + np.arange(len(last))) * bool(offset)
            for n in range(cut - 1, 0, -1):
                grown = (rights[0].envs @ turned[n]).reshape(-1, len(steps[n]))
                new = Halves(grown, _invert_steps(forward[n])[rights[0].charges].ravel())
                carried = np.outer(carried, np.arange(steps[n].shape[1])[::-1] == 0).ravel()
                if lefts:
                    kept = self._select_survivors(new, lefts[n], self.width, carried)
                else:
                    kept = rng.permutation(np.flatnonzero(new.charges >= 0))[: self.width]
                rights.insert(0, Halves(split_exponent(grown[kept])[0], new.charges[kept]))
                carried = carried[kept]
            return rights

        part = DIAGONALIZED * min(1, WINDOW / size)
        windows = min(self.width, max(count, int(part * self.width)))
        V = la.normalize_rows(
            np.vstack([np.eye(size), rng.standard_normal((RANDOM_WINDOWS * (size > 1), size))])
        )
        rights, tops = grow_backwards(close_windows(V, V), None), np.zeros(0)
        for remaining in range(passes)[::-1]:
            lefts, carries = [Halves(np.ones((1, 1)), np.zeros(1, int))], np.zeros(1, int)
            choices, exponent = list[np.ndarray](), 0
            for n, (step, others) in enumerate(zip(steps, rights)):
                grown = (lefts[-1].envs @ step.reshape(len(step), -1)).reshape(-1, step.shape[2])
                new = Halves(grown, forward[n][lefts[-1].charges].ravel())
                # How far a carry out of the window would run. Each length is a kind of its own.
                carries = np.outer(carries + 1, np.arange(step.shape[1])[::-1] == 0).ravel()
                most = self.width if n < cut - 1 else windows
                choices.append(
                    kept := self._select_survivors(new, others, most, carries * bool(offset))
                )
                envs, shift = split_exponent(grown[kept])
                lefts.append(Halves(envs, new.charges[kept]))
                exponent, carries = exponent + shift, carries[kept]
            values, U, V = _diagonalize(
                np.tensordot(lefts[-1].envs, window, 1), self.objective.of_eigenvalues
            )
            order = np.argsort(-self.objective.score(values), axis=None, kind="stable")
            tops, before = Scaled(values.flat[order[:count]], exponent).log(), tops
            if not remaining or (len(tops) == len(before) and np.allclose(tops, before, 0, 1e-9)):
                break
            # Each kind, and each place in the window, keeps a vector, so that rare ones catch up.
            places = abs(V).argmax(2)
            kinds = np.where(abs(places - offset + 0.5) < 2, carries[:, None], 0) * bool(offset)
            firsts = np.unique((kinds * size + places).ravel()[order], return_index=True)[1]
            best = np.unravel_index(
                order[np.union1d(firsts, range(WINDOW)[: len(order)])], values.shape
            )
            rights = grow_backwards(
                _keep_distinct(close_windows(U[best], V[best]), self.width), lefts
            )

        best = np.unravel_index(order[:count], values.shape)
        current, digits = best[0], np.zeros((len(best[0]), cut), int)
        for n in range(cut)[::-1]:
            current, digits[:, n] = np.divmod(choices[n][current], mpo.row_dims[n])
        cols = _build_isometries(mpo.row_dims, digits, V[best], offset)
        return cols if U is V else _build_isometries(mpo.row_dims, digits, U[best], offset), cols

    def _select_survivors(
        self, new: Halves, others: Halves, most: int, kinds: np.ndarray
    ) -> np.ndarray:
        """Return the numbers of the `most` halves that score best with one of the `others`.

        For variety it also keeps the best of each kind, the largest in each channel, and the
        favourite of each of the others.
        """
        if len(alive := np.flatnonzero(new.charges >= 0)) <= most:
            return alive
        (ours, charges), theirs = (x[alive] for x in new), others.envs
        if self.objective == LARGEST:  # No constant there needs every digit.
            ours, theirs = (x.astype("F" if np.iscomplexobj(x) else "f") for x in (ours, theirs))
        charged, rows = charges.any() or others.charges.any(), 1 + SCORES_AT_ONCE // len(ours)
        best, tops, favourites = np.full(len(ours), -np.inf), [], []
        for first in range(0, len(theirs), rows):
            scores = theirs[first : first + rows] @ ours.T
            scores = self.objective.score(scores if self.objective.by_magnitude else scores.real)
            if charged:
                scores[others.charges[first : first + rows, None] != charges] = -np.inf
            best = np.maximum(best, scores.max(0))
            favourites.append(scores.argmax(1))
            tops.append(scores[np.arange(len(scores)), favourites[-1]])
        ranked, kinds = np.argsort(-best), kinds[alive] + charges
        favoured = np.concatenate(favourites)[np.argsort(-np.concatenate(tops))]
        rare = ranked[_locate_firsts(kinds[ranked])[: most // 3]]
        # On a long chain the terms of a sum drift far apart, and one would crowd out the others.
        leaders = _locate_largest(abs(ours.T), 1 + most // 4).T.ravel()
        leaders = leaders[_locate_firsts(leaders)[: most // 4]]
        order = np.concatenate([rare, leaders, ranked[: most // 2], favoured, ranked])
        return alive[order[_locate_firsts(order)[:most]]]


def _drop_dead_channels(cores: list[np.ndarray]) -> list[np.ndarray]:
    """Drop the channels that no path from end to end passes through."""
    links = [x.any(tuple(range(1, x.ndim - 1))) for x in cores]
    fed, feeding = [np.ones(1, bool)], [np.ones(1, bool)]
    for there, back in zip(links, links[::-1]):
        fed.append(fed[-1] @ there)
        feeding.insert(0, back @ feeding[0])
    live = [x & y for x, y in zip(fed, feeding)]
    if not live[0].any():
        return cores
    return [x[a][..., b] for x, a, b in zip(cores, live, live[1:])]


def _locate_largest(rows: np.ndarray, count: int) -> np.ndarray:
    """Return where the `count` largest entries of each row are, in order."""
    places = np.argpartition(-rows, count - 1)[:, :count]
    return np.take_along_axis(places, np.take_along_axis(-rows, places, 1).argsort(), 1)


def _locate_firsts(numbers: np.ndarray) -> np.ndarray:
    """Return where each of some small whole numbers first occurs, in order."""
    places = np.full(numbers.max() + 1, len(numbers))
    np.minimum.at(places, numbers, np.arange(len(numbers)))
    return np.sort(places[places < len(numbers)])


def _invert_steps(steps: np.ndarray) -> np.ndarray:
    """Return for each charge after a site, and each state of the site, the charge before or -1."""
    before = np.full((steps.max() + 2, steps.shape[1]), -1)
    before[steps, np.arange(steps.shape[1])] = np.arange(len(steps))[:, None]
    return before[:-1]


def _build_isometries(
    dims: list[int], digits: np.ndarray, vectors: np.ndarray, offset: int
) -> Isometries:
    """Span vectors in the windows at `digits` from `offset` on, and in the next windows."""
    (count, size), cut = vectors.shape, digits.shape[1]
    if cut == len(dims):
        return span_basis_states(digits, dims[:-1], vectors)[0]
    following, carry = digits.copy(), 1
    for n in range(cut)[::-1]:
        carry, following[:, n] = np.divmod(digits[:, n] + carry, dims[n])
    places = np.concatenate([digits, following][: 1 + bool(offset)])
    left, owners = span_basis_states(places, dims[:cut], vectors)
    halves = np.pad(vectors, [(0, 0), (offset, size - offset)]).reshape(count, 2, size)
    rows = np.zeros((count, owners.max() + 1, size), vectors.dtype)
    for half, owner in enumerate(owners.reshape(-1, count)):
        rows[np.arange(count), owner] += halves[:, half]
    return from_whole_vectors(rows, Sector(dims), Truncation(ROUGH_CUTOFF), left).left


def _diagonalize(matrices: np.ndarray, hermitian: bool) -> tuple[np.ndarray, ...]:
    """Return the values (window, j), and the left and the right vectors (window, j, state)."""
    if hermitian:
        values, V = la.eigh_of_each(matrices)
        return values, V.swapaxes(1, 2), V.swapaxes(1, 2)
    U, values, V = la.svd_of_each(matrices)
    return values, U.swapaxes(1, 2), V.conj()


def _keep_distinct(rows: np.ndarray, count: int) -> np.ndarray:
    """Keep the first `count` rows that differ from all before them."""
    keys = np.round(rows / (abs(rows).max() or 1), 3) + 0.0
    return rows[np.sort(np.unique(keys, axis=0, return_index=True)[1])[:count]]


def _translate(cores: list[np.ndarray], offset: int) -> list[np.ndarray]:
    """Return the cores of A[i + offset, j + offset].

    Each bond also holds the carries of i and j.
    """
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
    moved[0] = moved[0].sum(0, keepdims=True)  # The last window wraps round.
    return moved
