"""The jobs on which the solver was tuned. No true value comes from this package."""

import numpy as np
from families.parts import kron, lowest_sums, summed, times, unitaries
from matrices import cores_of, summation, summation_values
from models import CREATE, NUMBER, ONE, X, Z
from numpy.polynomial import Legendre, legendre
from scipy.linalg import expm, svdvals

import quimb_svd as qs

from .pieces import (
    Job,
    banded,
    bricks,
    collective,
    difference_of,
    extreme_products,
    largest_over_spins,
    majorana_generator,
    random_gates,
    side_by_side,
)

ZZ, SMALLEST = np.kron(Z, Z), {"which": "SM"}


def superradiance(rng, n=32):
    """Driven atoms that decay together, between two jumps."""
    drive, detuning, rate = rng.uniform([0.8, 0.2, 1 / n], [1.2, 0.5, 3 / n])
    on_site = drive * X / 2 + detuning * (NUMBER - ONE / 2) - 1j * rate * NUMBER
    A = collective(n, on_site, [(x, -1j * rate * x.T) for x in (CREATE, CREATE.T)])

    def build(lower, z):
        return drive * (lower + lower.T) / 2 + detuning * z - 1j * rate * lower.T @ lower

    return Job(A, largest_over_spins(n, 4, build), {})


def commutator(rng, n=40):
    """The two parts of a disordered Ising chain. The truth is from free fermions."""
    fields, couplings = rng.uniform(0.9, 1.1, n), rng.uniform(0.9, 1.1, n - 1)
    a = cores_of(summed(n, [(x, {i: X}) for i, x in enumerate(fields)]))
    b = cores_of(summed(n, [(x, {i: Z, i + 1: Z}) for i, x in enumerate(couplings)]))
    p, q = majorana_generator(n, fields=fields), majorana_generator(n, couplings=couplings)
    return Job(
        difference_of(times(a, b), times(b, a)), svdvals(p @ q - q @ p).sum(keepdims=True) / 4
    )


def trotter_error(rng, n=30):
    """A second-order step of 0.05 in that chain, against two steps of half the length."""
    fields = rng.uniform(0.9, 1.1, n)

    def make_step(t):
        half = kron([expm(-0.5j * t * x * X) for x in fields])
        turn = expm(majorana_generator(n, fields=t * fields / 2))
        cores = times(half, *bricks(n, [expm(-1j * t * ZZ)] * n), half)
        return cores, turn @ expm(majorana_generator(n, couplings=t)) @ turn

    (long, u), (short, v) = make_step(0.05), make_step(0.025)
    widest_angle = abs(np.angle(np.linalg.eigvals(u.T @ v @ v))).sum(keepdims=True) / 4
    return Job(difference_of(long, times(short, short)), 2 * np.sin(widest_angle / 2))


def norm_of_a_unitary(rng, n=100):
    """Two layers of random gates."""
    return Job(qs.operators.from_cores(times(*bricks(n, random_gates(rng, n)))), np.ones(1))


