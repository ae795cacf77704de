"""Whatever quimb can make, the matrix is the one that to_dense() gives."""

import numpy as np
import pytest
import quimb as qu
import quimb.tensor as qtn
from helpers import check, dense, quietly, random_cores, random_mpo
from matrices import ising
from numpy.testing import assert_allclose

import quimb_svd as qs

pytestmark = pytest.mark.usefixtures("both_paths")


def heis(n=5, **options):
    return qtn.MPO_ham_heis(n, j=(1, 0.7, 0.4), bz=0.3, **options)


def changed(A, change):
    change(A)
    return A


def shuffle_axes(A):
    for n, tensor in enumerate(A):
        tensor.transpose_(*np.random.default_rng(n).permutation(tensor.inds).tolist())


def missing_sites():
    arrays = heis(3).arrays
    return qtn.MatrixProductOperator(arrays, sites=[1, 4, 5], L=8)


def spin_builder():
    builder = qtn.SpinHam1D(S=1)
    builder += 1.0, "+", "-"
    builder += 1.0, "-", "+"
    builder += 0.3, "Y"
    return builder.build_mpo(4)


def operator_builder():
    from quimb.operator import SparseOperatorBuilder

    builder = SparseOperatorBuilder()
    for site in range(4):
        builder += 1.0 + site, ("z", site)
        builder += 0.5, ("x", site), ("y", (site + 2) % 5)
    return builder.build_mpo()


def product(n=4):
    return qtn.MPO_product_operator([np.array([[1.0 + m, 1], [1, -2]]) for m in range(n)])


FORMS = {
    "cyclic": lambda: heis(cyclic=True),
    "cyclic on two sites": lambda: qtn.MPO_rand_herm(2, 3, cyclic=True, seed=0),
    "cyclic with unit bonds": lambda: qtn.MPO_identity(4, cyclic=True),
    "exponent": lambda: changed(heis(), lambda A: setattr(A, "exponent", -3.7)),
    "equalized": lambda: heis().equalize_norms(1.0),
    "axis order": lambda: changed(heis(), shuffle_axes),
    "own names": lambda: heis(upper_ind_id="out{}", lower_ind_id="k{}", site_tag_id="<s{}>"),
    "missing sites": missing_sites,
    "no bonds": lambda: product().squeeze(),
    "several bonds": lambda: heis().apply(heis(), fuse_multibonds=False),
    "several tensors": lambda: heis().apply(heis(), contract=False),
    "one site": lambda: qs.operators.from_cores([np.diag([1.0, -4, 2])[None, ..., None]]),
    "two sites": lambda: heis(2),
    "size-one sites": lambda: qs.operators.from_dense(
        dense(heis(3)), [1, 2, 1, 4, 1], [1, 2, 1, 4, 1]
    ),
    "from dense": lambda: qtn.MatrixProductOperator.from_dense(qu.ham_heis(4), dims=2),
    "random": lambda: qtn.MPO_rand_herm(5, 3, dtype=complex, seed=1),
    "mbl": lambda: qtn.MPO_ham_mbl(5, dh=2.0, seed=2),
    "spin builder": spin_builder,
    "operator builder": operator_builder,
    "integers": lambda: changed(ising(5), lambda A: A.apply_to_arrays(lambda x: x.astype(int))),
    "mixed dtypes": lambda: changed(
        ising(5), lambda A: A[2].modify(data=A[2].data.astype("complex64"))
    ),
    "zero": lambda: qtn.MPO_zeros(4),
    "identity": lambda: qtn.MPO_identity(5),
    "diagonal": lambda: qs.operators.diag(np.cos(np.arange(32.0) ** 2)),
}


