"""Sweeps on AᴴA, and the way back to A where the square has too few digits."""

import matrices
import numpy as np
import pytest
import quimb.tensor as qtn
from families.parts import kron, summed, times
from helpers import check, dense, random_cores, random_mpo
from jobs import tuned
from jobs.pieces import bricks, extreme_products, random_gates
from models import CREATE, ONE, X, Z
from numpy.testing import assert_allclose

import quimb_svd as qs
from quimb_svd._core.networks.dense import WholeOperator, to_matrix, to_whole_vectors
from quimb_svd._core.networks.mpo import MPO
from quimb_svd._core.networks.mps import MPS
from quimb_svd._core.networks.orthogonality import as_rows
from quimb_svd._core.networks.products import multiply
from quimb_svd._core.networks.sectors import Sector
from quimb_svd._core.prepare.squaring import form_square
from quimb_svd._core.tensors.noise import Noise
from quimb_svd._core.tensors.truncation import Truncation
from quimb_svd._input.operator import read_operator
from quimb_svd._input.options import check_options
from quimb_svd._solver import Solver


def between_gates(factors, seed=0):
    after, before = bricks(len(factors), random_gates(np.random.default_rng(seed), len(factors)))
    return qs.operators.from_cores(times(after, kron(factors), before))


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("dims", [([2] * 5, [2] * 5), ([3, 1, 2, 4], [2, 2, 2, 3])])
def test_the_square_is_the_dense_one(dims, dtype):
    mpo = MPO(random_cores(*dims, dtype=dtype))
    square, M = form_square(mpo), to_matrix(mpo)
    assert_allclose(
        to_matrix(square) * 2.0**square.exponent, M.conj().T @ M, atol=1e-12 * abs(M).max() ** 2
    )


def test_a_square_has_only_the_channels_that_it_needs():
    assert form_square(read_operator(between_gates([ONE] * 30)).mpo).max_bond == 1
    assert form_square(read_operator(qtn.MPO_ham_heis(30)).mpo).max_bond == 9
    assert form_square(read_operator(random_mpo([2] * 12, bond=5)).mpo, widest=15) is None


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("delta", [1e-3, 1e-10])
def test_a_product_is_within_its_cutoff(delta, mirrored):
    """Its bond is far above V's, so the first pass has to widen."""
    mpo, space = MPO(random_cores([2] * 14, bond=12, dtype=complex)), Sector([2] * 14)
    noise = Noise((0,), mpo.cores[0])
    left = space.draw_isometries(2, noise, 6)
    V = MPS(left, noise(2, left[-1].shape[2], 2, 1), [], mirrored)
    rows = to_whole_vectors(as_rows(V), space)
    known = np.array([WholeOperator(mpo, (space, space)) @ x for x in rows])
    found = to_whole_vectors(as_rows(multiply(mpo, V, Truncation(delta), noise)), space)
    error = found / np.linalg.norm(found) - known / np.linalg.norm(known)
    assert np.linalg.norm(error) < 14**0.5 * delta


@pytest.mark.parametrize("k", [1, 3])
def test_the_vectors_of_a_unitary_are_as_simple_as_they_can_be(k):
    result = qs.svds(between_gates([ONE] * 40), k)
    assert_allclose(result.s, 1, rtol=1e-12)
    assert result.V.max_bond() <= k


@pytest.mark.parametrize("least", [1e-2, 1e-5, 1e-8])
def test_a_small_value_keeps_its_digits(least):
    factors = [np.diag([1, x]) for x in (least, *np.linspace(0.9, 0.99, 19))]
    result = qs.svds(between_gates(factors), 2, which="SM")
    assert_allclose(result.s, extreme_products(map(np.diag, factors), 2, -1), rtol=1e-6)


def test_the_largest_values_keep_theirs_if_they_are_graded():
    factors = [np.diag([1, x]) for x in np.geomspace(1e-5, 1e-8, 4)]
    hidden = kron([np.diag([1, 1e-9])] * 8)
    result = qs.svds(between_gates([*factors, *(x[0, ..., 0] for x in hidden)]), 3)
    assert_allclose(result.s, [1, 1e-5, 1e-6], rtol=1e-6)


@pytest.mark.usefixtures("sweeps_only")
@pytest.mark.parametrize("which", ["LM", "SM"])
def test_a_tighter_tolerance_goes_back_to_the_operator(which):
    terms = [(1.0, {i: CREATE, i + 1: CREATE.T}) for i in range(9)]
    A = summed(10, [*terms, *((0.4, {i: X + 0.3 * i * Z}) for i in range(10)), (8.0, {0: ONE})])
    first = qs.svds(A, 2, which=which)
    check(qs.svds(A, 2, which=which, tol=1e-13, p0=first), dense(A))


@pytest.mark.parametrize("which, known", [("LM", 3.0), ("SM", 0.25)])
def test_a_term_of_low_rank_survives_the_square(which, known):
    """It has 2^−60 of the Frobenius weight."""
    state = np.array([0.6, 0.8])
    needle = kron([(known - 1) * np.outer(state, state), *[np.outer(state, state)] * 59])
    circuit = matrices.cores_of(between_gates([ONE] * 60))
    A = qs.operators.from_cores(
        times(circuit, matrices.cores_of(matrices.direct_sum(kron([ONE] * 60), needle)))
    )
    assert qs.svds(A, 1, which=which).s[0] == pytest.approx(known, rel=1e-6)


@pytest.mark.parametrize("tilt", [-1e-4, 1e-4])
def test_the_better_of_two_distinct_rivals_wins(tilt):
    """The two ends of the spectrum are far too close for the start to tell them apart."""
    n, rng = 24, np.random.default_rng(0)
    (first, second), known, _ = tuned.trotter_error(rng, n)
    turned = np.exp(1j * tilt * known[0]) * first
    expected = 2 * np.sin(np.arcsin(known[0] / 2) + abs(tilt) * known[0] / 2)
    assert qs.norm([turned, second]) == pytest.approx(expected, rel=1e-6)


def test_only_a_sector_raises_the_default_cap():
    caps = [
        Solver(
            qtn.MPO_ham_heis(12), check_options({"k": 1, "sector": x}, eigen=True)
        ).max_bonds.entries
        for x in (None, qs.Charge([0, 1], 6))
    ]
    assert caps == [(256,), (512,)]
