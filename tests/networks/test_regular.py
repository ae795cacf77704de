"""Structure is found in any gauge, and using it changes no product and no residual."""

import matrices
import models
import numpy as np
import pytest
import quimb.tensor as qtn
from helpers import check, check_honest, dense, product, regauged
from numpy.testing import assert_allclose

import quimb_svd as qs
from quimb_svd._core.networks.dense import to_matrix
from quimb_svd._input.operator import read_operator

TURN = np.array([[1, 1j], [0.3, 0]])
SUMS = {
    "neighbours": (lambda: qtn.MPO_ham_heis(9), 1),
    "complex": (
        lambda: models.pairwise_sum([models.Z] * 9, [(TURN, models.X), (TURN.conj().T, models.X)]),
        1,
    ),
    "second neighbours": (lambda: models.heisenberg(9, 0.4), 2),
    "a sum of sums": (lambda: matrices.ising(9) + models.heisenberg(9), 1),
    "all to all": (lambda: models.penalized_fermions(9, 4, 0.3)[0], None),
}


@pytest.mark.usefixtures("sweeps_only")
@pytest.mark.parametrize("name", SUMS)
@pytest.mark.parametrize("method", ["auto", "mals"])
def test_sums_of_local_terms(name, method):
    build, reach = SUMS[name]
    H = regauged(build(), seed=1)
    mpo = read_operator(H).mpo
    assert (mpo.identity_channels, mpo.reach) == ((0, -1), reach)
    assert_allclose(to_matrix(mpo) * 2.0**mpo.exponent, dense(H), atol=1e-12)
    check(qs.eigsh(H, 2, method=method), dense(H))
    with pytest.warns(qs.ConvergenceWarning, match="cap of 7"):  # so that the residual is large
        check_honest(qs.eigsh(H, 2, method=method, max_bond=7), dense(H))


@pytest.mark.usefixtures("sweeps_only")
@pytest.mark.parametrize("seed", range(6))
def test_a_gauge_that_magnifies_rounding_costs_no_digits_and_keeps_the_form(seed):
    H = regauged(models.heisenberg(9, 0.4), seed)  # to show a reach of 2, it must drop up to 2e-12
    mpo = read_operator(H).mpo
    assert mpo.operator_error < 3e-13 and mpo.identity_channels == (0, -1) and mpo.reach >= 2
    check(qs.eigsh(H, 2), dense(H))


def test_a_long_compressed_chain_is_recognized():
    H = qtn.MPO_ham_heis(100)
    H.compress()
    assert read_operator(H).mpo.reach == 1


@pytest.mark.parametrize("build", [qs.operators.hilbert, matrices.laplacian, matrices.tridiagonal])
def test_other_operators_are_left_as_they_are(build):
    assert read_operator(build(30)).mpo.identity_channels is None


@pytest.mark.parametrize("bits", [12, 36])
def test_a_smooth_potential_is_no_sum_of_local_terms(bits):
    turns = [np.diag([1, np.exp(7j / 2**n)]) for n in range(1, bits + 1)]
    wave = qs.operators.from_cores(product(turns))
    assert read_operator(matrices.laplacian(bits) + wave + wave.H).mpo.identity_channels is None


def test_a_term_of_low_rank_survives_beside_a_hamiltonian():
    well = matrices.cores_of(qtn.MPO_product_operator([np.diag([1.0, 0])] * 60) * -100)
    H = matrices.direct_sum(matrices.cores_of(qtn.MPO_ham_heis(60) * 0.1), well)
    assert qs.eigsh(regauged(H), 1).w[0] == pytest.approx(-100 + 5.9 / 4)
