"""Random operators of many kinds, each as an MPO and as a matrix that is built apart from it."""

import functools
import math
from typing import NamedTuple

import numpy as np
import quimb.operator as qop
import quimb.tensor as qtn
import scipy.sparse
from families.parts import kron, times, unitaries
from helpers import dense, multiplied_out, product, simulated
from jobs.pieces import banded, bricks
from matrices import direct_sum
from models import CREATE, NUMBER, ONE, X, Z

import quimb_svd as qs


class Specimen(NamedTuple):
    A: qtn.MatrixProductOperator
    M: scipy.sparse.csr_array
    hermitian: bool = False
    change: int | None = None
    """What it adds to the sum of the sites' digits, if that is definite."""
    particles: int | None = None
    """For a long chain: a sum of digits whose sector is small enough for a dense answer."""
    builder: qop.SparseOperatorBuilder | None = None
    terms: list | None = None
    """The same operator as a list that has a circuit in it."""


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def normal(rng, shape, is_complex):
    return rng.standard_normal(shape) + (1j * rng.standard_normal(shape) if is_complex else 0)


def _sites(rng):
    if rng.random() < 0.5:
        return [2] * pick(rng, 1, 2, 5, 8, 9)
    dims = rng.integers(1, 5, rng.integers(3, 8)).tolist()
    return dims if 4 <= math.prod(dims) <= 600 else _sites(rng)


def _sum(dims, terms, **facts):
    """From terms, each a dict from sites to matrices."""
    products = [[term.get(n, np.eye(d)) for n, d in enumerate(dims)] for term in terms]
    kron = functools.partial(scipy.sparse.kron, format="csr")
    M = sum(functools.reduce(kron, map(scipy.sparse.csr_array, x)) for x in products)
    if len(dims) == 1:
        return Specimen(qs.operators.from_cores([M.toarray()[None, :, :, None]]), M, **facts)
    A = direct_sum(*([x[None, :, :, None] for x in product] for product in products))
    return Specimen(A, scipy.sparse.csr_array(M), **facts)


def _of(A, **facts):
    return Specimen(A, scipy.sparse.csr_array(dense(A)), **facts)


def unstructured(rng, is_complex):
    rows, bond = _sites(rng), pick(rng, 1, 2, 3)
    cols = rows if rng.random() < 0.4 else [max(1, d - pick(rng, 0, 0, 1)) for d in rows]
    sizes = zip(rows, cols) if rng.random() < 0.5 else zip(cols, rows)
    cores = [normal(rng, (bond, i, j, bond), is_complex) for i, j in sizes]
    if len(cores) > 2 and rng.random() < 0.3:
        return _of(qtn.MatrixProductOperator(cores, shape="ludr"))  # cyclic
    cores[0] = cores[0][:1]
    cores[-1] = cores[-1][..., :1]
    return _of(qs.operators.from_cores(cores))


def hermitian(rng, is_complex):
    options = {"cyclic": rng.random() < 0.3, "seed": int(rng.integers(2**31))}
    dtype = complex if is_complex else float
    return _of(qtn.MPO_rand_herm(pick(rng, 4, 7, 8), 3, dtype=dtype, **options), hermitian=True)


def spin_chain(rng, is_complex):
    """With multiplets."""
    spin, sites = pick(rng, (0.5, 6), (0.5, 9), (1, 5), (1.5, 4))
    couplings, field = pick(rng, 1.0, -1.0, (1, 1, 0), (1, 1, 2.5)), pick(rng, 0.0, 0.2)
    H = qtn.MPO_ham_heis(sites, couplings, field, S=spin, cyclic=rng.random() < 0.4)
    return _of(H, hermitian=True, change=0)


def _hopping(rng, dims, is_complex, disorder, back):
    down = [np.eye(d, k=1) * np.arange(d) ** 0.5 for d in dims]
    terms = [{n: disorder * rng.standard_normal() * a.T @ a} for n, a in enumerate(down)]
    for n, t in enumerate(1 + 0.3 * normal(rng, len(dims) - 1, is_complex)):
        terms.append({n: t * down[n].T, n + 1: down[n + 1]})
        terms.append({n: back * np.conj(t) * down[n], n + 1: down[n + 1].T})
    return terms


