"""Families that the search was not tuned on. One that leads to a change moves to `hard.py`."""

import itertools

import matrices
import numpy as np
import quimb.tensor as qtn
import scipy.linalg
from models import CREATE, EXCHANGE, NUMBER, ONE, X, Z

import quimb_svd as qs

from .parts import (
    Draw,
    conjugated,
    free_fermions,
    kron,
    lowest_configurations,
    lowest_fillings,
    lowest_sums,
    summed,
    times,
    unitaries,
)


def majorana_wire(seed, n=40):
    """A disordered XY chain in a field. Its two lowest levels may be very close."""
    rng, iy = np.random.default_rng(seed), Z @ X
    jx, jy = rng.uniform(0.7, 1.3, n - 1), rng.uniform(0, 0.4, n - 1)
    fields = rng.uniform(0.6, 1.1) * rng.uniform(0.5, 1.5, n)
    terms = [(-h, {i: Z}) for i, h in enumerate(fields)]
    for i in range(n - 1):
        terms += [(-jx[i], {i: X, i + 1: X}), (jy[i], {i: iy, i + 1: iy})]
    modes = scipy.linalg.svdvals(np.diag(fields) + np.diag(jx, 1) + np.diag(jy, -1))
    levels = lowest_sums(modes[:, None] * [-1, 1], 1 + seed % 3)
    return Draw(summed(n, terms), levels, {"value_tol": 1e-8} if seed % 2 else {})


