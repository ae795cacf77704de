"""The sketch of a residual is right to a tenth, and no proof rests on it."""

import matrices
import models
import numpy as np
import pytest
import quimb.tensor as qtn
from helpers import dense, random_mpo
from numpy.testing import assert_allclose

import quimb_svd as qs
from quimb_svd._core.networks import residuals
from quimb_svd._core.problems import certificate

HALF = qs.Charge([0, 1], 6)


@pytest.fixture(params=[0, 3000], ids=["from the first site", "from a later one"])
def sketches(monkeypatch, request):
    """Makes every residual too dear to be exact, and counts those that are sketched."""
    made, real = [], residuals._sketch_far_sides
    monkeypatch.setattr(residuals, "CHEAP", 0)
    monkeypatch.setattr(residuals, "CHEAP_SITE", request.param)
    monkeypatch.setattr(residuals, "_sketch_far_sides", lambda *x: made.append(1) or real(*x))
    return made


@pytest.mark.parametrize("sector", [None, HALF])
@pytest.mark.parametrize("lattice", ["ring", "haldane"])
@pytest.mark.parametrize(("k", "cap"), [(1, 12), (3, 40), (2, 60)])
def test_eigenpairs(sketches, sector, lattice, k, cap):
    H = models.coupled(models.couplings(lattice, 12))
    with pytest.warns(qs.ConvergenceWarning, match="Not converged"):
        result = qs.eigsh(H, k, sector=sector, max_bond=cap, max_sweeps=2, tol=1e-10)
    true = [dense(H.apply(v)) - w * dense(v) for w, v in zip(result.w, result.V.vectors())]
    assert sketches
    assert_allclose(result.residuals, [np.linalg.norm(x) for x in true], rtol=0.1)


def test_complex_rectangular_triplets(sketches):
    A = random_mpo([3, *[2] * 9], [2] * 10, bond=12, dtype=complex)
    with pytest.warns(qs.ConvergenceWarning, match="Not converged"):
        result = qs.svds(A, 2, max_bond=12, max_sweeps=1, init="random")
    M, U, V = dense(A), dense(result.U), dense(result.V)
    sides = np.vstack([M @ V - U * result.s, M.conj().T @ U - V * result.s])
    assert sketches
    assert_allclose(result.residuals, np.linalg.norm(sides, axis=0), rtol=0.1)


def test_an_exact_vector_beside_rough_ones(sketches):
    """The polarized state is an eigenvector, whatever the others lose."""
    H = -1 * qtn.MPO_ham_heis(12, bz=0.3, cyclic=True)
    with pytest.warns(qs.ConvergenceWarning, match="Not converged"):
        result = qs.eigsh(H, 8, max_bond=5, max_sweeps=3)
    true = [dense(H.apply(v)) - w * dense(v) for w, v in zip(result.w, result.V.vectors())]
    assert_allclose(result.residuals, [np.linalg.norm(x) for x in true], rtol=0.1, atol=1e-12)


def test_a_proof_takes_the_exact_residual(sketches):
    assert qs.svds(qs.operators.hilbert(30), 4).evidence == "proven"
    assert qs.svds(matrices.tasep(14), 1, which="SM").evidence == "proven"
    assert not sketches


@pytest.fixture
def squares(monkeypatch):
    """Counts the residuals that are found from a Gram matrix."""
    made, real = [], residuals._contract_squares
    monkeypatch.setattr(residuals, "_contract_squares", lambda *x: made.append(1) or real(*x))
    return made


def true_residuals(A, result):
    M, U, V = dense(A), dense(result.U), dense(result.V)
    return np.linalg.norm(np.vstack([M @ V - U * result.s, M.conj().T @ U - V * result.s]), axis=0)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("sweeps", [1, 2])
def test_squares_give_a_sharp_bound(squares, dtype, sweeps, monkeypatch):
    monkeypatch.setattr(certificate, "is_in_reach", lambda *_: True)  # or else a sketch would do
    A = random_mpo([3, *[2] * 8], [2] * 9, bond=5, dtype=dtype)
    with pytest.warns(qs.ConvergenceWarning, match="Not converged"):
        result = qs.svds(A, 3, tol=2e-3, max_bond=6, max_sweeps=sweeps, init="random")
    true = true_residuals(A, result)
    assert squares
    assert (result.residuals >= true).all()
    assert_allclose(result.residuals, true, rtol=1e-4)


def test_squares_give_way_where_they_would_blur_the_residual(squares, monkeypatch):
    monkeypatch.setattr("quimb_svd._core.problems.largest.LOOSE", 100)  # so that they are tried
    result = qs.svds(matrices.prescribed(30), 3, tol=1e-3)
    assert squares
    assert result.evidence == "proven"
    assert result.residuals.max() < 1e-8
