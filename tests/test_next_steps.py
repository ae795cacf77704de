"""orthogonal_to, sigma, to_mpo and scans of eigenvalues."""

import matplotlib.pyplot as plt
import matrices
import numpy as np
import pytest
import quimb.tensor as qtn
import rugged
import scipy.linalg
from helpers import check_honest, dense, random_mpo, wanted
from numpy.testing import assert_allclose

import quimb_svd as qs

SHAPES = {
    "square": ([2] * 6,),
    "tall": ([2, 3, 2, 4], [2, 2, 3, 2]),
    "wide": ([2, 2, 1, 3], [2, 3, 2, 3]),
}


@pytest.mark.usefixtures("both_paths")
@pytest.mark.parametrize("which", ["LM", "SM"])
@pytest.mark.parametrize("method", ["auto", "mals", "als-eig"])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_next_triplets(which, method, shape):
    A = random_mpo(*SHAPES[shape], dtype=complex)
    first = qs.svds(A, 3, which=which, tol=1e-12)
    second = qs.svds(A, 2, which=which, method=method, tol=1e-9, orthogonal_to=first.V)
    assert_allclose(second.s, wanted(dense(A), 5, which)[3:], atol=1e-8)
    assert abs(dense(first.V).conj().T @ dense(second.V)).max() < 1e-8


@pytest.mark.usefixtures("both_paths")
@pytest.mark.parametrize("dtype", ["float64", "complex128"])
def test_any_vectors_may_be_excluded(dtype):
    H, states = (
        qtn.MPO_ham_heis(8),
        [qtn.MPS_rand_state(8, 3, dtype=dtype, seed=j) * 3 for j in range(2)],
    )
    F, M = np.hstack([dense(x) for x in states]), dense(H)
    free = scipy.linalg.null_space(F.conj().T)
    result = qs.eigsh(H, 2, tol=1e-10, orthogonal_to=[*states, states[0]])
    assert_allclose(result.w, np.linalg.eigvalsh(free.conj().T @ M @ free)[:2], atol=1e-9)
    projector = free @ free.conj().T
    check_honest(result, projector @ M @ projector)
    assert_allclose(qs.svds(H, 2, tol=1e-10, orthogonal_to=states).s, wanted(M @ free, 2, "LM"))


def test_the_next_values_of_a_huge_hilbert_matrix():
    A = qs.operators.hilbert(50, 49)
    second = qs.svds(A, 4, tol=1e-8, orthogonal_to=qs.svds(A, 5, tol=1e-9).V)
    assert_allclose(second.s, matrices.HILBERT_50_BY_49[5:9], rtol=0, atol=1e-9)
    assert (second.certified, second.evidence) == (4, "proven")


def test_excited_states_one_by_one():
    H, states, energies = matrices.ising(30, 1.3), [], []
    for _ in range(4):
        (w,), V = qs.eigsh(H, 1, orthogonal_to=states)
        assert all(abs(state.H @ V.vector(0)) < 1e-8 for state in states)
        states, energies = [*states, V.vector(0)], [*energies, w]
    assert_allclose(energies, matrices.ising_energies(30, 4, 1.3), rtol=0, atol=1e-7)


@pytest.mark.usefixtures("both_paths")
@pytest.mark.parametrize("k", [1, 2, 3])
@pytest.mark.parametrize("sigma", [0.0, 0.37])
@pytest.mark.parametrize("bits", [6, 9])
def test_levels_nearest_sigma_keep_their_signs(k, sigma, bits):
    H = qs.operators.shift(bits, 1) + qs.operators.shift(bits, -1)  # its levels come as ±d
    result, levels = qs.eigsh(H, k, sigma=sigma, tol=1e-10), np.linalg.eigvalsh(dense(H))
    assert_allclose(abs(result.w - sigma), np.sort(abs(levels - sigma))[:k], atol=1e-9)
    assert_allclose(dense(H) @ dense(result.V), dense(result.V) * result.w, atol=1e-9)
    assert (result.which, result.sigma) == ("nearest", sigma)


@pytest.mark.parametrize("sigma", [0.0, 0.5])
def test_levels_inside_the_band_of_a_huge_line(sigma):
    H, size = qs.operators.shift(30, 1) + qs.operators.shift(30, -1), 2**30 + 1
    nearby = np.rint(np.arccos(sigma / 2) * size / np.pi) + np.arange(-3, 4)
    levels = 2 * np.cos(nearby * np.pi / size)
    known = np.sort(levels[abs(levels - sigma).argsort()[:2]])
    result = qs.eigsh(H, 2, sigma=sigma)
    assert_allclose(np.sort(result.w), known, rtol=0, atol=1e-10)


