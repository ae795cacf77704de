"""A gauge in which a sum of local terms has sparse cores, at any range.

Each cut carries some of the operators that reach it, as they are, and all others are sums of those.
So a long term passes a site as one entry, where an orthogonal basis would need a dense matrix.
"""

import math
from dataclasses import replace

import numpy as np

from ..networks import MPO, estimate_core_noise
from ..tensors import linalg as la
from .balancing import bound_log_blocks, flip_regular, replace_channels
from .dependences import choose_independent, group_columns

LARGEST_NORM = 1e3
"""An operator that a cut carries, with entries near one, may have this norm. A larger one is spread
thin, as a term of low rank is, and what leads on from it would pass for rounding."""
CHANNEL = 16
"""This many entries of a core cost as much as one channel does, at a bond of 200 with charges."""


def sparsify(mpo: MPO) -> MPO:
    """Return the operator in that gauge, if it is in regular form and the gauge is cheaper.

    It drops only rounding. Without its weak terms an operator would have fewer channels, but its
    values would no longer be bounds on the true ones.
    """
    best = cores = [la.to_double(core) for core in mpo.cores]
    if not mpo.is_local_sum or _count_passing_entries(cores) <= sum(
        len(x) * x.shape[1] for x in cores
    ):
        return mpo
    noise, lost, far = 0.1 * estimate_core_noise(mpo), 0.0, 1.0
    error = None
    for back in False, True:  # Each way finds the dependences among the operators behind it.
        cores, dropped, near = _interpolate_cores(cores, noise / far)
        lost, far = math.hypot(lost, dropped * far), near
        if near > LARGEST_NORM or lost > 3 * LARGEST_NORM * estimate_core_noise(mpo):
            break
        if _estimate_cost(cores) < _estimate_cost(best):
            best = flip_regular(cores) if back else cores
            error = math.hypot(mpo.operator_error, lost)
        cores = flip_regular(cores)
    if error is None:
        return mpo
    cores = [la.like(np.ascontiguousarray(core), mpo.cores[0]) for core in best]
    return replace(mpo, cores=cores, charges=None, operator_error=error)


def _interpolate_cores(
    cores: list[np.ndarray], noise: float
) -> tuple[list[np.ndarray], float, float]:
    """Change the gauge from left to right.

    Also return the size dropped, and the largest norm carried.
    """
    cores, lost, largest = list(cores), 0.0, 1.0
    norms = np.ones(1)  # About the spectral norms of the operators that the cut carries.
    for n in range(len(cores) - 1):
        core, following = cores[n : n + 2]
        inner = core[..., 1:-1].reshape(math.prod(core.shape[:3]), -1)
        carry, rest = interpolate(inner.T, noise / norms.max() ** 0.5)
        lost = math.hypot(lost, abs(rest.T @ carry - inner).max(initial=0) * norms.max())
        rest = rest.T.reshape(*core.shape[:3], len(carry))
        norms = np.array([1, *(norms**2 @ np.exp2(2 * bound_log_blocks(rest))) ** 0.5, 0])
        if (largest := max(largest, norms.max())) > LARGEST_NORM:
            break
        cores[n : n + 2] = replace_channels(core, following, rest, carry)
    return cores, lost, largest


def _estimate_cost(cores: list[np.ndarray]) -> int:
    return _count_passing_entries(cores) + CHANNEL * sum(map(len, cores))


def _count_passing_entries(cores: list[np.ndarray]) -> int:
    """Count the nonzero entries by which terms pass through a site."""
    return sum(int(np.count_nonzero(core[1:-1, :, :, 1:-1])) for core in cores)


def interpolate(matrix: np.ndarray, noise: float) -> tuple[np.ndarray, np.ndarray]:
    """Return some columns of a matrix, as rows, and all its columns in terms of those.

    What is below `noise` is left out.

    Rows that share no column stay apart, and so do their charges.
    """
    units = np.eye(len(matrix))[(abs(matrix) > noise).any(1)]
    maps, rests = [units[:0]], [matrix[:0]]
    for members in group_columns((units @ matrix).T) if len(units) else ():
        part = units[members] @ matrix
        found = choose_independent(part, noise)
        rank = len(found.chosen)
        rest = np.zeros((rank, part.shape[1]), part.dtype)
        rest[:, found.chosen], rest[:, found.others] = np.eye(rank), found.solve_weights()
        maps.append(part[:, found.chosen].T @ units[members])
        rests.append(_prune(rest, found.factor[:, :rank], noise))
    return np.vstack(maps), np.vstack(rests)


def _prune(rest: np.ndarray, factor: np.ndarray, noise: float) -> np.ndarray:
    """Set to zero the weights that are only rounding.

    A column that is a multiple of one chosen column needs no other.
    """
    columns, largest = factor @ rest, abs(rest).argmax(0)
    units = factor[:, largest]
    weights = (units.conj() * columns).sum(0) / la.squares(units).sum(0)
    alone = la.row_norms((columns - units * weights).T) <= 0.1 * noise
    rest = np.where(alone, weights * (np.arange(len(rest))[:, None] == largest), rest)
    return np.where(abs(rest) * la.row_norms(factor.T)[:, None] > 0.01 * noise, rest, 0)
