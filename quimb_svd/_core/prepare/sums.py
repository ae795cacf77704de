"""Sums of many operators, with the channels that depend on others dropped along the way.

A channel is either kept as it is or written as a sum of those kept, within one core. So cores
keep their zeros, and no term is ever weighed against another, as in a compression.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..tensors import EPS, memory
from ..tensors import linalg as la
from .balancing import balance, bound_log_norms, flip, measure_log_rms, spread
from .dependences import Relations, find_combinations, find_multiples

Term = Mapping[int, np.ndarray]
"""A term has its cores under their sites. The identity stands on all other sites."""
Shapes = Sequence[tuple[int, int]]

BATCH = 48
"""About so many channels are added at once. Wider batches are fewer, and each costs the cube."""
NOISE = 32 * EPS
"""This part of a channel may be left over when it is written as a sum of others."""
MARGIN = 1e3
"""That may grow by this factor, if the channels' norms are the worst that their bounds allow."""
COPIES = 6
"""A reduction holds this many copies of the cores at once."""


class Sum(NamedTuple):
    """The cores of a sum, with their error."""

    cores: list[np.ndarray]
    """These are in double precision."""
    log_rounding: float
    """This is log2 of about its absolute error, which follows its terms and not the sum."""


def form_direct_sum(terms: Sequence[Term], shapes: Shapes) -> list[np.ndarray]:
    """Return the cores of a sum, with the channels of all its terms side by side."""
    dtype = np.result_type(*{core.dtype for term in terms for core in term.values()})
    widths = np.ones((len(shapes) + 1, len(terms)), int)
    for column, term in zip(widths.T, terms):
        for n in sorted(term):
            column[n + 1 :] = term[n].shape[3]
    starts, bonds = widths.cumsum(1) - widths, widths.sum(1)
    starts[[0, -1]], bonds[[0, -1]] = 0, 1
    memory.require(
        COPIES * dtype.itemsize * float(bonds[:-1] * bonds[1:] @ np.prod(shapes, 1)),
        f"The sum, at a bond of {bonds.max()},",
        "Its terms have too little in common: give fewer, or order the sites to shorten them",
    )
    cores = []
    for n, shape in enumerate(shapes):
        core, unit = np.zeros((bonds[n], *shape, bonds[n + 1]), dtype), np.eye(*shape)
        for term, a, b, width in zip(terms, starts[n], starts[n + 1], widths[n]):
            if n in term:
                core[a : a + width, :, :, b : b + term[n].shape[3]] += term[n]
            else:
                core[a + np.arange(width), :, :, b + np.arange(width)] += unit
        cores.append(core)
    return cores


