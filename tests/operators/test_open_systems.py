import functools

import models
import numpy as np
import pytest
import quimb.operator as qop
import quimb.tensor as qtn
import scipy.linalg
from helpers import dense, product, random_mpo
from models import CREATE, NUMBER, ONE, Z
from numpy.testing import assert_allclose

import quimb_svd as qs
from quimb_svd.operators import adjoint, density_matrix, from_cores, lindbladian


def master_equation(H, jumps, rho):
    losses = sum((J.conj().T @ J for J in jumps), 0 * rho)
    gains = sum(J @ rho @ J.conj().T for J in jumps)
    return -1j * (H @ rho - rho @ H) + gains - (losses @ rho + rho @ losses) / 2


def vectorized(rho, dims):
    order = np.arange(2 * len(dims)).reshape(2, -1).T.ravel()
    return rho.reshape(2 * dims).transpose(order).ravel()


def on_site(site, matrix, dims):
    return functools.reduce(
        np.kron, [matrix if n == site else np.eye(d) for n, d in enumerate(dims)]
    )


def random_system(dims, seed):
    """A Hamiltonian and jumps of each kind, as given and as dense matrices."""
    rng = np.random.default_rng(seed)
    half, wide = (random_mpo(dims, bond=2, dtype=complex, seed=seed + n) for n in (0, 1))
    local = [(n, rng.normal(size=(d, d, 2)) @ [1, 1j]) for n, d in enumerate(dims)]
    wide.exponent = -0.5
    matrices = [*(on_site(*x, dims) for x in local), dense(wide)]
    return [half, adjoint(half)], [*local, wide], dense(half) + dense(half).conj().T, matrices


@pytest.mark.parametrize("dims", [[3], [2, 2, 2], [2, 3, 1, 4]])
def test_it_is_the_master_equation(dims):
    H, jumps, M, matrices = random_system(dims, 0)
    rho = np.random.default_rng(1).normal(size=(*M.shape, 2)) @ [1, 1j]
    for generator, known in [
        (lindbladian(H, jumps), master_equation(M, matrices, rho)),
        (lindbladian(None, iter(jumps)), master_equation(0 * M, matrices, rho)),
        (lindbladian(H, []), master_equation(M, [], rho)),
    ]:
        assert_allclose(
            dense(generator) @ vectorized(rho, dims), vectorized(known, dims), atol=1e-11
        )


@pytest.mark.usefixtures("both_paths")
def test_the_steady_state_solves_the_master_equation():
    H, jumps, M, matrices = random_system([2, 3, 2], 2)
    result = qs.svds(lindbladian(H, jumps), 1, which="SM", tol=1e-10)
    rho = dense(density_matrix(result.V.vector(0)))
    assert np.trace(rho) == pytest.approx(1)
    assert_allclose(master_equation(M, matrices, rho), 0, atol=1e-8)
    assert np.linalg.eigvalsh(rho)[0] > 0


def check_free_fermions(gains, losses, jumps):
    """Their correlations obey a closed linear equation."""
    n, hop = len(gains), np.exp(0.7j)
    H = models.pairwise_sum([0 * NUMBER] * n, [(hop * CREATE, CREATE.T), (CREATE.T, CREATE / hop)])
    rho = density_matrix(qs.svds(lindbladian(H, jumps), 1, which="SM", tol=1e-8).V.vector(0))
    found = [rho.gate_upper(NUMBER, site).trace() for site in range(n)]
    drift = np.diag(gains + losses) / 2 + 1j * (np.eye(n, k=1) + np.eye(n, k=-1))
    known = scipy.linalg.solve_continuous_lyapunov(drift, np.diag(gains).astype(complex))
    assert_allclose(found, known.diagonal(), rtol=0, atol=1e-6)


def test_free_fermions_driven_at_the_ends():
    first, *_, last = np.eye(9)
    check_free_fermions(0.81 * first, 1.44 * last, [(0, 0.9 * CREATE), (8, 1.2 * CREATE.T)])


def test_free_fermions_on_a_long_chain_with_a_bath_on_every_site():
    rates = np.random.default_rng(0).uniform(3, 8, (2, 40))
    jumps = [
        from_cores(product([*[Z] * n, rate**0.5 * matrix, *[ONE] * (39 - n)]))
        for row, matrix in zip(rates, (CREATE, CREATE.T))
        for n, rate in enumerate(row)
    ]
    check_free_fermions(*rates, jumps)