def bosons(rng, is_complex):
    dims, back = _sites(rng), pick(rng, 1, 1, 0.4)
    return _sum(dims, _hopping(rng, dims, is_complex, 1, back), hermitian=back == 1, change=0)


def lowering(rng, is_complex):
    dims = _sites(rng)
    terms = [{n: normal(rng, (), is_complex) * np.eye(d, k=1)} for n, d in enumerate(dims)]
    return _sum(dims, terms, change=-1)


def strings(rng, is_complex):
    """Few values, each many times over, and many of them zero."""
    diagonal, sites = rng.random() < 0.4, pick(rng, 4, 9)
    factors = [ONE, ONE, Z, NUMBER] + ([] if diagonal else [X, X])
    factors += [1j * (CREATE - CREATE.T)] * (is_complex and not diagonal)
    terms = [{n: pick(rng, *factors) for n in range(sites)} for _ in range(pick(rng, 1, 2, 3))]
    return _sum([2] * sites, terms, hermitian=True, change=0 if diagonal else None)


def disordered_line(rng, is_complex):
    """Localized vectors, each of them a local optimum."""
    entries, shift = rng.uniform(-4, 4, 2**9), qs.operators.shift
    return _of(qs.operators.diag(entries) + shift(9, 1) + shift(9, -1), hermitian=True)


def glass(rng, is_complex):
    """Frustrated, and on a chain too long for a decomposition of the whole."""
    sites = pick(rng, 12, 13, 14)
    pairs = [(n, n + r) for r in (1, 2, 5) for n in range(sites - r)]
    terms = [{m: rng.standard_normal() * Z, n: Z} for m, n in pairs]
    terms += [{n: 0.2 * rng.standard_normal() * Z} for n in range(sites)]
    return _sum([2] * sites, terms, hermitian=True, change=0, particles=pick(rng, 2, 3))


def few_particles(rng, is_complex):
    """Localized, so that a better state may lie a long way off."""
    dims = [2] * pick(rng, 12, 14)
    terms = _hopping(rng, dims, is_complex, 100, 1)
    return _sum(dims, terms, hermitian=True, change=0, particles=pick(rng, 1, 2))


def built(rng, is_complex):
    """Hopping on a random graph, from a builder."""
    sites = pick(rng, 3, 6, 8)
    H = qop.SparseOperatorBuilder([(rng.standard_normal(), ("n", n)) for n in range(sites)])
    for _ in range(sites):
        (m, n), t = rng.choice(sites, 2, replace=False).tolist(), normal(rng, (), is_complex).item()
        H += t, ("+", m), ("-", n)
        H += t.conjugate(), ("+", n), ("-", m)
    H += rng.standard_normal(), ("sz", 0), ("sz", 0), ("+", 1), ("-", 1)  # operators that meet
    M = multiplied_out(H.terms_raw, sites)
    A = qs.operators.from_dense(M)
    return Specimen(A, scipy.sparse.csr_array(M), hermitian=True, change=0, builder=H)


def open_system(rng, is_complex):
    """A generator of one or several steady states. Its matrix is from the master equation."""
    dims = pick(rng, [2, 2, 2], [2, 3, 2], [2, 2, 2, 2], [4])
    H = _sum(dims, _hopping(rng, dims, is_complex, 1, 1))
    jumps = [(n, normal(rng, (d, d), is_complex)) for n, d in enumerate(dims) if rng.random() < 0.6]
    one, drift = np.eye(math.prod(dims)), -1j * H.M.toarray()
    M = np.zeros((one.size,) * 2)
    for J in (_sum(dims, [dict([jump])]).M.toarray() for jump in jumps):
        M, drift = M + np.kron(J, J.conj()), drift - J.conj().T @ J / 2
    M = M + np.kron(drift, one) + np.kron(one, drift.conj())
    axes = np.arange(2 * len(dims)).reshape(2, -1).T.ravel()
    order = np.arange(one.size).reshape(2 * dims).transpose(axes).ravel()
    M = scipy.sparse.csr_array(M[order][:, order])
    return Specimen(qs.operators.lindbladian(H.A, jumps), M)