def test_levels_inside_the_spectrum_of_a_disordered_chain(tmp_path):
    H, _, distances = rugged.band_centre(12, 3, 0)
    result = qs.eigsh(H + 2 * qtn.MPO_identity(12), 3, sigma=2, checkpoint=tmp_path / "x.npz")
    assert_allclose(abs(result.w - 2), distances, atol=1e-9)
    assert qs.load(tmp_path / "x.npz").sigma == 2
    with pytest.raises(ValueError, match="another sigma"):
        qs.eigsh(H, 3, sigma=0, checkpoint=tmp_path / "x.npz")


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("k", [1, 4])
def test_to_mpo_and_its_pseudoinverse(shape, k):
    A = random_mpo(*SHAPES[shape], dtype=complex)
    U, s, Vh = np.linalg.svd(dense(A))
    known, result = U[:, :k] * s[:k] @ Vh[:k], qs.svds(A, k, tol=1e-12)
    result.V.move_block_(1)
    assert_allclose(dense(result.to_mpo()), known, atol=1e-10)
    assert_allclose(dense(result.to_mpo(inverse=True)), np.linalg.pinv(known, 1e-10), atol=1e-10)


def test_to_mpo_keeps_the_operators_names_and_the_signs(tmp_path):
    names = {"upper_ind_id": "out{}", "lower_ind_id": "k{}", "site_tag_id": "S{}"}
    H = qtn.MatrixProductOperator(qtn.MPO_ham_heis(3).arrays, sites=[1, 4, 5], L=8, **names)
    qs.eigsh(H, 8).save(tmp_path / "x.npz")
    whole = qs.load(tmp_path / "x.npz").to_mpo()
    assert (set(whole.outer_inds()), whole.tags, whole.L) == (set(H.outer_inds()), H.tags, 8)
    assert_allclose(dense(whole), dense(H), atol=1e-12)


def test_to_mpo_beyond_floating_point():
    A = qtn.MPO_product_operator([np.diag([1e100, 1])] * 5)
    assert qs.svds(qs.svds(A, 1).to_mpo(inverse=True), 1).log_s == pytest.approx(-500 * np.log(10))


@pytest.mark.parametrize(
    ("call", "text"),
    [
        (
            lambda H: qs.svds(qs.operators.prescribed(6, [2, 1]), 3).to_mpo(True),
            "2 is not resolved",
        ),
        (lambda H: qs.eigsh(H, 1, orthogonal_to=qs.eigsh(H, 1)), r"pass result\.V"),
        (
            lambda H: qs.eigsh(H, 1, orthogonal_to=qtn.MPS_rand_state(3, 2)),
            "orthogonal_to has the wrong",
        ),
        (lambda H: qs.eigsh(H, 14, orthogonal_to=qs.eigsh(H, 3).V), "beside the 3"),
        (lambda H: qs.eigsh(H, 1, sigma=1j), "finite real"),
        (lambda H: qs.eigsh(H, 1, "LA", sigma=1), "Leave which out"),
        (lambda H: qs.DMRGSVD2(H, sigma=1), "Use eigsh"),
        (lambda H: qs.eigsh(H, 1, value_tol=-1), "value_tol must"),
    ],
)
def test_bad_arguments(call, text):
    with pytest.raises((TypeError, ValueError), match=text):
        call(qtn.MPO_ham_heis(4))


@pytest.mark.filterwarnings("ignore:Of 4 points")
def test_a_scan_of_eigenvalues_and_its_plot(tmp_path):
    fields = [0.5, 1.0, None, 1.5]
    found = qs.scan(lambda h: matrices.ising(12, h), fields, k=2, which="SA", checkpoint=tmp_path)
    assert_allclose(found.w[[0, 1, 3]], [matrices.ising_energies(12, 2, h) for h in (0.5, 1, 1.5)])
    assert found.evidence.tolist() == ["confirmed", "confirmed", "", "confirmed"]
    (ax,) = (figure := found.plot()).axes
    assert_allclose(ax.lines[1].get_ydata(), found.w[:, 1])
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["w[0]", "w[1]", "failed"]
    plt.close(figure)


@pytest.mark.parametrize("site", [0, 3, 6])
def test_to_mpo_has_no_bond_above_the_size_of_the_matrix(site):
    M = np.random.default_rng(0).normal(size=(128, 64))
    result = qs.svds(qs.operators.from_dense(M), 20)
    result.U.move_block_(site)
    A, (u, s, vh) = result.to_mpo(), np.linalg.svd(M)
    assert A.bond_sizes() == [2, 8, 32, 64, 16, 4]
    assert_allclose(dense(A), u[:, :20] * s[:20] @ vh[:20], atol=1e-5)