def multiply_cores(first: Sequence[np.ndarray], second: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Return the cores of the product of two operators, in which `second` acts first."""
    cores = (np.einsum("aimb,cmjd->acijbd", x, y) for x, y in zip(first, second))
    return [x.reshape(x.shape[0] * x.shape[1], *x.shape[2:4], -1) for x in cores]


def add_terms(terms: Iterable[Term], shapes: Shapes, eps: float) -> Sum:
    """Return the sum on few channels, to the rounding of terms whose precision is `eps`.

    Partial sums are added in a tree. One that went through every reduction would gather their
    rounding, until its channels no longer showed that they depend on each other. Each covers only
    the sites of its terms, so terms that come in the order of their sites take about linear time.
    """
    noise, log_largest = max(NOISE, 2 * eps), -math.inf

    def add_up(parts: Sequence[Term]) -> Term:
        nonlocal log_largest
        first, last = min(map(min, parts)), max(map(max, parts))
        window = [{n - first: core for n, core in term.items()} for term in parts]
        cores, log_size = _reduce(form_direct_sum(window, shapes[first : last + 1]), noise)
        log_largest = max(log_largest, log_size)
        return dict(enumerate(flip(_reduce(flip(cores), noise)[0]), first))

    def add_all(terms: Iterable[Term]) -> Term:
        batches = _make_batches(terms)
        first, second = next(batches), next(batches, None)
        if second is None:
            return add_up(first)
        return add_all(map(add_up, itertools.chain([first, second], batches)))

    cores = [*add_all(terms).values()]
    return Sum(cores, log_largest + math.log2(2 * eps * len(shapes) ** 0.5))


def _make_batches(terms: Iterable[Term]) -> Iterator[list[Term]]:
    """Group the terms, in double precision, into batches of about `BATCH` channels."""
    batch, width = list[Term](), 0
    for term in terms:
        if width >= BATCH and len(batch) > 1:
            yield batch
            batch, width = [], 0
        batch.append({n: la.to_double(core) for n, core in term.items()})
        width += max(map(len, term.values()))
    yield batch


def _reduce(cores: list[np.ndarray], noise: float) -> tuple[list[np.ndarray], float]:
    """Drop the channels whose operators on the left depend on those of others.

    Also returns log2 of about the norm of the largest term.
    """
    cores, exponent = balance(flip(cores))
    cores = flip(cores)  # The operators on the left now have norms of about one.
    sizes, rights = measure_log_rms(cores), [np.zeros(1)]
    for core in cores[::-1]:
        rights.insert(0, bound_log_norms(core, rights[0]))
    largest = (sizes[-2] + rights[-2]).max()
    lefts, identity = np.zeros(1), np.ones(1, bool)
    for n in range(len(cores) - 1):
        core, following = cores[n : n + 2]
        identity, size = _holds_identity(core, identity, noise), sizes[n + 1]
        for exact in True, False:
            matrix = core.reshape(-1, core.shape[3])
            if exact:
                found = find_multiples(matrix, noise)
            else:
                found = find_combinations(matrix, identity, noise)
            if not len(found.others):
                continue
            strengths = np.minimum(bound_log_norms(following, rights[n + 2]) - largest, 0)
            # An entry of this size is small beside its own channel, or beside the largest term.
            harmless = np.exp2(np.minimum(size - strengths - lefts[:, None], 100))
            found = _keep_safe(core, found, harmless, noise)
            kept = np.delete(np.arange(len(size)), found.others)
            core, following = core[..., kept], _pass_on(following, found, noise)[kept]
            identity, size = identity[kept], size[kept]
        cores[n : n + 2] = core, following
        lefts = bound_log_norms(core.transpose(3, 1, 2, 0), lefts)
    return spread(cores, exponent), exponent + largest


def _holds_identity(core: np.ndarray, before: np.ndarray, noise: float) -> np.ndarray:
    """Mark the channels that hold the identity on the left.

    They are kept first, so that a sum of local terms still looks like one.
    """
    unit = np.multiply.outer(before, np.eye(*core.shape[1:3])).ravel()
    matrix = core.reshape(len(unit), -1)
    return abs(unit @ matrix) > (1 - noise) * la.norm(unit) * la.row_norms(matrix.T)


def _keep_safe(core: np.ndarray, found: Relations, harmless: np.ndarray, noise: float) -> Relations:
    """Keep only the relations that hold whatever the true norms of the channels are.

    The scaling only estimates the norms. Where it is far off, that costs a channel, not a term.
    """
    (others, weights), shape = found, (*core.shape[:3], len(found.others))
    matrix = core.reshape(-1, core.shape[3])
    errors = abs(matrix @ weights - matrix[:, others]).reshape(shape).max((1, 2))
    rounding = EPS * (abs(matrix) @ abs(weights)).reshape(shape).max((1, 2))
    sizes = abs(core[..., others]).max((1, 2)) + harmless[:, others]
    safe = (errors + rounding <= MARGIN * noise * sizes).all(0)
    return Relations(others[safe], weights[:, safe])


def _pass_on(core: np.ndarray, found: Relations, noise: float) -> np.ndarray:
    """Return the next core, in which the channels that replace others take over their rows."""
    matrix = core.reshape(len(core), -1)
    total = matrix + found.weights @ matrix[found.others]
    total[abs(total) < noise / 8 * abs(matrix)] = 0  # Terms that cancel.
    return total.reshape(core.shape)