@pytest.mark.parametrize("which", ["LM", "SM", "SA", "LA"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form(form, which):
    A = FORMS[form]()
    M, inds = dense(A), [tensor.inds for tensor in A]
    result = (qs.svds if "M" in which else qs.eigsh)(A, 3, which=which, tol=1e-10)
    check(result, M)
    assert np.array_equal(dense(A), M)
    assert [tensor.inds for tensor in A] == inds
    assert result.V.site_tag_id == A.site_tag_id
    assert list(result.V.gen_sites_present()) == list(A.gen_sites_present())
    assert_allclose(dense(A.apply(result.V.vector(1)))[:, 0], M @ dense(result.V)[:, 1], atol=1e-12)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_can_be_shifted(form):
    A = FORMS[form]()
    known = np.linalg.svd((0.3 + 0.1j) * np.eye(len(M := dense(A))) - M, compute_uv=False)[-1]
    assert qs.pseudospectrum(A, [0.3 + 0.1j], tol=1e-10).s[0] == pytest.approx(known)


@pytest.mark.parametrize("which", ["LM", "SM"])
def test_k_may_be_the_smaller_size(which):
    A = random_mpo([2, 3, 2], [2, 2, 2], dtype=complex)
    check(qs.svds(A, 8, which=which, tol=1e-11), dense(A))


@pytest.mark.parametrize("which", ["LM", "SM"])
@pytest.mark.parametrize("dtype", ["float32", "complex64"])
def test_single_precision_stays_single(dtype, which):
    A = random_mpo([2] * 6, dtype=dtype)
    result = qs.svds(A, 3, which=which, tol=1e-4)
    check(result, dense(A), rounding=1e-5)
    assert (result.s.dtype, result.U.dtype, result.V.dtype) == ("float32", dtype, dtype)


@pytest.mark.parametrize(("dtype", "tol"), [("float32", 1e-10), ("float64", 1e-20), ("float64", 0)])
def test_an_unreachable_tolerance_is_explained_and_not_chased(dtype, tol):
    with pytest.warns(qs.ConvergenceWarning, match=f"Rounding in {dtype}"):
        result = qs.svds(random_mpo([2] * 7, dtype=dtype), 3, tol=tol, max_sweeps=100)
    assert len(result.history) < 10


@pytest.mark.parametrize("dtype", ["float32", "complex64"])
@pytest.mark.parametrize("sites", [10, 60])
def test_the_default_tol_follows_the_precision(dtype, sites):
    H = qtn.MPO_ham_ising(sites, bx=2.0)
    single, solver = H.astype(dtype), qs.DMRGSVD1(H.astype(dtype))
    known = qs.norm(H)
    assert solver.solve()
    for result in qs.svds(single, 1), qs.eigsh(single, 1), solver.result:
        assert 1e-6 < result.tol < 3e-5
        assert abs(list(result)[-2][0]) == pytest.approx(known, rel=1e-5)
    assert qs.cond(single + sites * qtn.MPO_identity(sites, dtype=dtype) * 2) == pytest.approx(
        (2 * sites + known) / (2 * sites - known), rel=1e-4
    )
    assert qs.eigsh(H, 1).tol == 1e-6


def test_a_tol_below_rounding_gives_no_worse_vectors():
    with pytest.warns(qs.ConvergenceWarning, match="Rounding in float32"):
        assert qs.svds(qtn.MPO_ham_heis(10).astype("float32"), 3, tol=1e-7).residual < 1e-5


def test_badly_scaled_cores():
    cores = random_cores([2] * 6)
    M = dense(qs.operators.from_cores(cores))
    scaled = [core * 10.0**power for core, power in zip(cores, [300, 250, -300, -100, -300, 150])]
    check(qs.svds(qs.operators.from_cores(scaled), 3, tol=1e-10), M)


@pytest.mark.parametrize("which", ["LM", "SM"])
def test_an_ill_conditioned_gauge(which):
    cores, rng = random_cores([2] * 6), np.random.default_rng(1)
    M = dense(qs.operators.from_cores(cores))
    for n in range(5):
        left, right = (np.linalg.qr(rng.standard_normal((3, 3)))[0] for _ in range(2))
        gauge = left * [1e-2, 1, 1e2] @ right
        cores[n], cores[n + 1] = (
            cores[n] @ gauge,
            np.tensordot(np.linalg.inv(gauge), cores[n + 1], 1),
        )
    check(qs.svds(qs.operators.from_cores(cores), 3, which=which), M, rounding=1e-7)


def test_an_operator_that_cancels_to_zero_gives_no_made_up_value():
    result = quietly(qs.svds, heis(6) - heis(6), 2)
    assert result.s.max() < 1e-13
    assert not result.s.any() or not (result.converged or result.certified)