def one_faulty_gate(rng, n=100):
    """The same circuit, against one in which a single gate turns by 0.1 too much."""
    gates = random_gates(rng, n)
    faulty = gates.copy()
    faulty[n // 2] = gates[n // 2] @ expm(0.1j * ZZ)
    circuits = (times(*bricks(n, x)) for x in (gates, faulty))
    return Job(difference_of(*circuits), np.array([2 * np.sin(0.05)]))


def four_measured_steps(rng, n=24):
    """Z Z gates and weak measurements of X, in turn."""
    layers, modes = [], np.eye(2 * n)
    for _ in range(4):
        angles = rng.uniform(0, 0.8, n - 1)
        strengths = rng.uniform(0.15, 0.45, n) * rng.choice([-1, 1], n)
        measurements = kron([expm(x * X) for x in strengths])
        layers = [measurements, *bricks(n, [expm(-1j * x * ZZ) for x in angles]), *layers]
        modes = expm(majorana_generator(n, couplings=angles)) @ modes
        modes = expm(majorana_generator(n, fields=1j * strengths)) @ modes
    return Job(
        qs.operators.from_cores(times(*layers)), svdvals(modes)[:n].prod(keepdims=True) ** 0.5
    )


def hundred_values(rng, n=30):
    """The lower triangle of ones."""
    return Job(summation(n), summation_values(n, 100), {})


def gradient(rng, n=8):
    """The gradient in a box of 8^n points, with three clamped faces."""
    scales, unit = 2**n / rng.uniform(0.7, 1.4, 3), kron([ONE] * n)
    terms = [
        side_by_side(kron([np.eye(3)[:, [a]]]), unit * a, banded(n, -x, x, 0), unit * (2 - a))
        for a, x in enumerate(scales)
    ]
    squares = [(x / summation_values(n, 4)) ** 2 for x in scales]
    return Job(terms, lowest_sums(squares, 4) ** 0.5, SMALLEST)


def hatano_nelson(rng, n=24):
    """Interacting fermions that hop more to one side, at half filling, and shifted past zero.

    The truth is from Lanczos on the sparse matrix of the sector.
    """
    bond = [(np.exp(0.3), CREATE.T, CREATE), (np.exp(-0.3), CREATE, CREATE.T), (0.25, Z, Z)]
    terms = [(c, {i: a, i + 1: b}) for i in range(n - 1) for c, a, b in bond]
    options = SMALLEST | {"sector": qs.Charge([0, 1], n // 2)}
    known = np.array({24: [0.05004074774, 0.47083278516]}[n])
    return Job(summed(n, [*terms, (0.75 * n, {0: ONE})]), known, options)


def resolvent(rng, n=14):
    """−0.05 Δ + (1, 0.5)·∇ − z on a square of 4^n points. The truth is that of the continuum."""
    z, step, unit = 3 + 2j + 0.3 * rng.normal(), 1 / (2**n + 1), kron([ONE] * n)
    spread = 0.05 / step**2
    x, y = (
        banded(n, -spread - drift / (2 * step), 2 * spread - z / 2, -spread + drift / (2 * step))
        for drift in (1, 0.5)
    )
    # Polynomials that vanish on the walls, at the nodes of a quadrature.
    nodes, weights = legendre.leggauss(32)
    shapes = [Legendre.basis(j, [0, 1]) - Legendre.basis(j + 2, [0, 1]) for j in range(26)]
    value, slope, bend = (
        np.transpose([f.deriv(m)((nodes + 1) / 2) * weights**0.5 for f in shapes]) for m in range(3)
    )
    basis, triangle = np.linalg.qr(value)
    a, b = ((drift * slope - 0.05 * bend) @ np.linalg.inv(triangle) for drift in (1, 0.5))
    known = svdvals(np.kron(a - z * basis, basis) + np.kron(basis, b))[-1:]
    return Job([side_by_side(x, unit), side_by_side(unit, y)], known, SMALLEST)


def noisy_layer(rng, n=12):
    """The superoperator of damping and of Pauli noise, between two entangling layers."""

    def entangle():
        phases = [np.diag([1, 1, 1, np.exp(1j * x)]) for x in rng.uniform(1, 3, n - 1)]
        turns = (kron(unitaries(rng, n, 2, complex)) for _ in range(2))
        return [np.kron(x, x.conj()) for x in times(next(turns), *bricks(n, phases), next(turns))]

    def add_up(operators):
        return sum(np.kron(x, x) for x in operators)

    noise = []
    for loss, (p, q, r) in zip(rng.uniform(0.02, 0.15, n), rng.uniform(0, 0.04, (n, 3))):
        flips = [(1 - p - q - r) ** 0.5 * ONE, p**0.5 * X, q**0.5 * X @ Z, r**0.5 * Z]
        noise.append(
            add_up([np.diag([1, (1 - loss) ** 0.5]), loss**0.5 * CREATE.T]) @ add_up(flips)
        )
    A = qs.operators.from_cores(times(entangle(), kron(noise), entangle()))
    return Job(A, extreme_products([*map(svdvals, noise)], 4, -1), SMALLEST)


JOBS = [superradiance, commutator, trotter_error, norm_of_a_unitary, one_faulty_gate]
JOBS += [four_measured_steps, hundred_values, gradient, hatano_nelson, resolvent, noisy_layer]
