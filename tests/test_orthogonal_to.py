"""`orthogonal_to` for states that are no eigenvectors, and for values near zero or near sigma."""

import matrices
import models
import numpy as np
import pytest
import quimb.tensor as qtn
import scipy.linalg
from helpers import check_honest, dense, random_mpo
from numpy.testing import assert_allclose

import quimb_svd as qs


def complement(*states):
    return scipy.linalg.null_space(np.hstack([dense(x) for x in states]).conj().T)


def field(sites):
    return qtn.MPO_ham_ising(sites, j=0, bx=1.0), qtn.MPS_computational_state("0" * sites)


@pytest.mark.usefixtures("both_paths")
@pytest.mark.parametrize("method", ["auto", "mals"])
@pytest.mark.parametrize("dtype", ["float64", "complex128"])
@pytest.mark.parametrize("singular", [False, True])
def test_levels_nearest_sigma_are_those_of_php(method, dtype, singular):
    H, x = qtn.MPO_ham_heis(9), qtn.MPS_rand_state(9, 3, dtype=dtype, seed=1)
    M, free = dense(H), complement(x)
    sigma = np.linalg.eigvalsh(M)[5] if singular else -1.0
    levels = np.linalg.eigvalsh(free.conj().T @ M @ free)
    result = qs.eigsh(H, 3, sigma=sigma, orthogonal_to=x, method=method, tol=1e-9)
    assert_allclose(
        np.sort(result.w), np.sort(levels[abs(levels - sigma).argsort()[:3]]), atol=1e-8
    )
    projector = free @ free.conj().T
    check_honest(result, projector @ M @ projector, 1e-12)


@pytest.mark.parametrize("sites", [11, 15])
def test_a_level_that_the_excluded_state_makes(sites):
    """Those of H are half integers. The symmetric states but one form a chain with a zero mode."""
    H, up = field(sites)
    assert qs.eigsh(H, 1, sigma=0.1, orthogonal_to=up).w[0] == pytest.approx(0, abs=1e-9)


def test_beyond_whole_vectors_such_a_level_is_found_or_the_result_says_so(recwarn):
    H, up = field(23)
    result = qs.eigsh(H, 1, sigma=0.1, orthogonal_to=up)
    assert abs(result.w[0]) < 1e-6 or "makes new levels" in str(recwarn.pop().message)


def test_a_small_matrix_needs_no_sweep():
    H = qtn.MPO_ham_heis(11)
    result = qs.eigsh(H, 1, sigma=0.0, orthogonal_to=qs.eigsh(H, 2, "LA").V)
    assert abs(result.w[0]) == pytest.approx(abs(np.linalg.eigvalsh(dense(H))).min())
    assert len(result.history) == 1


@pytest.mark.usefixtures("both_paths")
@pytest.mark.parametrize("A", [matrices.tasep(9), matrices.difference(9)], ids=["singular", "not"])
def test_smallest_values_are_those_of_ap(A):
    x = qtn.MPS_rand_state(9, 3, seed=1)
    free, result = complement(x), qs.svds(A, 2, which="SM", orthogonal_to=x, tol=1e-9)
    assert_allclose(result.s, scipy.linalg.svdvals(dense(A) @ free)[:-3:-1], atol=1e-9)
    check_honest(result, dense(A) @ free @ free.T)


@pytest.mark.parametrize("question", [{"which": "SA"}, {"which": "SM"}, {"sigma": 0.0}])
def test_a_small_overlap_does_not_bar_the_best_state(question):
    """The answer is the vacuum, with a little of a state that differs on every site."""
    H = models.pairwise_sum([models.NUMBER + 0.1 / 22 * models.ONE] * 22, [])
    x = 0.03 * qtn.MPS_computational_state("0" * 22) + qtn.MPS_computational_state("1" * 22)
    weights, levels = np.array([1, 0.03**2]) / (1 + 0.03**2), np.array([0.1, 22.1])
    if question.get("which") == "SM":
        found, known = qs.svds(H, 1, orthogonal_to=x, **question).s, (weights @ levels**2) ** 0.5
    else:
        found, known = qs.eigsh(H, 1, orthogonal_to=x, **question).w, weights @ levels
    assert found[0] == pytest.approx(known)


@pytest.mark.usefixtures("both_paths")
@pytest.mark.parametrize("which", ["SM", "LM", "SA"])
@pytest.mark.parametrize("excluding", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_values_stay_bounds_under_a_cap(which, excluding, seed):
    H = qtn.MPO_ham_heis(6) if which == "SA" or seed == 2 else random_mpo([2] * 6, seed=seed)
    states = [qtn.MPS_rand_state(6, 4, seed=seed)] if excluding else []
    free = complement(*states) if states else np.eye(64)
    with pytest.warns(qs.ConvergenceWarning, match="cap of 2"):
        solve = qs.eigsh if which == "SA" else qs.svds
        result = solve(H, 2, which=which, orthogonal_to=states, max_bond=2)
    if which == "SA":
        assert (result.w >= np.linalg.eigvalsh(free.T @ dense(H) @ free)[:2] - 1e-12).all()
    else:
        known = scipy.linalg.svdvals(dense(H) @ free)
        assert (result.s >= known[:-3:-1] - 1e-12 if which == "SM" else result.s <= known[:2]).all()
    assert_allclose(free @ free.T @ dense(result.V), dense(result.V), atol=1e-12)
    assert result.V.max_bond() <= 2
    assert not ("or tol" in result.message and "lower tol" in result.message)


@pytest.mark.usefixtures("both_paths")
def test_a_null_vector_of_a_wide_matrix_excludes_nothing():
    A = random_mpo([2, 2, 1, 2], [2, 3, 2, 2])
    null = qtn.MatrixProductState.from_dense(scipy.linalg.null_space(dense(A))[:, 0], [2, 3, 2, 2])
    result = qs.svds(A, 2, which="SM", orthogonal_to=null, tol=1e-10)
    assert_allclose(result.s, scipy.linalg.svdvals(dense(A))[:-3:-1])
