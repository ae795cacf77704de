import pytest
from helpers import check, dense, random_mpo

import quimb_svd as qs

jax = pytest.importorskip("jax")


@pytest.mark.parametrize("which", ["LM", "SM"])
@pytest.mark.parametrize("dtype", ["float32", "complex64"])
def test_jax_in_gives_jax_out(which, dtype, tmp_path):
    A = random_mpo([2] * 5, dtype=dtype)
    M = dense(A)
    A.apply_to_arrays(jax.numpy.asarray)
    for _ in range(2):
        result = qs.svds(A, 2, which=which, tol=1e-4, checkpoint=tmp_path / "x.npz")
    check(result, M, rounding=1e-5)
    assert isinstance(result.s, jax.Array)
    assert result.V.backend == qs.operators.from_dense(jax.numpy.eye(4)).backend == "jax"
    assert "converged" in repr(result)
