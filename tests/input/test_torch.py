import pickle

import numpy as np
import pytest
from helpers import check, dense, random_mpo
from matrices import hopping, tridiagonal

import quimb_svd as qs
from quimb_svd._core.tensors.splits import truncate
from quimb_svd._core.tensors.truncation import Truncation

torch = pytest.importorskip("torch")

pytestmark = pytest.mark.usefixtures("sweeps_only")


def on_torch(A):
    A = A.copy()
    A.apply_to_arrays(lambda x: torch.tensor(np.ascontiguousarray(x)))
    return A


@pytest.mark.parametrize("dtype", ["float64", "complex128", "float32", "complex64"])
@pytest.mark.parametrize("which", ["LM", "SM"])
@pytest.mark.parametrize("method", ["auto", "mals", "als-eig"])
def test_torch_in_gives_torch_out(dtype, which, method):
    A, single = (
        random_mpo([2, 3, 2, 2, 2, 2], [2] * 6, dtype=dtype),
        dtype in ("float32", "complex64"),
    )
    result = qs.svds(on_torch(A), 3, which=which, method=method, tol=1e-4 if single else 1e-10)
    check(result, dense(A), rounding=1e-5 if single else 1e-13)
    for array in *result.U.arrays, *result.V.arrays:
        assert (array.dtype, array.device.type) == (getattr(torch, dtype), "cpu")
    assert isinstance(result.s, torch.Tensor)


@pytest.mark.parametrize("local_solver", ["auto", "arpack"])
def test_eigenpairs(local_solver):
    H = hopping(8, 1)[0]
    check(qs.eigsh(on_torch(H), 3, local_solver=local_solver), dense(H))


@pytest.mark.parametrize(("dtype", "weak"), [("float64", 1e-11), ("float32", 1e-4)])
def test_a_compression_keeps_all_its_digits(dtype, weak):
    matrix = torch.tensor(np.diag([1, weak, 0]).astype(dtype))
    assert truncate(matrix, Truncation(weak / 10), 1)[0].shape == (3, 2)


@pytest.mark.parametrize("tol", [1e-3, 1e-8])
def test_the_search_runs_on_torch(tol):
    A = tridiagonal(10)
    check(qs.svds(on_torch(A), 4, tol=tol, search=2), dense(A))


@pytest.mark.parametrize("which", ["LM", "SM"])
def test_sweeps_make_no_trip_through_numpy(monkeypatch, which):
    solver = qs.DMRGSVD2(on_torch(hopping(8, 1)[0]), which, k=2)

    def forbidden(*args, **kwargs):
        raise AssertionError("A tensor was converted to NumPy.")

    monkeypatch.setattr(torch.Tensor, "numpy", forbidden)
    monkeypatch.setattr(torch.Tensor, "__array__", forbidden)
    assert solver.solve()


def test_the_rest_of_the_interface(tmp_path):
    A = random_mpo([2] * 5, dtype=complex)
    T = on_torch(A)
    T[0].data.requires_grad_()
    result = qs.svds(T, 2, checkpoint=tmp_path / "x.npz")
    check(qs.svds(T, 2, checkpoint=tmp_path / "x.npz"), dense(A))
    check(qs.svds(T, 2, p0=qs.svds(A, 2)), dense(A))
    gathered = qs.BlockMPS.from_vectors(result.V.move_block(2).vectors())
    assert gathered.backend == "torch"
    assert np.allclose(dense(gathered), dense(result.V))
    assert qs.cond(T) == pytest.approx(np.linalg.cond(dense(A)))
    assert qs.pseudospectrum(T, [1j])[0].V.backend == "torch"
    assert qs.operators.from_dense(torch.eye(4)).backend == "torch"
    assert "converged" in repr(result)


@pytest.mark.parametrize(
    "change", [torch.conj, lambda x: x.conj().imag, lambda x: x.real.bfloat16()]
)
def test_lazy_views_and_half_precision(change):
    A = on_torch(random_mpo([2] * 4, dtype=complex))
    A.apply_to_arrays(change)
    exact = A.copy()
    exact.apply_to_arrays(lambda x: np.array(x.tolist()))
    check(qs.svds(A, 2, tol=1e-4), dense(exact), rounding=1e-5)
    M = change(torch.tensor([[1 + 1j, 2], [3j, 4]]))
    assert np.allclose(dense(qs.operators.from_dense(M)), M.tolist(), atol=1e-5)


def test_a_sparse_tensor_is_refused_in_our_words():
    with pytest.raises(TypeError, match="M cannot be read as a dense array"):
        qs.operators.from_dense(torch.eye(2).to_sparse())


def test_a_pickled_result_keeps_its_tensors():
    result = pickle.loads(pickle.dumps(qs.svds(on_torch(A := random_mpo([2] * 5)), 2)))
    assert isinstance(result.s, torch.Tensor) and result.V.backend == "torch"
    check(result, dense(A))
