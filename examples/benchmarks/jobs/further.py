"""Ten further operators that are not Hermitian. No true value comes from this package."""

import itertools

import numpy as np
import scipy.optimize
import scipy.sparse.linalg
from families.parts import kron, lowest_fillings, summed, times
from matrices import cores_of
from models import CREATE, NUMBER, ONE, X, Z
from scipy.linalg import block_diag, expm, svdvals

import quimb_svd as qs

from .pieces import (
    Job,
    banded,
    bricks,
    collective,
    difference_of,
    extreme_products,
    largest_over_spins,
    random_gates,
    side_by_side,
)

SMALLEST = {"which": "SM"}


def _hop_unevenly(rng, n):
    """Return a step of hopping with gain and loss, and its values for a single particle."""
    hops = [expm(0.25 * rng.standard_normal((2, 2))) for _ in range(n - 1)]
    gates = [block_diag(1, x[::-1, ::-1], np.linalg.det(x)) for x in hops]
    single = np.eye(n)
    for i in [*range(0, n - 1, 2), *range(1, n - 1, 2)]:
        single[i : i + 2] = hops[i] @ single[i : i + 2]
    return qs.operators.from_cores(times(*bricks(n, gates))), svdvals(single)


def amplified_fermions(rng, n=36):
    """The states of fermions at a third filling that such a step amplifies most."""
    A, values = _hop_unevenly(rng, n)
    known = np.exp(-lowest_fillings(-np.log(values), 3, n // 3))
    return Job(A, known, {"sector": qs.Charge([0, 1], n // 3)})


def attenuated_fermions(rng, n=20):
    """The states of any filling that it weakens most."""
    A, values = _hop_unevenly(rng, n)
    return Job(A, np.exp(lowest_fillings(np.log(values), 2)), SMALLEST)


def current(rng, n=40):
    """The commutator of a chain's hopping with a potential."""
    potential = np.cumsum(rng.uniform(0.7, 1.3, n)) - n / 2
    hops = [(1.0, {i: c, i + 1: c.T}) for i in range(n - 1) for c in (CREATE, CREATE.T)]
    a = cores_of(summed(n, hops))
    b = cores_of(summed(n, [(x, {i: NUMBER}) for i, x in enumerate(potential)]))
    single = np.diag(np.diff(potential), 1) - np.diag(np.diff(potential), -1)
    return Job(difference_of(times(a, b), times(b, a)), svdvals(single).sum(keepdims=True) / 2)


def overrotation(rng, n=60):
    """A circuit against the same one with a slight turn of every qubit between its layers."""
    (second, first), angles = bricks(n, random_gates(rng, n)), rng.uniform(0, 0.01, n)
    faulty = times(second, kron([expm(1j * x * Z) for x in angles]), first)
    return Job(
        difference_of(times(second, first), faulty), 2 * np.sin(angles.sum(keepdims=True) / 2)
    )


def _solve_decay(n, rate, k):
    """Return the k least values of 1 − (1 − rate / 2^n)·shift, from its boundary condition."""
    size, loss = 2**n, rate / 2**n

    def mismatch(x):
        return 2 * np.cos(x + x / (2 * size)) * np.sin(x / (2 * size)) + loss * np.sin(x)

    brackets = ((np.pi * (j + 0.25), np.pi * (j + 1)) for j in range(k))
    waves = np.array([scipy.optimize.brentq(mismatch, *x, xtol=1e-14) for x in brackets])
    return np.hypot(loss, 2 * (1 - loss) ** 0.5 * np.sin(waves / (2 * size)))


def fading_memory(rng, n=26):
    """The Volterra operator of an exponential kernel."""
    rate, cores = rng.uniform(1, 6), []
    for digit in range(n)[::-1]:
        fade, core = np.exp(2**digit * np.log1p(-rate / 2**n)), np.zeros((2, 2, 2, 2))
        core[0, :, :, 0], core[0, 1, 0, 1] = ONE, fade
        core[1, :, :, 1] = [[1, 1 / fade], [fade, 1]]
        cores.append(core)
    A = qs.operators.from_cores([cores[0][:1], *cores[1:-1], cores[-1].sum(3, keepdims=True)])
    return Job(A, 1 / _solve_decay(n, rate, 8), {})


def advection(rng, n=22):
    """An upwind difference with a weak decay."""
    rate = rng.uniform(1, 6)
    return Job(side_by_side(banded(n, rate / 2**n - 1, 1, 0)), _solve_decay(n, rate, 4), SMALLEST)


def periodic_flow(rng, n=10):
    """Convection and diffusion on a torus, shifted to near one of its waves."""
    size, z, drifts = 2**n, rng.uniform(2, 5) + 1j * rng.uniform(4, 12), rng.uniform(0.5, 1.5, 2)
    spread, unit, terms, waves = 0.05 * size**2, kron([ONE] * n), [], []
    for axis, drift in enumerate(drifts * size / 2):
        cores = banded(n, -spread - drift, 2 * spread - z / 2, -spread + drift)
        cores[0] = cores[1].sum(0, keepdims=True)  # A carry out of the first digit wraps round.
        terms.append(side_by_side(unit * axis, cores, unit * (1 - axis)))
        angles = 2 * np.pi * np.arange(-10, 11) / size
        waves.append(4 * spread * np.sin(angles / 2) ** 2 + 2j * drift * np.sin(angles))
    return Job(terms, np.sort(abs(np.add.outer(*waves) - z).ravel())[:2], SMALLEST)


def dephased_chain(rng, n=8):
    """The Lindbladian of a driven XX chain with loss and dephasing. The truth is from ARPACK."""
    terms = [(0.5, {i: c, i + 1: c.T}) for i in range(n - 1) for c in (CREATE, CREATE.T)]
    terms += [(x, {i: X}) for i, x in enumerate(rng.uniform(0.2, 0.6, n))]
    rates = rng.uniform(0.3, 0.7, (n, 2))
    jumps = [(i, r * x) for i in range(n) for r, x in zip(rates[i], (CREATE.T, Z))]

    def place(factors):
        matrix = scipy.sparse.csr_array(np.ones((1, 1)))
        for site in range(n):
            matrix = scipy.sparse.kron(matrix, factors.get(site, ONE), "csr")
        return matrix

    placed, unit = [place(dict([jump])) for jump in jumps], place({})
    drift = -1j * sum(c * place(x) for c, x in terms) - sum(x.T @ x for x in placed) / 2
    pairs = [(drift, unit), (unit, drift.conj()), *zip(placed, placed)]
    matrix = sum(itertools.starmap(scipy.sparse.kron, pairs)).tocsr()
    known = scipy.sparse.linalg.svds(matrix, 4, tol=1e-10, return_singular_vectors=False)
    return Job(qs.operators.lindbladian(summed(n, terms), jumps), -np.sort(-known)[:2], {})


def twisted_spin(rng, n=50):
    """S⁻ + b Sᶻ + c (Sᶻ)² / n, for a large spin that is made of small ones."""
    b, c, z = rng.uniform(0.2, 0.5), 1j * rng.uniform(0.5, 1), NUMBER - ONE / 2
    A = collective(n, CREATE.T + b * z + c * z @ z / n, [(z, 2 * c * z / n)])
    return Job(A, largest_over_spins(n, 3, lambda lower, z: lower + b * z + c * z @ z / n), {})


def leaky_encoder(rng, n=24):
    """A circuit, and then a map from each qubit to three levels that is no isometry."""
    maps = [np.eye(3, 2) + 0.12 * rng.standard_normal((3, 2)) for _ in range(n)]
    A = qs.operators.from_cores(times(kron(maps), *bricks(n, random_gates(rng, n))))
    return Job(A, extreme_products([*map(svdvals, maps)], 3, -1), SMALLEST)


JOBS = [amplified_fermions, attenuated_fermions, current, overrotation, fading_memory]
JOBS += [advection, periodic_flow, dephased_chain, twisted_spin, leaky_encoder]