def tilted_lattice(seed, n=56):
    """Fermions in a tilted quasiperiodic potential, at a given filling."""
    rng, x = np.random.default_rng(seed), np.arange(n)
    potential = rng.uniform(2.2, 4) * np.cos(2 * np.pi * 0.618034 * x + rng.uniform(0, 7))
    terms, modes = free_fermions(np.ones(n - 1), potential + rng.uniform(-1, 1) * x / n)
    particles = int(rng.integers(n // 4, 3 * n // 4))
    levels = lowest_fillings(modes, 1 + seed % 3, particles)
    return Draw(summed(n, terms), levels, {"sector": qs.Charge([0, 1], particles)})


def two_species(seed, n=24):
    """Each species has its own random potential, and its own given number."""
    rng, k = np.random.default_rng(seed), 1 + seed % 2
    terms, levels, sector = [], [], []
    for pair in (CREATE, ONE), (ONE, CREATE):
        create, particles = np.kron(*pair), int(rng.integers(n // 4, n // 2 + 1))
        own, modes = free_fermions(np.ones(n - 1), rng.uniform(-6, 6, n), create)
        terms += own
        levels.append(lowest_fillings(modes, k, particles))
        sector.append(qs.Charge([int(x) for x in create.sum(1)], particles))
    return Draw(summed(n, terms), lowest_sums(levels, k), {"sector": sector})


def dimer_ring(seed, n=None):
    """The Majumdar–Ghosh ring, with its two coverings: in a sector, or in random local bases."""
    n = n or 20 + 2 * (seed % 8)
    bonds = [(1 / r, i, (i + r) % n) for i in range(n) for r in (1, 2)]
    H = summed(n, [(c, {i: a, j: b}) for c, i, j in bonds for a, b in EXCHANGE])
    if seed % 2:
        H = conjugated(H, kron(unitaries(np.random.default_rng(seed), n)))
    return Draw(
        H, np.full(2, -3 * n / 8), {} if seed % 2 else {"sector": qs.Charge([0, 1], n // 2)}
    )


def potts_ladder(seed, n=40):
    """A glass of three states in complex local bases. Odd seeds exclude its ground state."""
    rng, k = np.random.default_rng(seed), 1 + seed % 3
    states = [np.diag(x) for x in np.eye(3)]
    links = [(i, i + 1) for i in range(0, n - 1, 2)] + [(i, i + 2) for i in range(n - 2)]
    terms = [(0.2 * rng.standard_normal(), {i: p}) for i in range(n) for p in states]
    for i, j in links:
        coupling, twist = -rng.uniform(0.5, 1.5), rng.permutation(3)
        terms += [(coupling, {i: states[s], j: states[twist[s]]}) for s in range(3)]
    levels, (ground, *_) = lowest_configurations(n, terms, k + 1)
    bases = unitaries(rng, n, 3, complex)
    H = conjugated(summed(n, terms), kron(bases))
    if seed % 2 == 0:
        return Draw(H, levels[:k])
    excluded = qtn.MPS_product_state([u[:, s] for u, s in zip(bases, ground)])
    return Draw(H, levels[1:], {"orthogonal_to": excluded})


def cluster_chain(seed, n=36):
    """Stabilizers of random strength. Those at the ends are missing or weak, so levels come in
    fours."""
    rng = np.random.default_rng(seed)
    strengths = rng.uniform(0.3, 1.5, n) * rng.choice([-1, 1], n)
    strengths[[0, -1]] *= 0.01 * (seed % 2)
    stabilizers = [{j: X if j == i else Z for j in range(n) if abs(j - i) < 2} for i in range(n)]
    levels = lowest_sums(strengths[:, None] * [-1, 1], 2 + seed % 5)
    return Draw(summed(n, [*zip(strengths, stabilizers)]), levels)


def quantum_dots(seed, n=20):
    """A particle in a plane, in a tilted double well along one axis and a trap along the other."""
    rng, bits = np.random.default_rng(seed), n // 2
    x = np.linspace(-2, 2, 2**bits)
    hop, k = 2e-3 / (x[1] - x[0]) ** 2, 2 + seed % 4
    potentials = (x**2 - 1) ** 2 + rng.uniform(-0.15, 0.15) * x, rng.uniform(1, 3) * x**2
    lines = [matrices.cores_of(qs.operators.diag(v) + hop * matrices.laplacian(bits))
             for v in potentials]  # fmt: skip
    unit = kron([ONE] * bits)
    levels = [
        scipy.linalg.eigvalsh_tridiagonal(v + 2 * hop, np.full(len(x) - 1, -hop))
        for v in potentials
    ]
    return Draw(matrices.direct_sum(lines[0] + unit, unit + lines[1]), lowest_sums(levels, k))


def resonances(seed, n=20):
    """A circulant filter: a delay, and five damped resonances of about the same height."""
    rng, size = np.random.default_rng(seed), 2**n
    angles = 2 * np.pi * rng.integers(size, size=5) / size + rng.uniform(-3, 3, 5) / size
    rates = rng.uniform(5, 30, 5) / size
    parts = [matrices.cores_of(qs.operators.shift(n, offset)) for offset in (-1, size - 1)]
    kernel = np.eye(1, size, 1, complex)[0]
    for angle, rate in zip(angles, rates):
        pole, height = 1j * angle - rate, rng.uniform(2, 3) * rate
        kernel += height * np.exp(pole * np.arange(size))
        # The entry at (i, j) is that of the kernel at i − j, modulo the size.
        powers = np.exp(pole * 2.0 ** np.arange(n))[::-1]
        cores = np.zeros((n, 2, 2, 2, 2), complex)
        for i, j, borrowed in np.ndindex(2, 2, 2):
            borrows, digit = divmod(i - j - borrowed, 2)
            cores[:, -borrows, i, j, borrowed] = powers**digit
        parts.append([height * cores[0].sum(0, keepdims=True), *cores[1:-1], cores[-1][..., :1]])
    values = np.sort(abs(np.fft.fft(kernel)))[::-1][: 3 + seed % 6]
    return Draw(matrices.direct_sum(*parts), values, {"which": "LM"})


def complex_fields(seed, n=30):
    """Free spins in complex fields, and then a turn of each. Every phase has its own best state."""
    rng = np.random.default_rng(seed)
    fields = rng.uniform(0.5, 1.5, n) * np.exp(2j * np.pi * rng.uniform(size=n))
    offset, (after, before) = rng.uniform(0, 1), (unitaries(rng, n, 2, complex) for _ in range(2))
    H = summed(n, [(offset, {0: ONE}), *((z, {i: Z}) for i, z in enumerate(fields))])
    A = qs.operators.from_cores(times(kron(after), matrices.cores_of(H), kron(before)))
    # Each of the three best states is at most one flip from the best along its own phase.
    phases = np.exp(1j * (np.angle(fields) + np.pi / 2 + 1e-9))
    best = np.sign((np.outer([*phases, *-phases], fields.conj())).real)
    signs = np.unique((best[:, None] * (1 - 2 * np.eye(n + 1, n))).reshape(-1, n), axis=0)
    return Draw(A, np.sort(abs(offset + signs @ fields))[::-1][: 1 + seed % 3], {"which": "LM"})


def impurities(seed, n=20):
    """The levels that four impurities bind in the gap of a dimerized chain, nearest to a point."""
    rng, size = np.random.default_rng(seed), 2**n
    places, strengths = rng.choice(size, 4, replace=False), rng.uniform(2, 6, 4)
    cell, shift = kron([ONE] * (n - 1) + [-X]), qs.operators.shift
    parts = [cell, *(matrices.cores_of(-0.3 * shift(n, x)) for x in (1, -1))]
    potential = np.zeros(size)
    for place, strength, sign in zip(places, strengths, itertools.cycle([1, -1])):
        potential[place] = sign * strength
        first, *others = (NUMBER if x == "1" else ONE - NUMBER for x in f"{place:0{n}b}")
        parts.append(kron([sign * strength * first, *others]))
    hops, sigma = np.resize([-1.3, -0.3], size - 1), rng.uniform(-0.3, 0.3)
    levels = scipy.linalg.eigvalsh_tridiagonal(potential, hops, "v", (-0.99, 0.99), tol=1e-13)
    nearest = levels[abs(levels - sigma).argsort()[: 1 + seed % 2]]
    return Draw(matrices.direct_sum(*parts), nearest, {"sigma": sigma})


FAMILIES = [
    majorana_wire,
    tilted_lattice,
    two_species,
    dimer_ring,
    potts_ladder,
    cluster_chain,
    quantum_dots,
    resonances,
    complex_fields,
    impurities,
]
