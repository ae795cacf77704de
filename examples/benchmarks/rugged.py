"""Operators with many local optima. Each gives a draw from a size, a number k and a seed.

A draw is the operator, `which`, and the true values from scipy, a closed form or dynamic
programming.
"""

import itertools

import matrices
import models
import numpy as np
import quimb.tensor as qtn
import scipy.linalg
import scipy.sparse

from quimb_svd import operators


def _potential(bits, rng):
    """A vector of bond 4 whose entries are all of order one, as an MPS."""
    turns = np.linalg.qr(rng.standard_normal((bits, 2, 4, 4)))[0].swapaxes(1, 2)
    return qtn.MatrixProductState([turns[0, 0], *turns[1:-1], turns[-1, ..., 0]], shape="lpr")


def _entries(state):
    cores = [state[n].data for n in range(state.L)]
    entries = cores[0]
    for core in cores[1:]:
        entries = entries.reshape(-1, len(core)) @ core.reshape(len(core), -1)
    return entries.ravel()


def _potential_and_entries(bits, seed):
    state = _potential(bits, np.random.default_rng(seed))
    state.permute_arrays("lpr")
    return operators.diag(state), _entries(state)


def _particle(potential, entries, k):
    H = potential + operators.shift(potential.L, 1) + operators.shift(potential.L, -1)
    hops = np.ones(len(entries) - 1)
    return H, "SA", scipy.linalg.eigvalsh_tridiagonal(entries, hops, "i", (0, k - 1), tol=1e-11)


def white_disorder(bits, k, seed):
    entries = np.random.default_rng(seed).uniform(-2, 2, 2**bits)
    return _particle(operators.diag(entries), entries, k)


def correlated_disorder(bits, k, seed):
    potential, entries = _potential_and_entries(bits, seed)
    return _particle(3 * potential, 3 * entries, k)


def quasiperiodic(bits, k, seed):
    """The Aubry–André chain, in its localized phase, under a slow envelope."""
    rng, x = np.random.default_rng(seed), np.arange(2**bits)
    turns = x * rng.integers(2**37, 2**39) % 2**40 / 2**40  # exact, so that the bond stays small
    entries = 3 * np.cos(2 * np.pi * turns + rng.uniform(0, 6)) + 0.2 * np.sin(7 * x / 2**bits)
    return _particle(operators.diag(entries), entries, k)


def least_entries(bits, k, seed):
    A, entries = _potential_and_entries(bits, seed)
    return A, "SM", np.sort(np.partition(abs(entries), k)[:k])


def spin_glass(sites, k, seed, reach=6):
    rng = np.random.default_rng(seed)
    fields, couplings = 0.3 * rng.standard_normal(sites), rng.standard_normal((sites, reach))
    H = models.pairwise_sum([h * models.Z for h in fields], [(models.Z, models.Z)], couplings)
    # The k lowest energies for each setting of the last spins, the newest being the first axis.
    spins = np.array([*itertools.product([1, -1], repeat=reach + 1)])
    lowest = np.full((2**reach, k), np.inf)
    lowest[0, 0] = 0
    for n in range(sites):
        added = spins[:, 0] * (fields[n] + spins[:, 1 : n + 1] @ couplings[n, :n])
        grown = np.tile(lowest, (2, 1)) + added[:, None]
        lowest = np.sort(grown.reshape(2**reach, -1))[:, :k]
    return H, "SA", np.sort(lowest.ravel())[:k]


def band_centre(sites, k, seed):
    """The levels of a disordered Heisenberg chain that are nearest to 0.3."""
    fields = [
        h / 2 * models.Z - 0.3 / sites * models.ONE
        for h in np.random.default_rng(seed).uniform(-5, 5, sites)
    ]
    matrix, ups = (
        models.sparse_pairwise_sum(fields, models.EXCHANGE),
        np.array([x.bit_count() for x in range(2**sites)]),
    )
    blocks = (matrix[ups == count][:, ups == count].toarray() for count in range(sites + 1))
    levels = np.concatenate([np.linalg.eigvalsh(block) for block in blocks])
    return models.pairwise_sum(fields, models.EXCHANGE), "SM", np.sort(abs(levels))[:k]


def disordered_fermions(sites, k, seed):
    potential = np.random.default_rng(seed).uniform(-4, 4, sites)
    return models.fermions(potential), "SA", models.fermion_levels(potential, k)


def trap(sites, k, seed):
    """A few fermions in a wide well. The vacuum is an exact eigenstate just above them."""
    rng = np.random.default_rng(seed)
    quantum = rng.uniform(0.6, 1.4) / sites
    potential = (
        2 + (quantum / 2 * (np.arange(sites) - sites / 2)) ** 2 - rng.uniform(1, 4) * quantum
    )
    return models.fermions(potential), "SA", models.fermion_levels(potential, k)


def multiplets(bits, k, seed):
    """The Laplacian in two, three or four dimensions. It is asked for 3k levels."""
    dimensions = 2 + seed % 3
    side = 2 ** (bits // dimensions)
    line = matrices.cores_of(matrices.laplacian(bits // dimensions))
    unit = [np.eye(2)[None, ..., None]] * len(line)
    H = matrices.direct_sum(
        *(unit * n + line + unit * (dimensions - 1 - n) for n in range(dimensions))
    )
    modes = 4 * np.sin(np.arange(1, min(side, 3 * k) + 1) * np.pi / (2 * side + 2)) ** 2
    return H, "SA", np.sort([*map(sum, itertools.product(modes, repeat=dimensions))])[: 3 * k]
