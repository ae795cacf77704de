"""Huge operators against closed forms and values computed without tensor trains."""

import matrices
import numpy as np
import pytest
import quimb.tensor as qtn
from numpy.testing import assert_allclose

import quimb_svd as qs

PROBLEMS = {
    "hilbert": lambda: (qs.operators.hilbert(50, 49), matrices.HILBERT_50_BY_49),
    "prescribed": lambda: (matrices.prescribed(50), 0.5 ** np.arange(10)),
    "summation": lambda: (matrices.summation(50), matrices.summation_values(50, 10)),
}


@pytest.mark.parametrize("method", ["auto", "als", "mals"])
@pytest.mark.parametrize("name", PROBLEMS)
def test_ten_values_at_two_to_the_fifty(name, method):
    A, known = PROBLEMS[name]()
    result = qs.svds(A, 10, tol=1e-8, method=method)
    assert_allclose(result.s, known, rtol=0, atol=1e-10 * known[0])
    assert result.certified >= (9 if name == "summation" else 10)


def test_square_hilbert():
    known = [3.054508449214, 2.814109696765, 2.472403659606]
    assert_allclose(qs.svds(qs.operators.hilbert(50), 3, tol=1e-8).s, known, atol=1e-11)


def test_heisenberg_norm_agrees_with_dmrg():
    H = qtn.MPO_ham_heis(100)
    dmrg = qtn.DMRG2(H, bond_dims=[8, 16, 32], cutoffs=1e-10, p0=qtn.MPS_neel_state(100))
    dmrg.solve(tol=1e-4, sweep_sequence="RL")
    assert qs.norm(H, tol=2e-4) == pytest.approx(-dmrg.energy, rel=5e-6)


def test_critical_ising_norm():
    exact = 1 / np.sin(np.pi / 402) - 1
    assert qs.norm(matrices.ising(100), tol=1e-5) == pytest.approx(exact, rel=1e-9)


@pytest.mark.parametrize("inverse", [False, True])
@pytest.mark.parametrize("which", ["LM", "SM"])
def test_values_beyond_floating_point(inverse, which):
    n = 2000 if which == "LM" else 700
    factor = np.array([3.0, 1]) ** (-1 if inverse else 1)
    scale = 1 if which == "LM" else 4  # so that the smallest value overflows too
    A = qtn.MPO_product_operator([scale * np.diag(factor)] * n)
    result = qs.svds(A, 2, which=which)
    logs = np.sort(np.log(scale * factor))[:: -1 if which == "LM" else 1]
    assert_allclose(result.log_s, [n * logs[0], (n - 1) * logs[0] + logs[1]], atol=1e-9)
    assert ("log_s" in result.message) == (abs(n * logs[0]) > 710)


def test_a_norm_beyond_floating_point_warns():
    with pytest.warns(RuntimeWarning, match="log_s"):
        assert qs.norm(qtn.MPO_product_operator([0.01 * np.eye(2)] * 200)) == 0
    assert qs.norm(qtn.MPO_identity(1100)) == pytest.approx(1)