def graded(rng, is_complex):
    """Values that fall by orders of magnitude, at both ends of the spectrum."""
    dims, ratio = [2] * pick(rng, 5, 8, 9), 10.0 ** -rng.uniform(0.5, 2.5)
    if rng.random() < 0.5:  # of low rank
        values, dtype = ratio ** np.arange(pick(rng, 4, 8)), complex if is_complex else float
        return _of(qs.operators.prescribed(len(dims), values, bond=2, dtype=dtype, seed=rng))
    terms = [{n: normal(rng, (d, d), is_complex) for n, d in enumerate(dims)} for _ in range(2)]
    steep = {n: np.diag([1, ratio ** pick(rng, 0.2, 1)]) for n in range(len(dims))}
    return _sum(dims, [{n: x @ steep[n] for n, x in term.items()} for term in terms])


def ill_conditioned(rng, is_complex):
    """A few values far below the others, or a diagonal that spans many orders of magnitude."""
    n, small = pick(rng, 6, 9), 10.0 ** -rng.uniform(3, 10)
    line, phase = np.linspace(0, 1, 2**n), np.exp(0.3j) if is_complex else 1
    if rng.random() < 0.4:
        return _of(qs.operators.diag(small ** np.sin(rng.uniform(1, 3) * line)), hermitian=True)
    # A chain with a strong hop has one value that falls exponentially with its length.
    hops = np.full(2**n - 1, phase * small ** -(0.5**n))
    return _of(qs.operators.from_sparse(scipy.sparse.diags([np.ones(2**n), -hops], [0, 1])))


def nearly_unitary(rng, is_complex):
    """All values lie in one tight cluster."""
    dims, weight = [2] * pick(rng, 6, 9), 10.0 ** -rng.uniform(2, 6)
    turns = {n: np.linalg.qr(normal(rng, (2, 2), is_complex))[0] for n in range(len(dims))}
    return _sum(dims, [turns, *({n: weight * normal(rng, (2, 2), is_complex)} for n in turns)])


def circuit(rng, is_complex):
    """With swaps, controls and idle qubits, plus a field. Its matrix is from quimb's simulator."""
    qubits, gates = pick(rng, 3, 6), qtn.Circuit(6)
    for _ in range(8):
        a, b, c = rng.choice(qubits, 3, replace=False).tolist()
        gates.apply_gate(*pick(rng, ("H", a), ("SWAP", a, b), ("RY", 0.3, a), ("CCX", a, b, c)))
    gates.apply_gate("T" if is_complex else "Z", 0)
    M = simulated(gates) + _sum([2] * 6, [{1: 0.5 * Z}]).M.toarray()
    field = qs.operators.from_cores(product([ONE, 0.5 * Z, *[ONE] * 4]))
    return Specimen(qs.operators.from_dense(M), scipy.sparse.csr_array(M), terms=[gates, field])


def between_gates(rng, is_complex):
    """A product between two layers of gates, which cancel in its square. It may be unitary."""
    n, dtype = pick(rng, 6, 8, 9), complex if is_complex else float
    factors = kron(
        [ONE + pick(rng, 0, 0.05, 0.4) * normal(rng, (2, 2), is_complex) for _ in range(n)]
    )
    after, before = bricks(n, unitaries(rng, n - 1, 4, dtype))
    return _of(qs.operators.from_cores(times(after, factors, before)))


def flow(rng, is_complex):
    """Convection and diffusion on a line, with a shift."""
    spread, drift = 4.0**9 * 10 ** rng.uniform(-2, 0), 2**9 * rng.uniform(-1, 1)
    on = 2 * spread - 3 * normal(rng, (), is_complex)
    return _of(qs.operators.from_cores(banded(9, -spread - drift, on, -spread + drift)))


def graph(rng, is_complex):
    """A sparse matrix with no structure, whose bond is about as large as its size."""
    size = pick(rng, 60, 144, 256)
    links = normal(rng, (size, size), is_complex) * (rng.random((size, size)) < 4 / size)
    is_hermitian = rng.random() < 0.5
    M = np.diag(rng.uniform(1, 4, size)) + links + is_hermitian * links.conj().T
    return Specimen(qs.operators.from_dense(M), scipy.sparse.csr_array(M), is_hermitian)


RUGGED = [disordered_line, glass, few_particles]
KINDS = [unstructured, unstructured, hermitian, spin_chain, bosons, lowering, strings, *RUGGED]
KINDS += [built, open_system, graded, graded, ill_conditioned, nearly_unitary, circuit]
KINDS += [between_gates, flow, graph]
