"""Ordinary physics on which sweeps go astray. The search was tuned on these."""

import itertools

import matrices
import models
import numpy as np
import quimb.tensor as qtn
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg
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


def _filling(particles):
    return {"sector": qs.Charge([0, 1], particles)}


def localized_fermions(seed, n=48):
    """At a given filling, a better state may have one particle far from where it was."""
    rng = np.random.default_rng(seed)
    terms, modes = free_fermions(np.ones(n - 1), rng.uniform(3, 6) * rng.uniform(-1, 1, n))
    particles = int(rng.integers(n // 6, 2 * n // 3))
    levels = lowest_fillings(modes, 1 + seed % 3, particles)
    return Draw(summed(n, terms), levels, _filling(particles))


def separate_traps(seed, n=60):
    """A given number of fermions must be shared among three traps, between high barriers."""
    rng, x = np.random.default_rng(seed), np.arange(n)
    barriers = 12 * np.isin(x // 2, [n // 6, n // 3])
    terms, modes = free_fermions(np.ones(n - 1), barriers + rng.uniform(-0.6, 0.6, 3)[3 * x // n])
    particles = int(rng.integers(2, n // 5 + 3))
    levels = lowest_fillings(modes, 1 + seed % 2, particles)
    return Draw(summed(n, terms), levels, _filling(particles))


def lattice_gas(seed, n=40):
    """Classical particles that repel each other in a random potential, at a given filling."""
    rng = np.random.default_rng(seed)
    terms = [(rng.standard_normal(), {i: NUMBER}) for i in range(n)]
    terms += [(3 / r**2, {i: NUMBER, i + r: NUMBER}) for r in (1, 2, 3) for i in range(n - r)]
    particles = int(rng.integers(n // 4, n // 2 + 1))
    levels, _ = lowest_configurations(n, terms, 1 + seed % 4, particles)
    return Draw(summed(n, terms), levels, _filling(particles))


def toric_code(seed, n=None):
    """In Wen's form, on a torus 4 around. No few sites tell its four ground states apart."""
    n, y = n or 16 + 8 * (seed // 2 % 3), 1j * X @ Z
    terms = []
    for i in range(n):
        ring, next_ring = i - i % 4, (i - i % 4 + 4) % n
        corners = [ring + i % 4, ring + (i + 1) % 4, next_ring + (i + 1) % 4, next_ring + i % 4]
        terms.append((-1.0, dict(zip(corners, [X, y, X, y] if seed % 2 else [X, Z, X, Z]))))
    return Draw(summed(n, terms), np.full(4, -n), {"seed": seed})


def valence_bonds(seed, n=None):
    """The AKLT chain has four ground states, of which two have no magnetization."""
    n, up, z = n or 20 + seed % 20, 2**0.5 * np.eye(3, k=1), np.diag([1.0, 0, -1])
    link = [(up / 2, up.T), (up.T / 2, up), (z, z)]
    square = [(a @ c / 3, b @ d) for (a, b), (c, d) in itertools.product(link, link)]
    H = models.pairwise_sum([np.zeros((3, 3))] * n, link + square)
    options = {"seed": seed} | ({"sector": qs.Charge([1, 0, -1], 0)} if seed % 2 else {})
    return Draw(H, np.full(2 if seed % 2 else 4, -2 * (n - 1) / 3), options)


def first_order(seed, n=48):
    """A liquid of fermions narrowly beats one or two inert phases. Walls between them are dear."""
    rng, d = np.random.default_rng(seed), 3 + seed % 2
    create, phases = np.pad(CREATE, (0, d - 2)), [np.diag(x) for x in np.eye(d)[2:]]
    terms, modes = free_fermions(rng.uniform(0.8, 1.2, n - 1), np.zeros(n), create)
    energy = modes[modes < 0].sum()
    levels = [energy + rng.uniform(0.03, 0.5) * (-1 if seed % 4 == 3 else 1) for _ in phases]
    for level, p in zip(levels, phases):
        terms += [(level / n, {i: p}) for i in range(n)]
        for i, (a, b) in itertools.product(
            range(n - 1), itertools.permutations([p, np.eye(d) - p])
        ):
            terms.append((2.5, {i: a, i + 1: b}))
    return Draw(summed(n, terms), np.array([min(energy, *levels)]))


def _glass(rng, n, width):
    links = [(i, i + width) for i in range(n - width)]
    links += [(i, i + 1) for i in range(n - 1) if (i + 1) % width]
    terms = [(rng.standard_normal(), {i: Z, j: Z}) for i, j in links]
    return terms + [(0.15 * rng.standard_normal(), {i: Z}) for i in range(n)]


def rotated_glass(seed, n=48):
    """An Ising glass on a strip of width 3 to 5, in random local bases."""
    rng = np.random.default_rng(seed)
    terms, dtype = _glass(rng, n, 3 + seed % 3), complex if seed % 5 == 0 else float
    H = conjugated(summed(n, terms), kron(unitaries(rng, n, 2, dtype)))
    return Draw(H, lowest_configurations(n, terms, 1 + seed % 4)[0])


def dressed_glass(seed, n=32):
    """A glass on a ladder, between two layers of gates, so that its states are entangled."""
    rng = np.random.default_rng(seed)
    terms, angles = _glass(rng, n, 2), rng.uniform(0.1, 0.6, n - 1)
    # Each gate is exp(θ X ⊗ iY), and those of one layer commute.
    layers = [kron([ONE] * n), kron([ONE] * n)]
    for i, angle in enumerate(angles):
        first = np.stack([np.cos(angle) * ONE, np.sin(angle) * X], -1)[None]
        layers[i % 2][i : i + 2] = first, np.stack([ONE, Z @ X])[..., None]
    H = conjugated(summed(n, terms), times(*layers))
    return Draw(H, lowest_configurations(n, terms, 1 + seed % 3)[0])


def memories(seed, n=40):
    """A Hopfield network of three patterns, in weak random fields."""
    rng, k = np.random.default_rng(seed), 1 + seed % 4
    patterns, fields = rng.choice([-1, 1], (3, n)), 0.05 * rng.standard_normal(n)
    cores = np.zeros((n, 5, 2, 2, 5))
    cores[:, range(5), :, :, range(5)] = ONE
    cores[:, 0, :, :, 4] = fields[:, None, None] * Z
    for m, pattern in enumerate(patterns[:, :, None, None], 1):
        cores[:, 0, :, :, m], cores[:, m, :, :, 4] = pattern * Z, -pattern * Z / n
    states = {(0, 0, 0): np.zeros(1)}  # the lowest sums of fields, for each three overlaps
    for column, field in zip(patterns.T, fields):
        grown = {}
        for (overlaps, sums), spin in itertools.product(states.items(), (1, -1)):
            grown.setdefault(tuple(overlaps + spin * column), []).extend(sums + spin * field)
        states = {overlaps: np.sort(sums)[:k] for overlaps, sums in grown.items()}
    levels = np.hstack([sums + (3 - np.dot(x, x) / n) / 2 for x, sums in states.items()])
    H = qs.operators.from_cores([cores[0, :1], *cores[1:-1], cores[-1, ..., 4:]])
    return Draw(H, np.sort(levels)[:k])


def collective_spin(seed, n=40):
    """The Lipkin–Meshkov–Glick model, ordered, in a tiny field that picks one direction."""
    rng, m = np.random.default_rng(seed), np.arange(n + 1)
    across, along = rng.uniform(0.2, 0.6), rng.choice([-1, 1]) * 10 ** rng.uniform(-5, -2.5)
    H = models.pairwise_sum([along * Z - across * X] * n, [], all_to_all=[(-Z / n, Z)])
    diagonal = along * (n - 2 * m) - ((n - 2 * m) ** 2 - n) / (2 * n)
    levels = scipy.linalg.eigvalsh_tridiagonal(diagonal, across * (m[1:] * m[:0:-1]) ** 0.5)
    return Draw(H, levels[: 1 + seed % 2], {"value_tol": 1e-7})


def ferromagnet(seed, n=30):
    """A multiplet that a weak field splits. Its lowest members have a few magnons at rest."""
    field = 10 ** np.random.default_rng(seed).uniform(-4, -3)
    H = models.pairwise_sum([field * Z / 2] * n, [(-a, b) for a, b in EXCHANGE])
    return Draw(H, (1 - n) / 4 + field * (np.arange(1 + seed % 4) - n / 2), {"seed": seed})


def scar(seed, n=40):
    """A projector lowers the full band to just below the Fermi sea. No local step feels it."""
    rng = np.random.default_rng(seed)
    terms, modes = free_fermions(np.ones(n - 1), rng.uniform(-1, 1, n))
    sea, gain = lowest_fillings(modes, 2), rng.uniform(0.05, 1)
    terms.append((sea[0] - gain - modes.sum(), dict.fromkeys(range(n), NUMBER)))
    H = conjugated(summed(n, terms), kron(unitaries(rng, n) if seed % 2 else [ONE] * n))
    return Draw(H, np.array([sea[0] - gain, *sea])[: 1 + seed // 2 % 2])


def wells(seed, n=24):
    """A particle on a ring with three to seven smooth wells, whose depths differ a little."""
    rng, size, k = np.random.default_rng(seed), 2**n, 1 + seed % 4
    stiffness = 10 ** rng.uniform(-11.5, -10.5)
    hop = stiffness * size**2
    waves = [(3 + seed % 5, 1.0), (1, 30 * stiffness**0.5), (2, 30 * stiffness**0.5)]
    steps = [(2, 0), (-1, 1), (-1, -1), (-1, size - 1), (-1, 1 - size)]
    parts = [matrices.cores_of(c * hop * qs.operators.shift(n, offset)) for c, offset in steps]
    momenta = np.fft.fftfreq(min(size, 2**14), 1 / min(size, 2**14))
    fourier = scipy.sparse.diags(4 * hop * np.sin(np.pi * momenta / size) ** 2 + 0j)
    for number, height in waves:
        phase, angles = rng.uniform(0, 7), np.pi * number / 2.0 ** np.arange(n)
        turns = [[np.eye(2), [[c, s], [-s, c]]] for c, s in zip(np.cos(angles), np.sin(angles))]
        cores = list(np.einsum("nilr,ij->nlijr", turns, ONE))
        first = height * np.tensordot([np.cos(phase), np.sin(phase)], cores[0], 1)[None]
        parts.append([first, *cores[1:-1], cores[-1][..., :1]])
        kick = scipy.sparse.identity(len(momenta), format="csr")[np.arange(len(momenta)) - number]
        fourier += height / 2 * (np.exp(1j * phase) * kick + np.exp(-1j * phase) * kick.T)
    floor = -sum(height for _, height in waves)
    levels = scipy.sparse.linalg.eigsh(fourier.tocsc(), k + 8, sigma=floor)[0]
    return Draw(matrices.direct_sum(*parts), np.sort(levels)[:k])


def edge_modes(seed, n=32):
    """A Su–Schrieffer–Heeger chain, whose edge modes give four close levels at three fillings."""
    rng = np.random.default_rng(seed)
    hops = np.resize([rng.uniform(0.35, 0.55), 1], n - 1) * rng.uniform(0.9, 1.1, n - 1)
    terms, modes = free_fermions(hops, np.zeros(n))
    options = {"value_tol": 1e-9} | (_filling(n // 2) if seed % 4 == 3 else {})
    levels = lowest_fillings(modes, 1 + (seed % 4 == 2), n // 2 if seed % 4 == 3 else None)
    return Draw(summed(n, terms), levels, options)


def boltzmann_weight(seed, n=20):
    """Of a glass on a ladder, with other bases for its rows than for its columns."""
    rng, sign = np.random.default_rng(seed), 1 if seed % 2 else -1
    terms, cores = _glass(rng, n, 2), np.zeros((n, 4, 2, 2, 4))
    for site, (a, b, s) in itertools.product(range(n), np.ndindex(2, 2, 2)):
        spins = {site - 2: 1 - 2 * a, site - 1: 1 - 2 * b, site: 1 - 2 * s}
        energy = sum(c * np.prod([spins[i] for i in x]) for c, x in terms if max(x) == site)
        cores[site, 2 * a + b, s, s, 2 * b + s] = np.exp(0.35 * sign * energy)
    weight = [cores[0, :1], *cores[1:-1], cores[-1].sum(3, keepdims=True)]
    A = qs.operators.from_cores(times(kron(unitaries(rng, n)), weight, kron(unitaries(rng, n))))
    levels, _ = lowest_configurations(n, terms, 1 + seed // 2 % 3)
    return Draw(A, np.exp(0.35 * sign * levels), {"which": "SM" if seed % 2 else "LM", "tol": 1e-9})


def kronecker_product(seed, n=20):
    """Of complex matrices that are far from normal."""
    rng, d = np.random.default_rng(seed), 2 + seed % 2
    factors = rng.standard_normal((n, d, d, 2)) @ [1, 1j]
    logs = lowest_sums(-np.log(np.linalg.svd(factors, compute_uv=False)), 2 + seed % 6)
    return Draw(qs.operators.from_cores(kron(factors)), np.exp(-logs), {"which": "LM"})


def rival_blocks(seed, n=30):
    """Blocks that are Kronecker products. Those with the least weight have the largest values."""
    rng, k, blocks, values = np.random.default_rng(seed), 1 + seed % 4, [], []
    keys = np.sort(rng.choice(n, 3, replace=False))
    for digits, decay in zip(np.ndindex(2, 2, 2), rng.uniform(0.05, 0.9, 8)):
        ratios, top = decay * rng.uniform(0.7, 1.1, n), 1.3 - 0.3 * decay
        factors = unitaries(rng, n) * np.c_[np.ones(n), ratios][:, None] @ unitaries(rng, n)
        factors[keys] = [np.diag(np.eye(2)[digit]) for digit in digits]
        blocks.append(kron([top * factors[0], *factors[1:]]))
        values += [*top * np.exp(-lowest_fillings(-np.log(np.delete(ratios, keys)), k))]
    return Draw(matrices.direct_sum(*blocks), np.sort(values)[::-1][:k], {"which": "LM"})


def weighted_shift(seed, n=22):
    """Its values are its entries, none of which lies on the diagonal."""
    rng = np.random.default_rng(seed)
    weights = qtn.MPS_rand_state(n, 4, seed=seed, normalize=False)
    offset, entries = int(rng.integers(1, 2 ** (n - 2))), weights.to_dense().ravel()
    factors = (
        matrices.cores_of(x) for x in (qs.operators.diag(weights), qs.operators.shift(n, offset))
    )
    values = np.sort(abs(entries[:-offset]))[::-1][: 1 + seed % 6]
    return Draw(qs.operators.from_cores(times(*factors)), values, {"which": "LM"})


def both_ends(seed, n=30):
    """The largest values of a Hamiltonian of disordered fermions, in or out of a sector."""
    rng, k = np.random.default_rng(seed), 1 + seed % 3
    potential = rng.uniform(-3, 3, n)
    terms, modes = free_fermions(np.ones(n - 1), potential - potential.mean() + 0.002)
    particles = n // 2 if seed % 2 else None
    values = abs(np.hstack([lowest_fillings(x, k, particles) for x in (modes, -modes)]))
    options = {"which": "LM"} | (_filling(particles) if particles else {})
    return Draw(summed(n, terms), np.sort(values)[::-1][:k], options)


def interior_pairs(seed, n=16):
    """The levels of two localized fermions that lie nearest to a point in their band."""
    rng = np.random.default_rng(seed)
    (terms, modes), sigma = free_fermions(np.ones(n - 1), rng.uniform(-3, 3, n)), rng.uniform(-2, 2)
    levels = np.sum([*itertools.combinations(modes, 2)], 1)
    nearest = levels[abs(levels - sigma).argsort()[:2]]
    return Draw(summed(n, terms), nearest, {"sigma": sigma} | _filling(2))


def voters(seed, n=24):
    """Each copies a neighbour at a random rate, until all agree: there are two steady states."""
    rng, terms = np.random.default_rng(seed), []
    for i, c in itertools.product(range(n - 1), (CREATE, CREATE.T)):
        for voter, neighbour in (i, i + 1), (i + 1, i):
            terms.append((rng.uniform(0.5, 1.5), {voter: c - c.T @ c, neighbour: c @ c.T}))
    return Draw(summed(n, terms), np.zeros(2), {"which": "SM"})


def ising_strip(seed, n=None):
    """A transfer matrix with random bonds. Odd seeds ask for its smallest values."""
    rng, smallest = np.random.default_rng(seed), seed % 2
    n, size = n or (20 if smallest else 40), 0.3 if smallest else 0.8
    bonds, fields = rng.uniform(-size, size, n - 1), size * rng.uniform(0.2, 0.8, n)
    rights = [*(np.array([np.cosh(b) * ONE, np.sinh(b) * Z]) for b in bonds), ONE[None]]
    lefts = [ONE[None], *[np.array([ONE, Z])] * (n - 1)]
    row = [np.einsum("aim,bmj->aijb", a, b) for a, b in zip(lefts, rights)]
    T = qs.operators.from_cores(times(row, kron(scipy.linalg.expm(g * X) for g in fields)))
    # Each factor is the exponential of a quadratic form in 2n Majorana operators.
    single = np.eye(2 * n)
    for first, couplings in (1, bonds), (0, fields):
        form = np.zeros(2 * n - 1)
        form[first::2] = 2 * couplings
        single = single @ scipy.linalg.expm(np.diag(form, 1) + np.diag(form, -1))
    modes = np.log(scipy.linalg.svdvals(single)[:n]) / 2
    logs = lowest_sums(modes[:, None] * [-1, 1], 1 + seed // 2 % 4)
    if smallest:
        return Draw(T, np.exp(logs), {"which": "SM", "tol": 1e-9})
    return Draw(T, np.exp(-logs), {"which": "LM"})


FAMILIES = [
    localized_fermions,
    separate_traps,
    lattice_gas,
    toric_code,
    valence_bonds,
    first_order,
    rotated_glass,
    dressed_glass,
    memories,
    collective_spin,
    ferromagnet,
    scar,
    wells,
    edge_modes,
    boltzmann_weight,
    kronecker_product,
    rival_blocks,
    weighted_shift,
    both_ends,
    interior_pairs,
    voters,
    ising_strip,
]