def test_a_builder_with_jumps_on_two_sites_and_on_all():
    H, pair = qop.heisenberg_from_edges([(0, 1), (1, 2), (2, 0)]), np.kron(CREATE, CREATE.T)
    hop = qtn.MatrixProductOperator.from_dense(pair, sites=(1, 2), L=3)
    each = [
        qtn.MPO_product_operator([CREATE if m == n else ONE for m in range(3)]) for n in range(3)
    ]
    matrices = [np.kron(np.eye(2), pair), sum(on_site(n, CREATE, [2] * 3) for n in range(3))]
    rho = np.random.default_rng(0).normal(size=(8, 8))
    found = dense(lindbladian(H, [hop, each])) @ vectorized(rho, [2] * 3)
    known = master_equation(np.asarray(H.build_matrix_ikron()), matrices, rho)
    assert_allclose(found, vectorized(known, [2] * 3), atol=1e-13)
    assert lindbladian(None, [each]).dtype == "float64"


def test_a_sector_chooses_among_steady_states():
    generator = lindbladian(qtn.MPO_ham_XY(6), [(site, Z) for site in range(6)])
    sector = [qs.Charge([0, -1, 1, 0], 0), qs.Charge([0, 0, 1, 1], 2)]
    rho = density_matrix(qs.svds(generator, 1, which="SM", sector=sector).V.vector(0))
    assert_allclose(dense(rho), np.diag([n.bit_count() == 2 for n in range(64)]) / 15, atol=1e-6)


def test_a_trace_beyond_the_floating_point_range():
    vector = qtn.MPS_product_state([np.array([3j, 0, 0, 1j])] * 700)
    rho = density_matrix(vector)
    assert rho.gate_upper(NUMBER, 350).trace() == pytest.approx(0.25)
    assert vector[0].data[0, 0] == 3j


@pytest.mark.parametrize("entries", [[2.0, 0, 0, -1], [1.0, 0.5, 0, 1]])
def test_a_matrix_that_is_no_state_says_so(entries):
    with pytest.warns(UserWarning, match="no density matrix"):
        density_matrix(qtn.MPS_product_state([np.array(entries)] * 3))


H3, ONES = qtn.MPO_ham_heis(3), from_cores([np.ones((1, 2, 3, 1))] * 3)


@pytest.mark.parametrize(
    ("H", "jumps", "text"),
    [
        (H3, (0, CREATE), r"\[jump\]"),
        (H3, H3, r"\[jump\]"),
        (H3, None, "list of jumps"),
        (H3, {0: CREATE}, r"\(site, matrix\)"),
        (H3, [CREATE], r"\(site, matrix\)"),
        (H3, [(CREATE, 0)], r"\(site, matrix\)"),
        (H3, [((0, 1), np.eye(4))], "or an MPO"),
        (H3, [(3, CREATE)], "from 0 to 2"),
        (H3, [(-1, CREATE)], "from 0 to 2"),
        (H3, [(0.5, CREATE)], "from 0 to 2"),
        (H3, [(0, np.eye(3))], r"shape \(2, 2\)"),
        (H3, [(0, np.full((2, 2), np.nan))], "NaN"),
        (H3, [qtn.MPO_identity(4)], "same L"),
        (H3, [qtn.MPO_identity(3, phys_dim=3)], "On site 0.*same site sizes"),
        (H3, [ONES], "not square"),
        (ONES, [], "not square"),
        (1j * H3, [], "not Hermitian.*as jumps"),
        (None, [(0, CREATE)], "Give H"),
        (np.eye(4), [], "from_dense"),
    ],
)
def test_bad_systems(H, jumps, text):
    with pytest.raises((TypeError, ValueError), match=text):
        lindbladian(H, jumps)


@pytest.mark.parametrize(
    ("make", "text"),
    [
        (lambda: qs.svds(H3, 1), r"vector\(0\)"),
        (lambda: qs.svds(H3, 1).V, r"vector\(0\)"),
        (lambda: qtn.MPS_neel_state(3), "size 2, which is no square"),
        (lambda: qtn.MPS_product_state([np.array([1.0, 0, 0, -1])] * 2), "no trace"),
        (lambda: qtn.MPS_product_state([np.zeros(4)] * 2), "no trace"),
    ],
)
def test_bad_vectors(make, text):
    with pytest.raises((TypeError, ValueError), match=text):
        density_matrix(make())
